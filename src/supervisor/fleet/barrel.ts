import type { BarrelRecord } from '../../barrels/record.ts';
import type { NamedSecret } from '../../credentials/credentials.ts';
import type { Secret } from '../../protocol/link.ts';
import type { RunningBarrel } from '../../runtime/runtime.ts';
import type { Store } from '../../store/store.ts';
import type { Guard } from './guard.ts';

/** A command that runs in a barrel, or is about to. It collects what is reported of the barrel meanwhile. */
export interface ActiveCommand {
  warnings: string[];
}

/** A barrel that is starting, running or stopping. It is the same whether it was started or adopted. */
export interface Barrel {
  record: BarrelRecord;
  running: RunningBarrel;
  /** On the host: the workspace, or the matching folder in a task's clone. */
  folder: string;
  /** Never stored. After an adoption, each command that rejoins brings its own again. */
  secrets: NamedSecret[];
  /** The user's set-up, as of the last command. Its secrets are never stored either. */
  setup?: { version: string; env: Record<string, string>; secrets: (Secret & { name: string })[] };
  guard: Guard;
  activeCommands: Set<ActiveCommand>;
  /** Resolves when the runtime's start has ended, with whether it succeeded. */
  started: Promise<boolean>;
  /** Set while a stop is in progress, and after it has succeeded. */
  stopping?: Promise<void>;
  /** Set once a guard has failed: it has no network from then on. Resolves with the alert, once that is raised. */
  guardFailure?: Promise<string>;
}

export const isUsable = ({ stopping, guardFailure }: Barrel): boolean => !stopping && !guardFailure;

/** Whether a command runs in it, attached or not. */
export function isBusy(store: Store, { running, activeCommands }: Barrel): boolean {
  const sessions = store.getState().barrels.find(({ name }) => name === running.name)?.sessions ?? [];
  return activeCommands.size > 0 || sessions.some(({ exitCode }) => exitCode === undefined);
}
