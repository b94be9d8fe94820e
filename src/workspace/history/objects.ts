/** Reads a repository's commits and trees. A barrel can write its objects, so each is checked against its id. */
import type { Repository } from '../repository.ts';
import { git, tryGit } from '../git.ts';
import { objectId } from './content.ts';

const LIMITS = { timeoutMs: 10_000, maxBytes: 256 * 1024 * 1024 };

export interface TreeEntry {
  mode: string;
  id: string;
}

/** Named outright, so that a planted `commondir` cannot supply the settings. With no protocol, nothing is fetched. */
const environmentOf = ({ gitFolder, common }: Repository): Record<string, string> => ({
  GIT_DIR: gitFolder,
  GIT_COMMON_DIR: common,
  GIT_NO_REPLACE_OBJECTS: '1',
  GIT_ALLOW_PROTOCOL: '',
});

/** HEAD and every ref, as `[id, name]`. */
export async function listRefs(repository: Repository): Promise<[id: string, name: string][]> {
  // It exits 1 where there are none, and a broken repository has none either.
  const { stdout } = await tryGit('/', ['show-ref', '--head'], { ...LIMITS, env: environmentOf(repository) });
  return [...String(stdout).matchAll(/^([0-9a-f]{40,64}) (.+)$/gm)].map(([, id, name]) => [id!, name!]);
}

/** Unchecked: it only says which objects are worth reading. */
export async function listCommits(repository: Repository, tips: string[], most: number): Promise<string[]> {
  const args = ['rev-list', '--ignore-missing', `--max-count=${most}`, '--stdin'];
  const options = { ...LIMITS, env: environmentOf(repository), input: `${tips.join('\n')}\n` };
  return String((await tryGit('/', args, options)).stdout).match(/^[0-9a-f]{40,64}$/gm) ?? [];
}

/** By id. One that is missing, or is not what its id says, is left out. */
export async function readObjects(
  repository: Repository,
  ids: Iterable<string>,
): Promise<Map<string, { type: string; bytes: Buffer }>> {
  const found = new Map<string, { type: string; bytes: Buffer }>();
  const input = [...new Set(ids)].map((id) => `${id}\n`).join('');
  if (!input) return found;
  const output = await git('/', ['cat-file', '--batch'], { ...LIMITS, env: environmentOf(repository), input });
  for (let at = 0, end; (end = output.indexOf(10, at)) !== -1;) {
    const [id = '', type = '', size] = output.toString('latin1', at, end).split(' ');
    at = end + 1;
    if (size === undefined) continue;
    const bytes = output.subarray(at, at + Number(size));
    at += bytes.length + 1;
    if (objectId(type, bytes, id.length) === id) found.set(id, { type, bytes });
  }
  return found;
}

/** The ids in the header lines of a commit or a tag that start with `field`. */
export function headerIds(bytes: Buffer, field: 'tree' | 'parent' | 'object'): string[] {
  const [header = ''] = bytes.toString('latin1').split('\n\n', 1);
  return [...header.matchAll(new RegExp(`^${field} ([0-9a-f]{40,64})$`, 'gm'))].map(([, id]) => id!);
}

/** By name. `idLength` is in hex digits. */
export function parseTree(bytes: Buffer, idLength: number): Map<string, TreeEntry> {
  const entries = new Map<string, TreeEntry>();
  for (let at = 0, end; (end = bytes.indexOf(0, at)) !== -1; at = end + 1 + idLength / 2) {
    const space = bytes.indexOf(32, at);
    const id = bytes.toString('hex', end + 1, end + 1 + idLength / 2);
    entries.set(bytes.toString('utf8', space + 1, end), { mode: bytes.toString('latin1', at, space), id });
  }
  return entries;
}
