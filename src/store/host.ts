/** What connects barrels to the host: ports, the bridge and the clipboard. */
import type { Slice } from './slice.ts';

export interface BridgeRun {
  id: number;
  barrel: string;
  route: string;
  script: string;
  startedAt: number;
  /** `refused` means that it never started, and `stderr` says why. */
  status: 'running' | 'finished' | 'timed out' | 'refused';
  exitCode?: number;
  durationMs?: number;
  stdout: string;
  stderr: string;
}

/** A barrel's port on the host's loopback. */
export interface Exposure {
  barrel: string;
  port: number;
  hostPort: number;
  connections: number;
}

export interface HostSlice {
  /** Open connections, by the `container_port` of their rule. */
  forwardConnections: Record<number, number>;
  /** Whether anything listens on the host, by `container_port`. Kept up only during `watchForwards`. */
  forwardListening: Record<number, boolean>;
  /** Why a running barrel could not listen on a forwarded port, by `container_port`. */
  forwardProblems: Record<number, string>;
  exposures: Exposure[];
  /** Whether the phone's page is being served. */
  remoteOn: boolean;
  /** Newest first. */
  bridgeRuns: BridgeRun[];
  clipboard?: { width: number; height: number; bytes: number; expiresAt: number };
  putBridgeRun(run: BridgeRun): void;
}

export const hostSlice: Slice<HostSlice> = (set) => ({
  forwardConnections: {},
  forwardListening: {},
  forwardProblems: {},
  exposures: [],
  remoteOn: false,
  bridgeRuns: [],
  putBridgeRun: (run) =>
    set(({ bridgeRuns, config }) => {
      const index = bridgeRuns.findIndex(({ id }) => id === run.id);
      const runs = index === -1 ? [run, ...bridgeRuns] : bridgeRuns.with(index, run);
      return { bridgeRuns: runs.slice(0, config.bridge_log_limit) };
    }),
});
