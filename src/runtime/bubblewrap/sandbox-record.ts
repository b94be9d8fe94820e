/** barrel.json in a sandbox's run folder, by which a later Cooper finds the sandbox's processes. */
import { readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import * as z from 'zod';
import { writeAtomically } from '../../files/atomic.ts';
import { readText } from '../../files/text.ts';
import type { BarrelIdentity, RunningBarrel } from '../runtime.ts';
import { parseIdentity, parseStoredJson } from '../stored-barrel.ts';
import { proxySocketsFolder, sessionSocket, type SandboxProcesses } from './launch.ts';
import { allProcesses, argumentsOf, isAlive, type ProcessId } from './processes.ts';

export interface SandboxRecord extends SandboxProcesses {
  barrel: RunningBarrel;
}

const processSchema = z.object({ pid: z.int().min(2), started: z.string() });
const recordSchema = z.object({
  outer: processSchema,
  init: processSchema,
  /** The first release did not store it. */
  bootId: z.string().optional(),
  barrel: z.looseObject({ name: z.string().min(1) }),
});

const fileIn = (folder: string): string => join(folder, 'barrel.json');
const bootId = (): string => readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();

/** Its sockets have fixed names in its folder, so a stored address, by today's name or an older one, is not needed. */
export function runningBarrel(folder: string, identity: BarrelIdentity, name: string): RunningBarrel {
  const { key, tool, workspace, task, specHash } = identity;
  const proxyAddress = { directory: proxySocketsFolder(folder) };
  const helperAddress = { socket: sessionSocket(folder) };
  return { key, tool, workspace, task, specHash, name, names: {}, proxyAddress, helperAddress };
}

export function writeSandboxRecord(folder: string, record: SandboxRecord): void {
  writeAtomically(fileIn(folder), JSON.stringify({ ...record, bootId: bootId() }), { flush: false });
}

/** Undefined unless the record is whole, and its processes are running and really are this sandbox's. */
export function readLiveSandbox(folder: string): SandboxRecord | undefined {
  const { data } = recordSchema.safeParse(parseStoredJson(readText(fileIn(folder))));
  const identity = parseIdentity(data?.barrel);
  if (!data || identity?.key !== basename(folder) || !isAlive(data.init)) return undefined;
  // A start time counts from the boot, so after a reboot another program can have both the pid and the time.
  const isSame = data.bootId === undefined ? belongsTo(folder, data.init) : data.bootId === bootId();
  if (!isSame) return undefined;
  return { outer: data.outer, init: data.init, barrel: runningBarrel(folder, identity, data.barrel.name) };
}

/** For a sandbox with no usable record, as when Cooper was killed just after launching it. */
export const findSandboxProcesses = (folder: string): ProcessId[] =>
  allProcesses().filter((found) => belongsTo(folder, found));

/** Whether it is a bubblewrap process that mounts this sandbox's private folder. */
function belongsTo(folder: string, { pid }: ProcessId): boolean {
  const [program = '', ...args] = argumentsOf(pid);
  return basename(program) === 'bwrap' && args.includes(proxySocketsFolder(folder));
}
