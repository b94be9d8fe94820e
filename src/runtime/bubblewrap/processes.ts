/** Finds, signals and measures processes through /proc. */
import type { ChildProcess } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { codeOf } from '../../errors.ts';
import type { Usage } from '../runtime.ts';

const TICK_MS = 10;

/** A pid with its start time, which tells it from a later process with the same pid. */
export interface ProcessId {
  pid: number;
  started: string;
}

interface Stat extends ProcessId {
  parent: number;
  /** Its own, and that of the children that it has waited for. */
  cpuMs: number;
}

/** Empty if the process has ended, or is another user's and hidden. Any other failure must not pass for that. */
function readProcFile(file: string): string {
  try {
    return readFileSync(file, 'utf8');
  } catch (error) {
    if (['ENOENT', 'ESRCH', 'EACCES', 'EPERM'].includes(codeOf(error) ?? '')) return '';
    throw error;
  }
}

export const argumentsOf = (pid: number): string[] => readProcFile(`/proc/${pid}/cmdline`).split('\0');

export function statOf(pid: number): Stat | undefined {
  const text = readProcFile(`/proc/${pid}/stat`);
  // The name, in brackets, may hold anything.
  const fields = text.slice(text.lastIndexOf(')') + 2).split(' ');
  if (!text || fields[0] === 'Z') return undefined;
  return {
    pid,
    parent: Number(fields[1]),
    started: fields[19]!,
    cpuMs: fields.slice(11, 15).reduce((sum, ticks) => sum + Number(ticks), 0) * TICK_MS,
  };
}

export const isAlive = ({ pid, started }: ProcessId): boolean => statOf(pid)?.started === started;

export function sendSignal(target: ProcessId, name: NodeJS.Signals): void {
  try {
    if (isAlive(target)) process.kill(target.pid, name);
  } catch (error) {
    if (codeOf(error) !== 'ESRCH') throw error;
  }
}

/** Kills a child of this process, and all its descendants. */
export function killChildTree(child: ChildProcess): void {
  // Once it has been waited for, its pid may be another program's.
  if (child.pid === undefined || child.exitCode !== null || child.signalCode !== null) return;
  for (const member of treeOf(statOf(child.pid), childrenByParent())) sendSignal(member, 'SIGKILL');
}

function childrenByParent(): Map<number, Stat[]> {
  const children = new Map<number, Stat[]>();
  for (const stat of allProcesses()) children.set(stat.parent, [...(children.get(stat.parent) ?? []), stat]);
  return children;
}

const treeOf = (root: Stat | undefined, children: Map<number, Stat[]>): Stat[] =>
  root ? [root, ...(children.get(root.pid) ?? []).flatMap((child) => treeOf(child, children))] : [];

export const allProcesses = (): Stat[] =>
  readdirSync('/proc').flatMap((name) => (/^\d+$/.test(name) ? (statOf(Number(name)) ?? []) : []));

export class UsageMeter {
  #last = new Map<number, { time: number; cpuMs: number }>();

  /** Takes the root of each tree, by name. */
  read(roots: Record<string, number>): Record<string, Usage> {
    const children = childrenByParent();
    const previous = this.#last;
    this.#last = new Map();
    const usage = Object.entries(roots).map(([name, root]) => {
      const members = treeOf(statOf(root), children);
      const now = { time: performance.now(), cpuMs: members.reduce((sum, { cpuMs }) => sum + cpuMs, 0) };
      const before = previous.get(root);
      this.#last.set(root, now);
      const memory = members.reduce(
        (sum, { pid }) => sum + 1024 * Number(/^VmRSS:\s*(\d+)/m.exec(readProcFile(`/proc/${pid}/status`))?.[1] ?? 0),
        0,
      );
      return [
        name,
        { cpu: before ? Math.max(0, (100 * (now.cpuMs - before.cpuMs)) / (now.time - before.time)) : 0, memory },
      ];
    });
    return Object.fromEntries(usage) as Record<string, Usage>;
  }
}
