/** Installs again, in a barrel that has just started on a new image, what `sudo` had installed. */
import { join } from 'node:path';
import type { Environment } from '../../barrels/environment.ts';
import { foldersOf } from '../../barrels/identity.ts';
import { runInBarrel } from '../../barrels/run.ts';
import type { Installation } from '../../config/installation.ts';
import type { Updates } from '../../control/schema.ts';
import { writeAtomically } from '../../files/atomic.ts';
import { readText } from '../../files/text.ts';
import { statNoFollow } from '../../files/untrusted.ts';
import { GENERATED_DIR } from '../../protocol/barrel-paths.ts';
import { SYSTEM_FOLDER } from '../../protocol/system.ts';
import type { RuntimeInfo } from '../../runtime/runtime.ts';
import { savedSystemFile } from '../../runtime/saved-system.ts';
import { printable } from '../../text/printable.ts';
import type { Barrel } from './barrel.ts';
import { OutputTail } from './output-tail.ts';
import type { SessionPlanner } from './session-plan.ts';

export type SystemRestore = (
  barrel: Barrel,
  options: Pick<Updates, 'progress' | 'note'> & { env: Environment; signal: AbortSignal },
) => Promise<void>;

interface Parts {
  installation: Installation;
  info: RuntimeInfo;
  planSession: SessionPlanner;
}

export function systemRestore({ installation, info, planSession }: Parts): SystemRestore {
  const done = new WeakSet<Barrel>();
  return async (barrel, { env, note, progress, signal }) => {
    if (!info.images || done.has(barrel)) return;
    const { key, helperAddress } = barrel.running;
    const file = savedSystemFile(installation, key);
    const failure = readText(file);
    if (failure) {
      note?.(`What sudo changed could not be kept (${failure}). Its packages are installed again, but no other file.`);
      writeAtomically(file, '');
    }
    // A snapshot of the home folder brings the list of packages too.
    if (failure !== undefined || statNoFollow(join(foldersOf(installation, key).home, SYSTEM_FOLDER))) {
      const { start } = await planSession(barrel, env);
      const stdout = new OutputTail(() => {});
      const stderr = new OutputTail((text) => progress?.(`apt: ${text.split('\n').at(-1)}`));
      const argv = ['bash', `${GENERATED_DIR}/system.sh`, 'restore'];
      const command = await runInBarrel(helperAddress, { ...start, argv, label: 'apt' }, { stdout, stderr, signal });
      await command.ended;
      for (const line of stdout.text.split('\n').filter(Boolean)) note?.(printable(line));
    }
    done.add(barrel);
  };
}
