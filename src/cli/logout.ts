import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Installation } from '../config/installation.ts';
import { ask, unlessNotRunning } from '../control/client.ts';
import { Credentials } from '../credentials/credentials.ts';
import { UserError } from '../errors.ts';
import { Accounts } from '../logins/accounts.ts';
import { printable } from '../text/printable.ts';

export async function run(installation: Installation, { account }: { account?: string }, tool: string): Promise<void> {
  const whileDown = (): Promise<string> => {
    if (!existsSync(join(installation.home, 'credentials.json')))
      throw new UserError(`Cooper has not run in ${installation.home}, so it has no login there.`);
    return new Accounts(installation, new Credentials(installation)).logOut(tool, account);
  };
  const done = await ask(installation, { type: 'logout', tool, account }).catch(unlessNotRunning);
  console.log(printable(done ?? (await whileDown())));
}
