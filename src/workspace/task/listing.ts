/** Reads a barrel's list of a repository's other work, and gives each item a name that the host can use. */
import { shortHash } from '../../config/installation.ts';
import { UserError } from '../../errors.ts';
import { OBJECT_ID } from './record.ts';
import { splitNul } from './store.ts';

const KINDS = ['branch', 'tag', 'stash', 'worktree', 'detached', 'files'] as const;
const MAX_ENTRIES = 20_000;

/** Work that is neither in the task's files nor on its current branch. */
export interface Item {
  kind: (typeof KINDS)[number];
  /** As the task has it. Not safe to print. */
  name: string;
  /** The path of the nested repository that has it, or an empty string. Not safe to print. */
  nested: string;
  id: string;
  /** Unique in its repository, and safe in a ref, on a screen and in a shell. */
  label: string;
}

export interface Listing {
  items: Item[];
  /** Commits of the current branch that a remote has. */
  pushed: string[];
  /** The barrel's folders of LFS objects. */
  lfs: string[];
  /** Worktrees that only an agent's barrel can see. */
  outside: string[];
  /** Nested repositories with work that cannot be packed. */
  incomplete: string[];
  /** The submodule has no work tree any more. */
  absent: boolean;
}

const MAX_NAME = 80;

/** The text itself if it is plain, and else a plain form of it with a hash that keeps it apart from others. */
export function plainName(text: string): string {
  const isPlain = (part: string): boolean => /^\w[\w.-]*$/.test(part) && !/\.\.|\.(lock)?$/.test(part);
  if (text.length <= MAX_NAME && text.split('/').every(isPlain)) return text;
  const letters = text.replace(/\W+/g, '-').replace(/^-|-$/g, '');
  return `${letters.slice(0, MAX_NAME - 10) || 'x'}-${shortHash(text, 6)}`;
}

function labelOf(kind: Item['kind'], nested: string, name: string, id: string): string {
  const own = {
    branch: plainName(name),
    tag: `tag+${plainName(name)}`,
    worktree: `worktree+${plainName(name)}`,
    stash: `stash+${id.slice(0, 8)}`,
    detached: `detached+${id.slice(0, 8)}`,
    files: 'files+HEAD',
  }[kind];
  return nested ? `repo+${plainName(nested)}+${own}` : own;
}

export function parseListing(list: Buffer): Listing {
  const fields = splitNul(list).map((field) => Buffer.from(field, 'latin1').toString());
  if (fields.length > 4 * MAX_ENTRIES)
    throw new UserError(`It has over ${MAX_ENTRIES} new branches, tags and stashes.`);
  const listing: Listing = { items: [], pushed: [], lfs: [], outside: [], incomplete: [], absent: false };
  const labels = new Set<string>();
  for (let index = 0; index < fields.length; index += 4) {
    const [type, nested = '', fullName = '', id = ''] = fields.slice(index, index + 4);
    const kind = KINDS.find((one) => one === type);
    if (type === 'absent') listing.absent = true;
    else if (type === 'lfs' || type === 'outside') listing[type].push(fullName);
    else if (type === 'incomplete') listing.incomplete.push(nested);
    else if (!OBJECT_ID.test(id) || (!kind && type !== 'pushed')) throw new UserError('Its list of work is damaged.');
    else if (!kind) listing.pushed.push(id);
    else {
      const name = fullName.replace(/^refs\/(heads|tags)\//, '');
      const label = labelOf(kind, nested, name, id);
      // Two names that differ only in case are one file on macOS.
      const unique = labels.has(label.toLowerCase()) ? `${label}+${shortHash(fullName + id, 6)}` : label;
      labels.add(label.toLowerCase());
      listing.items.push({ kind, name, nested, id, label: unique });
    }
  }
  return listing;
}
