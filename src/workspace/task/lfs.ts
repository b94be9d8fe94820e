/** Git LFS's pointers and its store of objects. Cooper moves objects itself, so that nothing is downloaded. */
import { createHash, randomUUID } from 'node:crypto';
import { constants, createWriteStream, renameSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { removeFile } from '../../files/remove.ts';
import { ensureBelow } from '../../files/untrusted.ts';
import { resolveLinks, tryStat } from '../links.ts';
import type { Checkout } from './checkout.ts';
import type { Store } from './store.ts';

export interface Pointer {
  oid: string;
  size: number;
}

export const MAX_POINTER_BYTES = 1024;

export function parsePointer(text: string): Pointer | undefined {
  const found = /^version https:\/\/\S+\/spec\/v1\n(?:ext-.*\n)*oid sha256:([0-9a-f]{64})\nsize (\d{1,15})\n/.exec(
    text,
  );
  return found ? { oid: found[1]!, size: Number(found[2]) } : undefined;
}

/** From the folder that `lfsFolder` names. */
export const objectPath = (oid: string): string => `objects/${oid.slice(0, 2)}/${oid.slice(2, 4)}/${oid}`;

/** A submodule's `lfs.storage` is not followed, since a barrel may have set it. */
export async function lfsFolder(checkout: Checkout, common: string, isSubmodule: boolean): Promise<string> {
  const named = isSubmodule ? '' : String((await checkout.tryRun(['config', 'lfs.storage'])).stdout).trim();
  return named ? resolveLinks('/', resolve(common, named)).real : join(common, 'lfs');
}

export function hasObject(folder: string, { oid, size }: Pointer): boolean {
  const { real, links } = resolveLinks(folder, objectPath(oid));
  const stats = links.length === 0 ? tryStat(real) : undefined;
  return stats !== undefined && stats.isFile() && stats.size === size;
}

/** Copies `size` bytes of `file` from `start` into an LFS folder, if they have the hash `oid`. Returns whether they do. */
export async function storeObject(folder: string, { oid, size }: Pointer, file: string, start = 0): Promise<boolean> {
  const below = (path: string): string =>
    ensureBelow(dirname(folder), join(folder.slice(dirname(folder).length), path));
  const draft = join(below('tmp'), `cooper-${randomUUID()}`);
  const hash = createHash('sha256');
  const handle = await open(file, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  try {
    await pipeline(
      async function* () {
        if (size === 0) return;
        for await (const chunk of handle.createReadStream({ start, end: start + size - 1, autoClose: false })) {
          hash.update(chunk as Buffer);
          yield chunk as Buffer;
        }
      },
      createWriteStream(draft, { flags: 'wx' }),
    );
    if (hash.digest('hex') !== oid) return false;
    renameSync(draft, join(below(dirname(objectPath(oid))), oid));
    return true;
  } finally {
    await handle.close();
    removeFile(draft);
  }
}

/** The pointers among these objects, by their ids. */
export async function pointersAmong(store: Store, ids: string[]): Promise<Map<string, Pointer>> {
  const pointers = new Map<string, Pointer>();
  if (ids.length === 0) return pointers;
  const listed = await store.text(['cat-file', '--batch-check'], { input: `${ids.join('\n')}\n` });
  const small = listed
    .split('\n')
    .map((line) => line.split(' '))
    .filter(([, type, size]) => type === 'blob' && Number(size) < MAX_POINTER_BYTES);
  const input = small.map(([id]) => `${id}\n`).join('');
  const output = await store.run(['cat-file', '--batch'], { input });
  let offset = 0;
  for (const fields of small) {
    const start = offset + fields.join(' ').length + 1;
    offset = start + Number(fields[2]) + 1;
    const pointer = parsePointer(output.toString('latin1', start, offset - 1));
    if (pointer && pointer.size > 0) pointers.set(fields[0]!, pointer);
  }
  return pointers;
}

/** The LFS objects that the history of `tips` needs, and that of `excluded` does not. */
export async function pointersOf(store: Store, tips: string[], excluded: (string | undefined)[]): Promise<Pointer[]> {
  const ids = await store.walk(['--objects', '--no-object-names'], tips, excluded);
  return [...(await pointersAmong(store, ids)).values()];
}
