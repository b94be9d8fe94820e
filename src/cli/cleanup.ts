import { existsSync, readdirSync, rmdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Installation } from '../config/installation.ts';
import { removeTree } from '../files/untrusted.ts';
import { printable } from '../text/printable.ts';
import { openAllRuntimes } from '../runtime/select.ts';
import { takeDown } from './down.ts';
import { canAsk, confirm } from './terminal/prompt.ts';

// Only these are removed, in case --config named a folder that holds other things.
const OWN = new Set(
  `agents barrels base bridge-routes.json ca cache cli config.json credentials.json fonts locked logs proxy run snapshots state tasks tmp trust versions.json`.split(
    ' ',
  ),
);

export async function run(installation: Installation, { yes }: { yes?: boolean }): Promise<void> {
  const { home } = installation;
  await takeDown(installation);
  const question = `Remove ${home} too? It holds your settings, the audit log, agents' logins, and tasks with any work that was not applied.`;
  const data = existsSync(home) && (yes || (canAsk() && (await confirm(question))));
  let removed = 0;
  for (const runtime of await openAllRuntimes(installation)) {
    removed += await runtime.removeSoftware();
    if (data) await runtime.removeData('everything');
  }
  console.log(`Removed this installation's containers and networks, and ${removed} images and installed agents.`);
  if (!existsSync(home)) return;
  if (!data) return console.log(`Kept ${printable(home)}. \`cooper cleanup --yes\` removes it too.`);
  for (const name of readdirSync(home)) if (OWN.has(name)) await removeTree(join(home, name));
  const others = readdirSync(home);
  if (others.length === 0) rmdirSync(home);
  console.log(
    printable(
      others.length === 0
        ? `Removed ${home}.`
        : `Emptied ${home}, but for what is not Cooper's: ${others.slice(0, 10).join(', ')}.`,
    ),
  );
}
