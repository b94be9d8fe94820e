import type { Config } from '../config/schema.ts';
import type { AgentScreen } from './agents.ts';

export interface TaskId {
  workspace: string;
  name: string;
}

export interface NewTask {
  /** As the user typed it. */
  folder: string;
  tool: string;
  name: string;
  prompt: string;
  profile: string;
}

export interface TaskLosses {
  /** Such as "2 commits and 3 changed files". Undefined when nothing would be lost. */
  summary: string | undefined;
  /** Identifies exactly this work. */
  token: string;
}

/** Stops what a `watch…` command started. */
export type Unwatch = () => void;

/** All that the panel can do. A command that fails throws, or rejects with, an error whose message is fit to show. */
export interface Commands {
  /** False if the request is no longer waiting. */
  allow(id: string): Promise<boolean>;
  /** Allows those that still wait, all at once, and resolves with how many that was. */
  allowAll(ids: string[]): Promise<number>;
  deny(id: string): Promise<boolean>;
  /** Allows this barrel this host and method for `config.grant_minutes`, and releases those that wait. */
  grant(id: string): Promise<boolean>;
  /** Denies this barrel this host for `config.grant_minutes`. */
  block(id: string): Promise<boolean>;
  /** Allows a request that has the `credential` risk flag, and remembers the credential as the user's. */
  claimCredential(id: string): Promise<boolean>;
  revoke(grantId: string): Promise<void>;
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
  unexpose(hostPort: number): Promise<void>;

  stageClipboard(): Promise<void>;
  clearClipboard(): Promise<void>;

  /** Counts the changes that may be out of date, or `all`. */
  countChanges(all?: boolean): Promise<void>;
  /** These three take an `AgentView`'s id. */
  readScreen(id: string): Promise<AgentScreen>;
  /** A unified diff, after a few lines on any work that it does not hold. */
  readDiff(id: string): Promise<string>;
  sendFollowUp(id: string, text: string): Promise<void>;
  /**
   * Uses the terminal until the user detaches, and resolves with Cooper's warnings. Absent in a panel that is itself
   * shown in an agent's terminal.
   */
  readonly attach?: (barrel: string) => Promise<string[]>;

  /** Where the panel was opened. */
  readonly folder: string;
  /** Why this cannot name a task, or undefined if it can. */
  checkTaskName(name: string): string | undefined;
  /** Resolves, with Cooper's notes, once the agent runs. */
  startTask(task: NewTask, progress: (text: string) => void): Promise<string[]>;
  /** Resolves with a sentence on what it did. */
  applyTask(task: TaskId, asBranch: boolean): Promise<string>;
  /** Counts, now, what removing it would drop. */
  taskLosses(task: TaskId): Promise<TaskLosses>;
  /** Drops the work that `token` stands for, and refuses if there is more. */
  removeTask(task: TaskId, token: string): Promise<void>;

  openAlert(id: number): Promise<void>;
  dismissAlert(id: number): Promise<void>;
  /** Whether this panel started the supervisor, so that quitting stops everything. */
  readonly ownsSupervisor: boolean;
  /** Closes the panel. An owner's stays up, showing the shut-down's steps, until that has ended. */
  quit(): void;
}
