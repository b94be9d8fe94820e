import v8 from 'node:v8';
import { LIMITS } from '../src/protocol/limits.ts';
import { cut, type Barrel } from './barrel.ts';
import type { ProxyState } from './state.ts';

const CHECK_MS = 500;

// Each stream's buffers are bounded, so a barrel with fewer than this cannot be the cause.
const BLAMELESS = 128;

const weight = (barrel: Barrel): number => Math.max(barrel.sockets.size, barrel.requests);

/** Thousands of stalled streams can still add up. The barrel that has the most loses them, and the proxy lives. */
export function watchMemory(state: ProxyState): void {
  setInterval(() => {
    const [heaviest] = [...state.barrels.values()].sort((a, b) => weight(b) - weight(a));
    if (!heaviest || weight(heaviest) < BLAMELESS) return;
    const { used_heap_size: heap, external_memory: buffers } = v8.getHeapStatistics();
    if (heap + buffers < LIMITS.proxyMemoryBytes) return;
    const error = `Its ${weight(heaviest)} open streams were cut, because they filled the proxy's memory.`;
    cut(heaviest);
    state.recorder.refused({ barrel: heaviest.name, method: 'CONNECT', url: '*' }, 'limit', error);
  }, CHECK_MS);
}
