import { existsSync } from 'node:fs';
import type { Installation } from '../config/installation.ts';
import { hasOwnedEntries, ownedNames, removeConfigFolder } from '../config/owned.ts';
import { connect, unlessNotRunning } from '../control/client.ts';
import { messageOf, UserError } from '../errors.ts';
import { removeAllSoftware } from '../runtime/removal.ts';
import { printable } from '../text/printable.ts';
import { takeDown } from './down.ts';
import { canAsk, confirm } from './terminal/prompt.ts';

const MAX_NAMES = 10;

export async function run(installation: Installation, { yes }: { yes?: boolean }): Promise<void> {
  const { home } = installation;
  const keepFolder = (error: unknown): never => {
    throw new UserError(`${messageOf(error)}\n${home} was kept, since Cooper needs it to find what remains.`);
  };
  await takeDown(installation).catch(keepFolder);
  const hasData = hasOwnedEntries(installation);
  const data = hasData && (yes === true || (canAsk() && (await confirmRemoval(installation))));
  const removed = await removeAllSoftware(installation, { data }).catch(keepFolder);
  console.log(
    removed > 0
      ? `Removed this installation's containers and networks, and ${removed} images and installed agents.`
      : 'This installation has no containers, networks, images or installed agents left.',
  );
  if (!existsSync(home)) return;
  if (!hasData) return console.log(`Kept ${printable(home)}, since nothing in it is Cooper's.`);
  if (!data) return console.log(`Kept ${printable(home)}. \`cooper cleanup --yes\` removes it too.`);
  const left = await removeConfigFolder(installation);
  if (left.length > 0) console.log(printable(`Emptied ${home}, but for what is not Cooper's: ${listOf(left)}.`));
  else console.log(printable(`${existsSync(home) ? 'Emptied' : 'Removed'} ${home}.`));
}

async function confirmRemoval(installation: Installation): Promise<boolean> {
  const question = removalQuestion(installation);
  if (!(await confirm(question))) return false;
  // The question may have been open for a long time.
  const running = await connect(installation).catch(unlessNotRunning);
  running?.close();
  if (running || removalQuestion(installation) !== question)
    throw new UserError('Cooper was used while that question was open, so its files were kept. Run the command again.');
  return true;
}

/** Tasks are named from their folders, so that one with a damaged record is not left out. */
export function removalQuestion(installation: Installation): string {
  const tasks = ownedNames(installation, 'tasks').map((folder) => folder.slice(0, folder.lastIndexOf('-')));
  const lost = tasks.length > 0 ? ` These tasks go too, with any work that was not applied: ${listOf(tasks)}.` : '';
  return `Remove ${installation.home} too? It holds your settings, custom tools, the audit log, snapshots, and agents' history and logins.${lost}`;
}

const listOf = (names: string[]): string =>
  names.slice(0, MAX_NAMES).join(', ') + (names.length > MAX_NAMES ? ` and ${names.length - MAX_NAMES} more` : '');
