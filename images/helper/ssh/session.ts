import { existsSync } from 'node:fs';
import { constants } from 'node:os';
import type { ServerChannel, Session } from 'ssh2';
import type { TerminalSize } from '../../../src/protocol/session.ts';
import { ignore } from '../../../src/streams/splice.ts';
import { startProcess, type Process } from '../process.ts';
import { Output } from './output.ts';

const SHELL = '/bin/bash';
/** Debian, Fedora, Arch and openSUSE. */
const SFTP_FOLDERS = ['/usr/lib/openssh', '/usr/libexec/openssh', '/usr/lib/ssh', '/usr/libexec/ssh'];

const running = new Set<Process>();

export function hangUpAll(): void {
  for (const child of running) child.signal('SIGHUP');
}

/** Commands start where the server did, in the workspace, and with the environment of `cooper cli --shell`. */
export function serveSession(session: Session): void {
  const env: NodeJS.ProcessEnv = { ...process.env, SHELL };
  let terminal: TerminalSize | undefined;
  let started: Promise<Process> | undefined;
  // `start` reports a failure to start.
  const withChild = (act: (child: Process) => void): void => void started?.then(act, ignore);

  const start = (channel: ServerChannel | undefined, argv: string[]): void => {
    if (!channel) return;
    const output = new Output(channel.on('error', ignore));
    channel.stderr.on('error', ignore);
    started = startProcess({ argv, env, terminal });
    started
      .then((child) => attach(child, channel, output, terminal !== undefined))
      .catch((error: Error) => {
        if (channel.stderr.writable) channel.stderr.write(`cooper: ${error.message}\n`);
        return 127;
      })
      .then((code) => {
        channel.exit(code);
        channel.resume().end();
      });
    session.on('close', () => {
      output.close();
      withChild((child) => running.has(child) && child.signal('SIGHUP'));
    });
  };

  session.on('pty', (accept, _, size) => {
    terminal = { rows: size.rows || 24, columns: size.cols || 80 };
    env.TERM = (size as { term?: string }).term || 'xterm';
    accept?.();
  });
  session.on('window-change', (accept, _, { rows, cols }) => {
    terminal &&= { rows, columns: cols };
    withChild((child) => child.resize({ rows, columns: cols }));
    accept?.();
  });
  session.on('env', (accept, _, { key, val }) => {
    // The host's locale is seldom installed in a barrel.
    if (!/^(LANG$|LC_)/.test(key)) env[key] = val;
    accept?.();
  });
  session.on('signal', (accept, _, { name }) => {
    const signal = `SIG${name.replace(/^SIG/, '')}` as NodeJS.Signals;
    if (signal in constants.signals) withChild((child) => child.signal(signal));
    accept?.();
  });
  // Not a login shell: Debian's /etc/profile would drop the barrel's tools from PATH.
  session.on('shell', (accept) => start(accept(), [SHELL]));
  session.on('exec', (accept, _, { command }) => start(accept(), [SHELL, '-c', command]));
  session.on('subsystem', (accept, reject, { name }) => {
    const server = SFTP_FOLDERS.map((folder) => `${folder}/sftp-server`).find((file) => existsSync(file));
    if (name === 'sftp' && server) start(accept(), [server]);
    else reject?.();
  });
}

async function attach(child: Process, channel: ServerChannel, output: Output, onTerminal: boolean): Promise<number> {
  running.add(child);
  output.pipe(child.stdout, channel);
  output.pipe(child.stderr, channel.stderr);
  channel.pipe(child.stdin, { end: !onTerminal });
  const code = await child.exited;
  running.delete(child);
  await output.flushed();
  // A background job may keep writing. Its output is discarded, so that it neither fails nor blocks.
  output.close();
  return code;
}
