/** Sorts what a command did in the mirror by who can repeat it in the real repository. */
import { dirname } from 'node:path';
import { signatureOf, tryStat } from './disk.ts';
import { readContent, sameContent, type Content, type Edit } from './host.ts';
import type { Mirror } from './mirror.ts';
import { isInside, type Protection } from './protection.ts';
import type { Repository } from './repository.ts';

export interface FileMove {
  /** The real file. */
  path: string;
  /** What takes its place. Absent to delete it. */
  from?: string;
  /** Its signature when the mirror was made. Absent for an ignored file, which git too replaces unasked. */
  expected?: string;
}

export interface Outcome {
  guarded: Edit[];
  files: FileMove[];
  gitFiles: FileMove[];
  newFolders: string[];
  /** Children first. */
  oldFolders: string[];
}

const cannot = (what: string): Error => new Error(`It would ${what}, which only the user can do here.`);

/** `hidden` has what the mirror was given for each hidden file. `deletesIgnored` is for `git clean`. */
export function outcomeOf(
  mirror: Mirror,
  { top, common, gitFolder, index }: Repository,
  protection: Protection,
  hidden: Map<string, Content | undefined>,
  deletesIgnored: boolean,
): Outcome {
  const outcome: Outcome = { guarded: [], files: [], gitFiles: [], newFolders: [], oldFolders: [] };
  const touched = mirror.touched();
  const present = new Set(mirror.paths('/'));
  const lostLinks = touched.filter((path) => mirror.layout.get(path)?.kind === 'link');
  for (const path of touched) {
    const isGits = isInside(path, common) || isInside(path, gitFolder);
    if (isGits ? path.endsWith('.lock') : !isInside(path, top)) continue;
    const item = mirror.layout.get(path);
    const stats = present.has(path) ? tryStat(mirror.root + path) : undefined;
    const from = stats && !stats.isDirectory() ? mirror.root + path : undefined;
    if (item?.kind === 'pointer') throw cannot(`move or delete the repository at ${dirname(path)}`);
    if (item?.kind === 'folder') outcome.oldFolders.unshift(path);
    if (stats?.isDirectory() && !protection.covers(path)) outcome.newFolders.push(path);
    if (!from && item?.kind !== 'copy' && !hidden.has(path) && !(item?.kind === 'link' && deletesIgnored)) continue;
    if (from && tryStat(path)?.isDirectory() && lostLinks.some((link) => isInside(link, path)))
      throw cannot(`replace the ignored folder ${path}`);

    const real = item?.kind === 'copy' ? item.source : path;
    const wasLinked = item?.kind === 'link' || liesBehindLink(mirror, path);
    const move = {
      path: real,
      from,
      expected: wasLinked ? undefined : (mirror.sources.get(path) ?? (item ? 'folder' : '')),
    };
    if (isGits) {
      if (protection.isReadOnly(real)) throw cannot(`change ${path}`);
      if (real === index || !sameContent(readContent(real), from ? readContent(from) : undefined))
        outcome.gitFiles.push(move);
    } else if (protection.covers(path)) {
      const before = protection.isHidden(path) ? hidden.get(path) : readContent(path);
      const after = from ? readContent(from) : undefined;
      if (sameContent(before, after)) continue;
      if (!protection.isHidden(path) && hasMoved(move)) throw changedMeanwhile(path);
      outcome.guarded.push({ path, before, after });
    } else outcome.files.push(move);
  }
  return outcome;
}

/** Whether a folder above it was a link or a file when the mirror was made. */
function liesBehindLink({ layout }: Mirror, path: string): boolean {
  let above = dirname(path);
  while (above !== '/' && !layout.has(above)) above = dirname(above);
  return above !== '/' && layout.get(above)?.kind !== 'folder';
}

export const hasMoved = ({ path, expected }: FileMove): boolean =>
  expected !== undefined && signatureOf(tryStat(path)) !== expected;

export const changedMeanwhile = (path: string): Error =>
  new Error(`${path} was changed by something else meanwhile. Run the command again.`);
