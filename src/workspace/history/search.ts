/** Finds out whether the user's own commits hold a file with a given content. */
import type { Repository } from '../repository.ts';
import { blobIds, MODES, type Content } from './content.ts';
import { headerIds, listCommits, parseTree, readObjects, type TreeEntry } from './objects.ts';

/** A content that only an older commit has is held, like a new one. */
export const MAX_COMMITS = 5000;

export interface Version {
  /** From the top of the work tree. */
  path: string;
  /** Undefined for no file. */
  content: Content | undefined;
}

export interface Tips {
  /** The commits and tags at which the user's refs have pointed. */
  trusted: string[];
  /** Those that appeared while a barrel ran. The search does not go through them. */
  foreign: string[];
}

/** Those of `versions` that no commit of the user's has. */
export async function notInHistory<V extends Version>(repository: Repository, tips: Tips, versions: V[]): Promise<V[]> {
  let missing = versions;
  // Nearly every search ends at a tip, which saves reading the history.
  for (const depth of [0, MAX_COMMITS]) {
    if (missing.length === 0 || tips.trusted.length === 0) break;
    const older = depth > 0 ? await listCommits(repository, tips.trusted, depth) : [];
    const trees = await rootTrees(repository, tips, older);
    const found = await entriesAt(repository, trees, [...new Set(missing.map(({ path }) => path))]);
    const idLength = tips.trusted[0]!.length;
    missing = missing.filter(({ path, content }) => {
      const wanted = content ? blobIds(content, idLength).map((id) => `${MODES[content.kind]} ${id}`) : [ABSENT];
      return !wanted.some((one) => found.get(path)?.has(one));
    });
  }
  return missing;
}

const ABSENT = 'absent';
const TREE_MODE = '40000';

/** Of the commits that a chain of checked objects links to a trusted tip. */
async function rootTrees(repository: Repository, { trusted, foreign }: Tips, older: string[]): Promise<Set<string>> {
  const objects = await readObjects(repository, [...trusted, ...older]);
  const [reached, excluded, trees] = [new Set(trusted), new Set(foreign), new Set<string>()];
  for (const id of reached) {
    const { type, bytes } = objects.get(id) ?? {};
    if (!bytes || (type !== 'commit' && type !== 'tag')) continue;
    if (type === 'commit') trees.add(headerIds(bytes, 'tree')[0]!);
    for (const next of headerIds(bytes, type === 'tag' ? 'object' : 'parent'))
      if (!excluded.has(next)) reached.add(next);
  }
  return trees;
}

/** For each path, what any of `trees` has there: `MODE ID`, or `absent`. One call of git for each folder. */
async function entriesAt(
  repository: Repository,
  trees: Set<string>,
  paths: string[],
): Promise<Map<string, Set<string>>> {
  const objects = [...(await readObjects(repository, trees))].filter(([, { type }]) => type === 'tree');
  const listings = objects.map(([id, { bytes }]) => parseTree(bytes, id.length));
  const byFirstName = new Map<string, string[]>();
  for (const path of paths) {
    const name = path.split('/', 1)[0]!;
    byFirstName.set(name, [...(byFirstName.get(name) ?? []), path]);
  }
  const isTree = (entry: TreeEntry | undefined): entry is TreeEntry => entry?.mode === TREE_MODE;
  const found = new Map<string, Set<string>>();
  for (const [name, group] of byFirstName) {
    const entries = listings.map((listing) => listing.get(name));
    if (group.includes(name))
      found.set(
        name,
        new Set(entries.map((entry) => (entry && entry.mode !== TREE_MODE ? `${entry.mode} ${entry.id}` : ABSENT))),
      );
    const deeper = group.filter((path) => path !== name).map((path) => path.slice(name.length + 1));
    if (deeper.length === 0) continue;
    const below = await entriesAt(repository, new Set(entries.filter(isTree).map(({ id }) => id)), deeper);
    for (const [path, versions] of below)
      found.set(`${name}/${path}`, entries.every(isTree) ? versions : versions.add(ABSENT));
  }
  return found;
}
