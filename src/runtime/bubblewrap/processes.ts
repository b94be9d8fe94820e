/** Processes by what /proc says of them. */
import { readdirSync, readFileSync } from 'node:fs';
import type { Usage } from '../runtime.ts';

const TICK_MS = 10;

/** A pid with its start time, which no later process with that pid has. */
export interface Known {
  pid: number;
  started: string;
}

interface Stat extends Known {
  parent: number;
  /** Its own, and that of the children that it has waited for. */
  cpuMs: number;
}

function readOr(file: string): string {
  try {
    return readFileSync(file, 'utf8');
  } catch {
    return '';
  }
}

export function statOf(pid: number): Stat | undefined {
  const text = readOr(`/proc/${pid}/stat`);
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

export const isAlive = ({ pid, started }: Known): boolean => statOf(pid)?.started === started;

export function signal(target: Known | undefined, name: NodeJS.Signals): void {
  try {
    if (target && isAlive(target)) process.kill(target.pid, name);
  } catch {
    // It ended just now.
  }
}

export const allProcesses = (): Stat[] =>
  readdirSync('/proc').flatMap((name) => (/^\d+$/.test(name) ? (statOf(Number(name)) ?? []) : []));

export class UsageMeter {
  #last = new Map<number, { time: number; cpuMs: number }>();

  /** Takes the root of each tree, by name. */
  read(roots: Record<string, number>): Record<string, Usage> {
    const children = new Map<number, Stat[]>();
    for (const stat of allProcesses()) children.set(stat.parent, [...(children.get(stat.parent) ?? []), stat]);
    const tree = (stat: Stat | undefined): Stat[] =>
      stat ? [stat, ...(children.get(stat.pid) ?? []).flatMap(tree)] : [];
    const previous = this.#last;
    this.#last = new Map();
    const usage = Object.entries(roots).map(([name, root]) => {
      const members = tree(statOf(root));
      const now = { time: performance.now(), cpuMs: members.reduce((sum, { cpuMs }) => sum + cpuMs, 0) };
      const before = previous.get(root);
      this.#last.set(root, now);
      const memory = members.reduce(
        (sum, { pid }) => sum + 1024 * Number(/^VmRSS:\s*(\d+)/m.exec(readOr(`/proc/${pid}/status`))?.[1] ?? 0),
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
