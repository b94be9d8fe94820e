/** Makes `cooper cli` stop and continue together with the command in the barrel, as one job of the user's shell. */
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from '../../barrels/run.ts';
import { FRAME } from '../../protocol/session.ts';
import type { Keyboard } from './keyboard.ts';

const FLUSH_MS = 50;
const FOREGROUND_CHECK_MS = 200;

/** Node.js has no tcgetpgrp. */
function inForeground(): boolean {
  if (process.platform === 'linux') {
    const fields = readFileSync('/proc/self/stat', 'utf8').split(') ').at(-1)!.split(' ');
    return fields[5] === fields[2] || fields[5] === '-1';
  }
  const groups = execFileSync('ps', ['-o', 'pgid=,tpgid=', '-p', `${process.pid}`], { encoding: 'utf8' });
  const [own, foreground] = groups.trim().split(/\s+/);
  return own === foreground || Number(foreground) <= 0;
}

/** Returns once the user's shell has continued this process, or at once where no shell could. */
async function stop(target: number, handler: () => void): Promise<void> {
  await sleep(FLUSH_MS);
  process.off('SIGTSTP', handler);
  process.kill(target, 'SIGTSTP');
  await sleep(FLUSH_MS);
  process.on('SIGTSTP', handler);
}

/** A command on pipes has no terminal to stop it, so the user's terminal stops this process, which passes that on. */
export function stopWithPipes(command: Command): void {
  const onStop = (): void => {
    command.send(FRAME.signal, { name: 'SIGSTOP' });
    void stop(process.pid, onStop).then(() => command.send(FRAME.signal, { name: 'SIGCONT' }));
  };
  process.on('SIGTSTP', onStop);
}

/** A command on a terminal stops first, having put that terminal in order. Returns what to call when it has. */
export function stopWithTerminal(command: Command, keyboard: Keyboard): () => void {
  const onStop = (): void => command.send(FRAME.signal, { name: 'SIGTSTP' });
  process.on('SIGTSTP', onStop);
  let watching: NodeJS.Timeout | undefined;
  let stopping = false;
  let ended = false;
  const end = (): void => ((ended = true), clearInterval(watching));
  command.ended.then(end, end);
  // A shell sends no signal when it brings a running job to the foreground.
  const resumeInForeground = (): boolean => {
    if (!inForeground()) return false;
    clearInterval(watching);
    keyboard.take();
    // A job is not told of a change of the window while another has the terminal.
    process.kill(process.pid, 'SIGWINCH');
    command.send(FRAME.resume, { foreground: true });
    return true;
  };
  return () => {
    if (stopping || ended) return;
    stopping = true;
    clearInterval(watching);
    keyboard.release();
    // The whole process group, as the terminal would: a script that started Cooper stops too.
    void stop(0, onStop).then(() => {
      stopping = false;
      if (ended || resumeInForeground()) return;
      command.send(FRAME.resume, { foreground: false });
      watching = setInterval(resumeInForeground, FOREGROUND_CHECK_MS);
    });
  };
}
