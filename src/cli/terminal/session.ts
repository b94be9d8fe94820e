/** Joins this process's input, output, signals and window to a command in a barrel. */
import { readlinkSync } from 'node:fs';
import { Transform, type Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { runInBarrel } from '../../barrels/run.ts';
import type { Installation } from '../../config/installation.ts';
import { printable } from '../../text/printable.ts';
import { FRAME, type Exit, type Start, type TerminalSize } from '../../protocol/session.ts';
import { messageOf } from '../../errors.ts';
import { connect, NotRunning, type Connection } from '../../control/client.ts';
import type { Opened } from '../../control/schema.ts';
import { withoutKeys } from '../pasted-keys.ts';
import { clipboardFilter } from './clipboard-filter.ts';
import { stopWithPipes, stopWithTerminal } from './job-control.ts';
import { Keyboard } from './keyboard.ts';
import { findTerminfo } from './terminfo.ts';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR1', 'SIGUSR2'] as const;

// Ctrl-], as a plain terminal, kitty's protocol and xterm's modifyOtherKeys send it.
const DETACH_KEYS = ['\x1d', '\x1b[93;5u', '\x1b[27;5;93~'];

// Undoes what an agent that did not get to clean up may have left on: colours, a hidden cursor, mouse and focus
// reports, bracketed paste, keyboard modes, and the alternate screen.
const RESET_TERMINAL =
  '\x1b[0m\x1b[?25h\x1b[?1000l\x1b[?1002l\x1b[?1003l\x1b[?1004l\x1b[?1006l\x1b[?2004l\x1b[?2026l\x1b[?2031l\x1b[<99u\x1b[>4m\x1b[?1047l\x1b[r\x1b[999B\r\n';

export const callerEnvironment = (): Record<string, string> => process.env as Record<string, string>;

export const terminalSize = (): TerminalSize => ({
  rows: process.stdout.rows || 40,
  columns: process.stdout.columns || 120,
});

function terminalName(): string {
  try {
    return readlinkSync('/proc/self/fd/0').replace('/dev/', '');
  } catch {
    return `process ${process.pid}`;
  }
}

function filtered(output: NodeJS.WriteStream, clipboardWrite: boolean): Writable {
  if (!output.isTTY || clipboardWrite) return output;
  const filter = clipboardFilter();
  const stream = new Transform({ transform: (chunk: Buffer, _encoding, done) => done(null, filter(chunk)) });
  return stream.on('data', (chunk: Buffer) => output.write(chunk));
}

export interface SessionContext {
  installation: Installation;
  connection: Connection;
  opened: Opened;
  /** Whether Ctrl-] detaches. */
  detachable: boolean;
}

export async function runSession(
  { installation, connection, opened, detachable }: SessionContext,
  start: Start,
): Promise<Exit> {
  const { stdin, stdout, stderr } = process;
  const raw = start.terminal !== undefined && !start.detached;
  let onDetach = (): void => {};
  let onStop = (): void => {};
  const watch = (chunk: Buffer): Buffer | undefined =>
    detachable && DETACH_KEYS.some((key) => chunk.includes(key)) && chunk.length < 32 ? void onDetach() : chunk;
  const keys = new Transform({ transform: (chunk: Buffer, _encoding, done) => done(null, watch(chunk)) });
  const streams = {
    stdin: withoutKeys(raw ? keys : start.detached ? undefined : stdin, start, opened.barrel, () => current()),
    onStop: () => onStop(),
    stdout: filtered(stdout, opened.clipboardWrite),
    stderr: filtered(stderr, opened.clipboardWrite),
  };
  const command = await runInBarrel(
    opened.helperAddress,
    { ...start, viewer: raw ? terminalName() : undefined, terminfo: start.argv && findTerminfo(process.env) },
    streams,
  );
  onDetach = () => command.send(FRAME.detach);
  // An agent whose terminal closes goes on, detached.
  for (const name of SIGNALS)
    process.on(name, () =>
      name === 'SIGHUP' && start.survives ? process.exit(129) : command.send(FRAME.signal, { name }),
    );
  stdout.on('error', () => (start.survives ? process.exit(129) : command.send(FRAME.signal, { name: 'SIGPIPE' })));
  stdin.on('error', () => {});
  const keyboard = new Keyboard(keys);
  if (raw) {
    keyboard.take();
    stdout.on('resize', () => command.send(FRAME.resize, terminalSize()));
    onStop = stopWithTerminal(command, keyboard);
  } else stopWithPipes(command);

  const current = keepConnected(installation, connection, opened.barrel);
  let exit: Exit | undefined;
  try {
    return (exit = await command.ended);
  } finally {
    if (raw) keyboard.close();
    if (raw && exit?.code === undefined) stdout.write(RESET_TERMINAL);
    for (const name of [...SIGNALS, 'SIGTSTP']) process.removeAllListeners(name);
    const reported = await current()
      .ask({ type: 'finish' })
      .catch((error: unknown) => (error instanceof NotRunning ? [] : [messageOf(error)]));
    for (const text of reported) stderr.write(`cooper: warning: ${printable(text)}\n`);
  }
}

/** If the supervisor dies, the next one must learn that this command still runs, and the keys that it brought. */
function keepConnected(installation: Installation, first: Connection, barrel: string): () => Connection {
  let current = first;
  const watch = async (): Promise<void> => {
    for (;;) {
      await current.closed;
      await sleep(250);
      try {
        current = await connect(installation);
        await current.ask({ type: 'rejoin', barrel, env: callerEnvironment() });
      } catch {
        // Nothing may be printed over an agent's screen. Until a rejoin works, its keys are not filled in.
      }
    }
  };
  void watch();
  return () => current;
}
