/** The one step of `apply` that changes the user's files. */
import { join } from 'node:path';
import { messageOf, UserError } from '../../errors.ts';
import { removeFile, removeTree } from '../../files/remove.ts';
import { printable } from '../../text/printable.ts';
import { quote } from '../../text/quote.ts';
import type { Checkout } from './checkout.ts';
import { indexInfo, type Change, type Store } from './store.ts';

/**
 * Git does the writing: it converts line ends as the user's settings ask, never writes through a link, and refuses if a
 * file has changed since `checkout.read`. That and `writeTrialCopy` must come first.
 */
export async function writeFiles(checkout: Checkout, store: Store, writes: Change[]): Promise<void> {
  // This tree is also the backup: the store now has every file that is about to be replaced or deleted.
  const before = String(await checkout.runOnOwnIndex(['write-tree'])).trim();
  const after = await store.tree(before, writes);
  try {
    await checkout.runOnOwnIndex(['read-tree', '-m', '-u', before, after]);
  } catch (error) {
    const command = printable(`git --git-dir ${quote(store.path)} show ${before}:FILE`);
    throw new UserError(
      `The work may be only partly applied. ${messageOf(error)} Fix that, and apply again. ` +
        `Until the task is removed, \`${command}\` prints a file as you had it.`,
    );
  }
}

/**
 * Git deletes a file before it writes the new one, so a filter that fails, such as Git LFS's, would leave neither. Writing
 * them all to a scratch folder first shows that each can be produced.
 */
export async function writeTrialCopy(checkout: Checkout, store: Store, writes: Change[]): Promise<void> {
  const [folder, index] = [join(store.path, 'trial'), join(store.path, 'trial.index')];
  const clean = async (): Promise<void> => {
    removeFile(index);
    await removeTree(folder);
  };
  await clean();
  try {
    await checkout.runOnOwnIndex(['update-index', '-z', '--index-info'], indexInfo(writes), index);
    await checkout.runOnOwnIndex(['checkout-index', '--all', '--force', `--prefix=${folder}/`], undefined, index);
  } catch (error) {
    throw new UserError(`Nothing was applied, because git cannot produce the new files. ${messageOf(error)}`);
  } finally {
    await clean();
  }
}
