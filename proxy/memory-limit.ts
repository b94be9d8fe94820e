import v8 from 'node:v8';
import { LIMITS } from '../src/protocol/limits.ts';
import { closeConnections, type Barrel } from './barrel.ts';
import type { ProxyState } from './state.ts';

const CHECK_MS = 500;

// Each stream's buffers are bounded, so a barrel with fewer than this cannot be the cause.
const MIN_STREAMS = 128;

const streamCount = (barrel: Barrel): number => Math.max(barrel.sockets.size, barrel.requests);

/** Thousands of stalled streams can still add up. Closing those of the barrel with the most keeps the proxy running. */
export function watchMemory(state: ProxyState): void {
  setInterval(() => {
    const [busiest] = [...state.barrels.values()].sort((a, b) => streamCount(b) - streamCount(a));
    if (!busiest || streamCount(busiest) < MIN_STREAMS) return;
    const { used_heap_size: heap, external_memory: buffers } = v8.getHeapStatistics();
    if (heap + buffers < LIMITS.proxyMemoryBytes) return;
    const error = `Its ${streamCount(busiest)} open streams were closed, because they filled the proxy's memory.`;
    closeConnections(busiest);
    state.recorder.refused({ barrel: busiest.name, method: 'CONNECT', url: '*' }, 'limit', error);
  }, CHECK_MS);
}
