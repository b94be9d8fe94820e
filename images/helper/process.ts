/** Starts a command on real pipes or a real terminal. Node alone offers neither. */
import { execFile, spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, constants as files, openSync } from 'node:fs';
import net from 'node:net';
import { constants } from 'node:os';
import { createInterface } from 'node:readline';
import type { Duplex, Readable, Writable } from 'node:stream';
import type { TerminalSize } from '../../src/protocol/session.ts';
import { ignore } from '../../src/streams/splice.ts';
import { jobScript } from './job-control.ts';

export interface ProcessOptions {
  argv: string[];
  env: NodeJS.ProcessEnv;
  cwd?: string;
  terminal?: TerminalSize;
}

export interface Process {
  stdin: Writable;
  stdout: Readable;
  /** On a terminal, only the errors of `script` itself. */
  stderr: Readable;
  /** Signals its whole process group. */
  signal(name: NodeJS.Signals): void;
  resize(size: TerminalSize): void;
  /** Only on a terminal. `onStop` is called when the command has stopped, and its output until then has been read. */
  job?: { onStop?: () => void; resume(foreground: boolean): void };
  /** The code that a shell would report, once the command has ended and its output has been read. */
  exited: Promise<number>;
}

const QUIET_MS = 50;

/** Pipes for the next command, created in advance so that it starts sooner. */
let sparePipes: ReturnType<typeof anonymousPipes> | undefined;

function prepareSparePipes(): void {
  // The next command then makes its own pipes, and reports the error if it recurs.
  (sparePipes ??= anonymousPipes()).catch(() => (sparePipes = undefined));
}

export function startProcess(options: ProcessOptions): Promise<Process> {
  return options.terminal ? onTerminal(options, options.terminal) : onPipes(options);
}

async function onPipes({ argv, env, cwd }: ProcessOptions): Promise<Process> {
  const pipes = sparePipes ?? anonymousPipes();
  sparePipes = undefined;
  const { parentEnds, childEnds } = await pipes;
  const [stdin, stdout, stderr] = parentEnds.map((fd, index) =>
    new net.Socket({ fd, readable: index > 0, writable: index === 0 }).on('error', ignore),
  ) as [net.Socket, net.Socket, net.Socket];
  try {
    const child = spawn(argv[0]!, argv.slice(1), { env, cwd, stdio: childEnds, detached: true });
    await once(child, 'spawn');
    const exited = exitOf(child, [stdout, stderr]).finally(() => stdin.destroy());
    void exited.then(() => setTimeout(prepareSparePipes, QUIET_MS));
    return { stdin, stdout, stderr, signal: (name) => signalGroup(child.pid!, name), resize: ignore, exited };
  } catch (error) {
    for (const pipe of [stdin, stdout, stderr]) pipe.destroy();
    throw error;
  } finally {
    childEnds.forEach((fd) => closeSync(fd));
  }
}

/** Node's "pipes" are sockets, on which `> /dev/stderr` fails. Bash makes real ones, which are opened through /proc. */
async function anonymousPipes(): Promise<{ parentEnds: number[]; childEnds: number[] }> {
  const bash = spawn('bash', ['--norc', '-c', 'exec 3< <(:) 4< <(:) 5< <(:); echo; read'], {
    env: { PATH: process.env.PATH },
  });
  await Promise.race([once(bash.stdout, 'data'), once(bash, 'exit')]);
  try {
    const open = (fd: number, flags: number): number => openSync(`/proc/${bash.pid}/fd/${fd}`, flags);
    const [read, write] = [files.O_RDONLY, files.O_WRONLY];
    return {
      parentEnds: [open(3, write), open(4, read), open(5, read)],
      childEnds: [open(3, read), open(4, write), open(5, write)],
    };
  } finally {
    bash.stdin.on('error', ignore).end();
  }
}

/** util-linux's `script` provides the terminal. */
async function onTerminal({ argv, env, cwd }: ProcessOptions, size: TerminalSize): Promise<Process> {
  const child = spawn('script', ['-qefc', jobScript(argv, env, size), '/dev/null'], {
    env: { ...env, SHELL: '/bin/bash', BASH_ENV: undefined },
    cwd,
    stdio: ['pipe', 'pipe', 'pipe', 'pipe'],
    detached: true,
  });
  await once(child, 'spawn');
  const exited = exitOf(child, [child.stdout, child.stderr]);
  const control = child.stdio[3] as Duplex;
  const reports = createInterface({ input: control.on('error', ignore) }).on('error', ignore);
  const job: Process['job'] = { resume: (foreground) => void control.write(foreground ? 'fg\n' : 'bg\n') };
  reports.on('line', (line) => line === 'stopped' && void drained(child.stdout).then(() => job.onStop?.()));
  void exited.then(() => control.destroy());
  const firstLine = await Promise.race([once(reports, 'line'), exited]);
  const [pid, device] = Array.isArray(firstLine) ? String(firstLine[0]).trim().split(' ') : [];
  let resizing: Promise<unknown> = Promise.resolve();
  return {
    stdin: child.stdin.on('error', ignore),
    stdout: child.stdout,
    stderr: child.stderr,
    signal: (name) => signalGroup(Number(pid ?? child.pid), name),
    resize: ({ rows, columns }) => {
      const args = ['-F', device ?? '', 'rows', `${rows | 0}`, 'cols', `${columns | 0}`];
      // stty fails only once the terminal has closed.
      resizing = resizing.then(() => new Promise((resolve) => execFile('stty', args, resolve)));
    },
    job,
    exited,
  };
}

function signalGroup(pid: number, name: NodeJS.Signals): void {
  try {
    process.kill(name.startsWith('SIGUSR') ? pid : -pid, name);
  } catch {
    // The group has already exited, so there is nothing to signal.
  }
}

async function exitOf(child: ChildProcess, outputs: Readable[]): Promise<number> {
  const [code, signal] = (await once(child, 'exit')) as [number | null, NodeJS.Signals];
  await Promise.all(outputs.map(drained));
  return code ?? 128 + constants.signals[signal];
}

/**
 * A background job can hold the pipe open for ever. The command's own output is already buffered, so a short silence
 * ends the wait.
 */
function drained(output: Readable): Promise<void> {
  if (output.readableEnded || output.destroyed) return Promise.resolve();
  return new Promise((resolve) => {
    let quietChecks = 0;
    const finish = (): void => (clearInterval(timer), output.off('end', finish).off('close', finish), resolve());
    const timer = setInterval(() => {
      quietChecks = output.isPaused() || output.readableLength > 0 ? 0 : quietChecks + 1;
      if (quietChecks >= 2) finish();
    }, QUIET_MS);
    output.once('end', finish).once('close', finish);
  });
}
