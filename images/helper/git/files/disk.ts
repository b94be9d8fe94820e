/** Small file operations that the mirror and the private index share. */
import { closeSync, copyFileSync, lstatSync, mkdirSync, openSync, utimesSync, type Stats } from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

/** hidden.sh names it too. */
export const SCRATCH = '/tmp/.cooper-git';

const LOCK_TRIES = 40;
const LOCK_PAUSE_MS = 50;

/** Runs `step`, and gives undefined if it fails with one of these codes. */
export function allowing<T>(codes: string[], step: () => T): T | undefined {
  try {
    return step();
  } catch (error) {
    if (codes.includes((error as NodeJS.ErrnoException).code ?? '')) return undefined;
    throw error;
  }
}

export const tryStat = (path: string): Stats | undefined =>
  allowing(['ENOTDIR'], () => lstatSync(path, { throwIfNoEntry: false }));

/** Changes whenever the file does. It is empty where there is none. */
export function signatureOf(stats: Stats | undefined): string {
  if (!stats) return '';
  return stats.isDirectory() ? 'folder' : [stats.ino, stats.size, stats.mode, stats.mtimeMs, stats.ctimeMs].join(':');
}

/** Git compares a file's time with the index's, to the second, to tell whether it must read the file. */
export function copyWithTime(from: string, to: string): void {
  const seconds = Math.floor(lstatSync(from).mtimeMs / 1000);
  copyFileSync(from, to);
  utimesSync(to, seconds, seconds);
}

/** Takes git's own lock on a file, and returns the lock's path. */
export async function lockFile(path: string): Promise<string> {
  const lock = `${path}.lock`;
  mkdirSync(dirname(lock), { recursive: true });
  for (let tries = 0; tries < LOCK_TRIES; tries++) {
    const descriptor = allowing(['EEXIST'], () => openSync(lock, 'wx'));
    if (descriptor !== undefined) return (closeSync(descriptor), lock);
    await sleep(LOCK_PAUSE_MS);
  }
  throw new Error(`${lock} exists, so another git command seems to be running. Try again when it has ended.`);
}

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'] as const;

/** While `job` runs, a signal calls `handle` and does not end the process. */
export async function catchingSignals<T>(handle: (signal: NodeJS.Signals) => void, job: () => Promise<T>): Promise<T> {
  for (const signal of SIGNALS) process.on(signal, handle);
  try {
    return await job();
  } finally {
    for (const signal of SIGNALS) process.off(signal, handle);
  }
}
