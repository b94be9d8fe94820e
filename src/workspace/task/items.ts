/** How a task's other work is named: to the user, and in the user's repository. */
import { printable } from '../../text/printable.ts';
import { plainName, type Item } from './listing.ts';
import type { Part } from './parts.ts';
import { branchOf } from './record.ts';

/** Git cannot have both `cooper/fix` and `cooper/fix/more`, and no task's name holds a plus. */
export const refOf = (record: Part, { kind, label }: Item): string =>
  kind === 'tag'
    ? `refs/tags/${branchOf(record)}+${label.replace(/^tag\+/, '')}`
    : `refs/heads/${branchOf(record)}+${label}`;

/** What `--only` takes. */
export const selectorOf = ({ path }: Part, { label }: Item): string => (path ? `${plainName(path)}:${label}` : label);

export function describeItem({ path }: Part, { kind, name, nested, id }: Item): string {
  const place = [path, nested].filter(Boolean).join('/');
  const what = {
    branch: `the branch ${name}`,
    tag: `the tag ${name}`,
    worktree: `the worktree ${name}`,
    stash: `the stash ${id.slice(0, 8)}`,
    detached: `the detached commit ${id.slice(0, 8)}`,
    files: 'the checkout',
  }[kind];
  return printable(place ? `${what} in ${place}` : what);
}

/** As in "a, b and c". */
export function listWords(words: string[], most = 12): string {
  const shown = words.length > most ? [...words.slice(0, most), `${words.length - most} more`] : words;
  return shown.length < 2 ? shown.join('') : `${shown.slice(0, -1).join(', ')} and ${shown.at(-1)}`;
}
