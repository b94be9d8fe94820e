/** Gives a new clone the user's LFS objects, and puts their content in place of the pointers. */
import { chmodSync, constants, readdirSync, readFileSync, realpathSync } from 'node:fs';
import { copyFile } from 'node:fs/promises';
import { join } from 'node:path';
import { resolveLinks, tryStat } from '../links.ts';
import { hasObject, MAX_POINTER_BYTES, objectPath, parsePointer, storeObject, type Pointer } from './lfs.ts';
import { joinNul, splitNul } from './store.ts';

interface Gift {
  /** The user's folder of LFS objects. */
  from: string;
  /** Lists the only objects that the clone may have. Without it, it gets all. */
  permitted?: () => Promise<Pointer[]>;
  clone: string;
  gitFolder: string;
  cloneGit(args: string[], input?: Buffer): Promise<Buffer>;
  signal: AbortSignal;
}

const LFS_FILES = ':(attr:filter=lfs)';

/** The names in a folder that is no link. */
const namesIn = (folder: string): string[] => (tryStat(folder)?.isDirectory() ? readdirSync(folder) : []);

export async function giveLfs({ from, permitted, clone, gitFolder, cloneGit, signal }: Gift): Promise<void> {
  const objects = join(from, 'objects');
  const names = namesIn(objects).flatMap((first) =>
    namesIn(join(objects, first)).flatMap((second) => namesIn(join(objects, first, second))),
  );
  if (names.length === 0) return;
  const own = join(realpathSync(gitFolder), 'lfs');
  const wanted = permitted ? new Set((await permitted()).map(({ oid }) => oid)) : names;
  for (const oid of [...wanted].filter((name) => /^[0-9a-f]{64}$/.test(name))) {
    signal.throwIfAborted();
    const file = join(from, objectPath(oid));
    const pointer = { oid, size: tryStat(file)?.size ?? 0 };
    // One that is damaged is left out, and its file stays a pointer, as for one that was never fetched.
    if (hasObject(from, pointer)) await storeObject(own, pointer, file);
  }

  const listed = await cloneGit(['ls-files', '-z', '--cached', '--others', '--', LFS_FILES]);
  for (const path of String(listed).split('\0').filter(Boolean)) {
    const file = join(clone, path);
    const stats =
      resolveLinks('/', file).real === join(resolveLinks('/', clone).real, path) ? tryStat(file) : undefined;
    if (!stats?.isFile() || stats.size >= MAX_POINTER_BYTES) continue;
    const pointer = parsePointer(readFileSync(file, 'latin1'));
    if (!pointer || !hasObject(own, pointer)) continue;
    await copyFile(join(own, objectPath(pointer.oid)), file, constants.COPYFILE_FICLONE);
    chmodSync(file, stats.mode);
  }
  // The index has the pointers' sizes, by which git would call the files changed. Entering them again forgets those.
  const entries = splitNul(await cloneGit(['ls-files', '-z', '--stage', '--', LFS_FILES]));
  await cloneGit(['update-index', '-z', '--index-info'], joinNul(entries));
}
