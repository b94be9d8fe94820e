import type { Config } from '../config/schema.ts';

export interface TaskId {
  workspace: string;
  name: string;
}

/** Stops what a `watch…` command started. */
export type Unwatch = () => void;

/** All that the panel can do. A command that fails throws, or rejects with, an error whose message is fit to show. */
export interface Commands {
  /** False if the request is no longer waiting. */
  allow(id: string): boolean;
  deny(id: string): boolean;
  /** Allows this barrel this host and method for `config.grant_minutes`, and releases those that wait. */
  grant(id: string): boolean;
  /** Denies this barrel this host for `config.grant_minutes`. */
  block(id: string): boolean;
  /** Allows a request that has the `credential` mark, and remembers the credential as the user's. */
  claimCredential(id: string): boolean;
  revoke(grantId: string): void;
  /** Stops a request's countdown while it is being read. */
  watchRequest(id: string): Unwatch;
  /** Opens a `shell` barrel on a scratch folder, and sends a real request from it. Resolves with how that ended. */
  sendTestRequest(progress: (text: string) => void): Promise<string>;
  setLocked(locked: boolean): Promise<void>;

  watchUsage(): Unwatch;
  stopBarrel(name: string): Promise<void>;
  restartBarrel(name: string): Promise<void>;
  restartProxy(): Promise<void>;

  /** Checks, saves and applies a change to the settings, given those on disk now. */
  changeConfig(change: (current: Config) => Partial<Config>): Promise<void>;
  /** Why this script cannot serve a route, or undefined if it can. Quick enough for every keystroke. */
  checkScript(path: string): string | undefined;
  watchForwards(): Unwatch;
  expose(barrel: string, port: number, hostPort: number): Promise<void>;
  unexpose(hostPort: number): void;

  stageClipboard(): Promise<void>;
  clearClipboard(): void;

  refreshTasks(): Promise<void>;
  /** A unified diff. */
  diffTask(task: TaskId): Promise<string>;
  /** Resolves with a sentence on what it did. */
  applyTask(task: TaskId, asBranch: boolean): Promise<string>;
  /** Removes it even if it has work that was not applied. */
  removeTask(task: TaskId): Promise<void>;

  openAlert(id: number): Promise<void>;
  dismissAlert(id: number): void;
  /** Begins the shut-down. The panel stays up, showing its steps, until it is unmounted. */
  quit(): void;
}
