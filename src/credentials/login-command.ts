/** A command of the user's that renews a cloud's login on the host, such as `aws sso login`. It may open a browser. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { UserError } from '../errors.ts';
import { printable } from '../text/printable.ts';
import type { SecretCommand } from './command-source.ts';
import type { SecretSource } from './renewal.ts';

/** As long as Claude Code gives it. */
const LOGIN_MS = 3 * 60_000;
/** A barrel can provoke rejections, and each would open the user's browser. */
const PAUSE_MS = 60_000;
const SHOWN_CHARACTERS = 600;

export interface LoginCommand extends SecretCommand {
  /** Gets what it has printed, which may be an address and a code, and undefined once it has ended. */
  show(text: string | undefined): void;
}

/** By the id of a source, since each command that starts makes its source anew. */
const pausedUntil = new Map<string, number>();

/** The login runs only if the source fails, or has nothing but an expired or rejected value. */
export function withLoginCommand(source: SecretSource, login: LoginCommand): SecretSource {
  const id = `${source.id} login ${login.command}`;
  const fetch: SecretSource['fetch'] = async (signal, rejected) => {
    const first = source.fetch(signal, rejected);
    const isUsable = await first.then(
      ({ value, expires = Infinity }) => value !== rejected && expires > Date.now(),
      () => false,
    );
    if (isUsable || signal?.aborted || Date.now() < (pausedUntil.get(id) ?? 0)) return first;
    await logIn(login, signal).finally(() => pausedUntil.set(id, Date.now() + PAUSE_MS));
    return source.fetch(signal, rejected);
  };
  return { id, fetch };
}

async function logIn({ command, cwd, env, label, file, show }: LoginCommand, signal?: AbortSignal): Promise<void> {
  const options = { cwd, env, signal, shell: true, timeout: LOGIN_MS, killSignal: 'SIGKILL' } as const;
  const child = spawn(command, { ...options, stdio: ['ignore', 'pipe', 'pipe'] });
  const heading = `${label} is renewing your login.`;
  let output = '';
  const onText = (text: string): void => {
    output = (output + text).slice(-SHOWN_CHARACTERS);
    show(`${heading} ${printable(output.replace(/\s+/g, ' ').trim())}`);
  };
  show(heading);
  for (const stream of [child.stdout, child.stderr]) stream.setEncoding('utf8').on('data', onText);
  try {
    // Not `close`: a browser that it starts keeps the pipes open.
    const [code] = (await once(child, 'exit')) as [number | null];
    const cause = code === null ? 'did not finish in three minutes' : `exited with ${code}`;
    if (code !== 0) throw new UserError(`${label} ${cause}. Run it in a shell on the host, or correct it in ${file}.`);
  } finally {
    for (const stream of [child.stdout, child.stderr]) stream.off('data', onText);
    show(undefined);
  }
}
