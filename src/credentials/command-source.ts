import { exec } from 'node:child_process';
import type { SecretEntry } from '../config/entries.ts';
import type { Installation } from '../config/installation.ts';
import { UserError } from '../errors.ts';
import type { SecretSource } from './renewal.ts';

const COMMAND_MS = 60_000;

export interface SecretCommand {
  command: string;
  cwd: string;
  /** For messages, such as "The from_command of GH_TOKEN". */
  label: string;
  /** Where the user wrote the command. */
  file: string;
  lifetimeMs?: number;
  env?: NodeJS.ProcessEnv;
}

/** A secret that a shell command prints, on the host. */
export function commandSource({ command, cwd, label, file, lifetimeMs, env }: SecretCommand): SecretSource {
  const fetch: SecretSource['fetch'] = (signal) =>
    new Promise((resolve, reject) => {
      const child = exec(command, { cwd, env, timeout: COMMAND_MS, killSignal: 'SIGKILL', signal }, (error, stdout) => {
        if (signal?.aborted) return reject(signal.reason as Error);
        // What it printed is left out of the message: it may be the secret.
        const failure = error && (error.killed ? 'took over a minute' : `exited with ${error.code}`);
        const cause = failure ?? (stdout.trim() ? undefined : 'printed nothing');
        if (cause) reject(new UserError(`${label} ${cause}. Try it in a shell, and correct it in ${file}.`));
        else resolve({ value: stdout.trim(), expires: lifetimeMs === undefined ? undefined : Date.now() + lifetimeMs });
      });
      child.stdin?.end();
    });
  return { id: `command ${command}`, fetch };
}

export function fromCommandSource({ home }: Installation, entry: SecretEntry, env?: NodeJS.ProcessEnv): SecretSource {
  const where = { cwd: home, env, label: `The from_command of ${entry.env}`, file: 'config.json' };
  return commandSource({
    ...where,
    command: entry.from_command!,
    lifetimeMs: entry.lifetime_secs && entry.lifetime_secs * 1000,
  });
}
