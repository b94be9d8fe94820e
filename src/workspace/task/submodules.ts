/** Finds the initialised submodules of one of the user's repositories. A barrel may have made any of them. */
import { join } from 'node:path';
import { UserError } from '../../errors.ts';
import { isInside } from '../../files/untrusted.ts';
import { printable } from '../../text/printable.ts';
import { parseSettings } from '../git-config.ts';
import { readGitFile, tryStat } from '../links.ts';
import { Checkout, trustedRepository } from './checkout.ts';
import { splitNul, toBytes, type Store } from './store.ts';
import { isUnsafePath } from './work.ts';

export interface Submodule {
  name: string;
  path: string;
  /** The commit that it has checked out. */
  head: string;
}

/** One that cannot be trusted is left out, with a line in `notes`. */
export async function findSubmodules(
  checkout: Checkout,
  store: Store,
  hidden: string[],
  notes: string[],
): Promise<Submodule[]> {
  const declared = readGitFile(join(checkout.root, '.gitmodules'));
  if (!declared) return [];
  const entries = splitNul(await checkout.run(['ls-files', '--stage', '-z']));
  const links = new Set(
    entries.flatMap((line) => (line.startsWith('160000 ') ? line.slice(line.indexOf('\t') + 1) : [])),
  );
  if (links.size === 0) return [];
  const found: Submodule[] = [];
  for (const { key, value: path } of await parseSettings(`${declared}\n`)) {
    const name = /^submodule\.(.+)\.path$/s.exec(key)?.[1];
    const root = join(checkout.root, path);
    if (!name || !links.delete(toBytes(path)) || !checkout.stat(toBytes(`${path}/.git`))) continue;
    if (hidden.some((one) => isInside(root, join(checkout.root, one)))) continue;
    try {
      const overlaps = found.some((other) => isInside(name, other.name) || isInside(other.name, name));
      if (overlaps || [name, path].map(toBytes).some(isUnsafePath))
        throw new UserError('Its name or path is not safe.');
      if (tryStat(join(trustedRepository(root).common, 'objects/info/alternates'))) {
        throw new UserError(
          'It borrows objects from another repository. Run `git repack -a` in it, and delete its alternates file.',
        );
      }
      const inner = await Checkout.open({ root, kind: 'clone', path }, store);
      found.push({ name, path, head: String(await inner.run(['rev-parse', '--verify', 'HEAD^{commit}'])).trim() });
    } catch (error) {
      store.signal?.throwIfAborted();
      if (!(error instanceof UserError)) throw error;
      notes.push(`The task lacks the submodule ${printable(root)}. ${error.message}`);
    }
  }
  return found;
}
