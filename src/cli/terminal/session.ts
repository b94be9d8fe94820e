/** Joins this process's input, output, signals and window to a command in a barrel. */
import { readlinkSync } from 'node:fs';
import { Transform, type Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { runInBarrel } from '../../barrels/run.ts';
import type { Installation } from '../../config/installation.ts';
import { printable } from '../../text/printable.ts';
import { FRAME, type Exit, type Start, type TerminalSize } from '../../protocol/session.ts';
import { messageOf } from '../../errors.ts';
import { commandFor, connect, NotRunning, type Connection } from '../../control/client.ts';
import type { Opened } from '../../control/schema.ts';
import { notificationSequence } from '../panel/notification.ts';
import { withoutKeys } from '../pasted-keys.ts';
import { clipboardFilter } from './clipboard-filter.ts';
import { stopWithPipes, stopWithTerminal } from './job-control.ts';
import { Keyboard } from './keyboard.ts';
import { followNotices, NoticeBoard, type NoticeDisplay } from './notices.ts';
import { SharedTerminal } from './shared-terminal.ts';
import { findTerminfo } from './terminfo.ts';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR1', 'SIGUSR2'] as const;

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
  /** The user may have no panel, so even a command on pipes says when a request is held. */
  standsAlone?: boolean;
}

const keyName = ({ monitorKey }: Opened): string => `Ctrl-${monitorKey.toUpperCase()}`;

function shareTerminal(context: SessionContext, detach: () => void): { terminal: SharedTerminal; board: NoticeBoard } {
  const { installation, opened, detachable } = context;
  // It comes last, since leaving a sequence out could join what was on either side of it.
  const filter = opened.clipboardWrite ? (bytes: Buffer) => bytes : clipboardFilter();
  const terminal = new SharedTerminal({
    installation,
    monitorKey: opened.monitorKey,
    size: terminalSize,
    output: (bytes) => void process.stdout.write(filter(bytes)),
    detach: detachable ? detach : undefined,
    onKey: () => board.markSeen(),
  });
  const encoded = (text: string): string => Buffer.from(text).toString('latin1');
  const display: NoticeDisplay = {
    show: (text) => terminal.screen.setTitle(text && encoded(`Cooper: ${text}`)),
    alert: (text) => terminal.screen.signal(encoded(notificationSequence('Cooper', text, process.env))),
  };
  const board = new NoticeBoard(display, `${keyName(opened)} opens Monitor.`);
  return { terminal, board };
}

/** For a command on pipes, which has no screen to disturb, and no key for Monitor. */
function noticesOnStderr({ installation, standsAlone }: SessionContext): NoticeBoard | undefined {
  if (!standsAlone || !process.stderr.isTTY) return undefined;
  const display: NoticeDisplay = {
    show: () => {},
    alert: (text) => void process.stderr.write(`\x07cooper: ${text}\r\n`),
  };
  return new NoticeBoard(display, printable(`\`${commandFor(installation)} up\` in another terminal shows it.`));
}

export async function runSession(context: SessionContext, start: Start): Promise<Exit> {
  const { installation, connection, opened, detachable, standsAlone } = context;
  const { stdin, stdout, stderr } = process;
  const raw = start.terminal !== undefined && !start.detached;
  const shared = raw ? shareTerminal(context, () => command.send(FRAME.detach)) : undefined;
  const terminal = shared?.terminal;
  if (raw && stderr.isTTY && (detachable || standsAlone))
    stderr.write(
      `cooper: ${keyName(opened)} opens Monitor, where held requests wait.${detachable ? ' Ctrl-] detaches.' : ''}\n`,
    );
  let onStop = (): void => {};
  const input = terminal?.commandInput ?? (start.detached ? undefined : stdin);
  const streams = {
    stdin: withoutKeys(input, start, opened.barrel, () => current()),
    onStop: () => onStop(),
    onFrame: terminal?.onFrame,
    stdout: terminal?.commandOutput ?? filtered(stdout, opened.clipboardWrite),
    // The helper is not trusted, and must not reach the terminal by this way while it shows Monitor.
    stderr: terminal && stderr.isTTY ? terminal.commandOutput : filtered(stderr, opened.clipboardWrite),
  };
  const command = await runInBarrel(
    opened.helperAddress,
    { ...start, viewer: raw ? terminalName() : undefined, terminfo: start.argv && findTerminfo(process.env) },
    streams,
  );
  const passOn = (name: NodeJS.Signals): void => {
    // An agent whose terminal closes goes on, detached.
    if (name === 'SIGHUP' && start.survives) process.exit(129);
    terminal?.closeMonitor();
    command.send(FRAME.signal, { name });
  };
  for (const name of SIGNALS) process.on(name, () => passOn(name));
  stdout.on('error', () => (start.survives ? process.exit(129) : command.send(FRAME.signal, { name: 'SIGPIPE' })));
  stdin.on('error', () => {});
  const keyboard = terminal && new Keyboard(terminal.keys);
  if (terminal && keyboard) {
    terminal.connect(command);
    keyboard.take();
    stdout.on('resize', () => (terminal.screen.onResize(), command.send(FRAME.resize, terminalSize())));
    const suspend = stopWithTerminal(command, keyboard);
    onStop = () => void terminal.whenUncovered().then(suspend);
  } else stopWithPipes(command);

  const current = keepConnected(installation, connection, opened.barrel);
  const following = new AbortController();
  const board = shared?.board ?? (start.detached ? undefined : noticesOnStderr(context));
  if (board) void followNotices(current, opened.barrel, board, following.signal);
  let exit: Exit | undefined;
  try {
    return (exit = await command.ended);
  } finally {
    await terminal?.whenUncovered();
    following.abort();
    terminal?.screen.close();
    keyboard?.close();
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
