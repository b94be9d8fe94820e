/**
 * Node.js 22.24 fails a request with "socket hang up" if its socket has unread bytes when the agent hands it over. A
 * proxy agent writes its ClientHello just before that check. The write wakes the proxy, which often takes the client's
 * CPU and responds before the client runs again. Nothing on the wire shows that a client has passed the check, but one
 * that is asleep has, so the handshake of such a client waits while the kernel has other threads to run.
 */
import { openSync, readSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { headerValues } from './message.ts';

const DELAY_MS = { freeCpu: 4, perThreadOnCpu: 12, most: 150 };

const CPUS = availableParallelism();
const line = Buffer.alloc(128);
let loadavg: number | undefined;

/** By the headers of its CONNECT. Other clients name themselves, or send only `Host`. */
export function mayBeNodeAgent(headers: string[]): boolean {
  const [userAgent] = headerValues(headers, 'user-agent');
  if (userAgent) return /\bnode/i.test(userAgent);
  return headers.length > 2 || headers[0] === 'host';
}

/** The machine's threads that run or wait for a CPU, this one included. A container sees the same number. */
function runnableThreads(): number {
  try {
    loadavg ??= openSync('/proc/loadavg', 'r');
    return Number(/(\d+)\//.exec(line.toString('latin1', 0, readSync(loadavg, line, 0, line.length, 0)))?.[1]);
  } catch {
    // Where the kernel does not say, the machine counts as busy.
    return 0;
  }
}

/** How long a runnable client may wait for a CPU: next to no time if one is free, else a few rounds of time slices. */
export function delayMs(threads: number, cpus: number): number {
  if (threads === 1) return 0;
  return threads <= cpus ? DELAY_MS.freeCpu : Math.min(DELAY_MS.most, (DELAY_MS.perThreadOnCpu * threads) / cpus);
}

export async function untilClientHasRun(): Promise<void> {
  const started = performance.now();
  let limit = 0;
  for (let delay; (delay = delayMs(runnableThreads(), CPUS)) > 0; await sleep(Math.ceil(limit / 4))) {
    limit = Math.max(limit, delay);
    if (performance.now() - started >= limit) return;
  }
}
