/** Limits on a barrel's memory, processes and CPU: by cgroups where the user may make them, else by rlimits. */
import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { removeEmptyFolder } from '../../files/remove.ts';
import type { BarrelSpec } from '../runtime.ts';

const ROOT = '/sys/fs/cgroup';
const V1 = ['memory', 'pids', 'cpu'];

export type LimitMethod = 'cgroup1' | 'cgroup2' | 'systemd' | 'rlimits';

function canMake(parent: string, control: string): boolean {
  const probe = join(parent, `cooper-probe-${process.pid}`);
  try {
    mkdirSync(probe);
    const works = existsSync(join(probe, control));
    removeEmptyFolder(probe);
    return works;
  } catch {
    // Whatever the reason, this user cannot make cgroups here. `status` shows which limits are in force.
    return false;
  }
}

const SCOPE = ['systemd-run', '--user', '--scope', '--quiet', '--collect'];

export async function findLimitMethod(): Promise<LimitMethod> {
  if (!existsSync(join(ROOT, 'cgroup.controllers'))) {
    return canMake(join(ROOT, 'memory'), 'memory.limit_in_bytes') && canMake(join(ROOT, 'pids'), 'pids.max')
      ? 'cgroup1'
      : 'rlimits';
  }
  if (canMake(ROOT, 'memory.max')) return 'cgroup2';
  // systemd accepts a limit that it cannot enforce, so the limit is read back inside a scope.
  const check = `grep -qx 1073741824 "${ROOT}$(sed -n 's/^0:://p' /proc/self/cgroup)/memory.max"`;
  const args = [...SCOPE.slice(1), '-p', 'MemoryMax=1G', 'sh', '-c', check];
  return new Promise((resolve) =>
    execFile(SCOPE[0]!, args, { timeout: 5000 }, (error) => resolve(error ? 'rlimits' : 'systemd')),
  );
}

function makeGroup(parent: string, name: string, controls: Record<string, string | number | undefined>): string {
  const group = join(parent, name);
  mkdirSync(group, { recursive: true });
  for (const [control, value] of Object.entries(controls)) {
    if (value !== undefined && existsSync(join(group, control))) writeFileSync(join(group, control), String(value));
  }
  return join(group, 'cgroup.procs');
}

/** Creates the barrel's cgroups if it can, and returns the arguments to put before its command. */
export function cgroupPrefix(
  method: LimitMethod,
  name: string,
  { memory, pids, cpus }: BarrelSpec['limits'],
): string[] {
  const quota = cpus && Math.round(cpus * 100_000);
  const joining = (files: string[]): string[] => [
    '/bin/sh',
    '-c',
    `${files.map((file) => `echo $$ > ${file} && `).join('')}exec "$@"`,
    'sh',
  ];
  if (method === 'cgroup2') {
    return joining([
      makeGroup(ROOT, name, { 'memory.max': memory, 'memory.swap.max': 0, 'pids.max': pids, 'cpu.max': quota }),
    ]);
  }
  if (method === 'cgroup1') {
    const controls = { 'memory.limit_in_bytes': memory, 'pids.max': pids, 'cpu.cfs_quota_us': quota };
    // Joining each hierarchy takes the kernel a while, so the CPU's is joined only when it limits something.
    return joining(
      V1.filter((kind) => quota || kind !== 'cpu').map((kind) => makeGroup(join(ROOT, kind), name, controls)),
    );
  }
  if (method === 'rlimits') return [];
  const properties = [
    `MemoryMax=${memory}`,
    'MemorySwapMax=0',
    `TasksMax=${pids}`,
    ...(cpus ? [`CPUQuota=${Math.round(cpus * 100)}%`] : []),
  ];
  // It needs the user's bus, whose address the barrel must not get.
  return [
    'env',
    `XDG_RUNTIME_DIR=${process.env.XDG_RUNTIME_DIR}`,
    ...SCOPE,
    ...properties.flatMap((property) => ['-p', property]),
    'env',
    '-i',
  ];
}

/**
 * Set inside the barrel, where the count of processes is the barrel's own and not the user's. The limit on memory
 * holds for each process, not for their sum.
 */
export function rlimitPrefix(method: LimitMethod, { memory, pids }: BarrelSpec['limits']): string[] {
  return method === 'rlimits'
    ? ['bash', '-c', `ulimit -u ${pids} 2>/dev/null; ulimit -d ${Math.floor(memory / 1024)}; exec "$@"`, 'bash']
    : [];
}

/** Removes the cgroup of this name from each hierarchy. Returns false while one still has a process. */
export function removeCgroups(name: string): boolean {
  const groups = [ROOT, ...V1.map((kind) => join(ROOT, kind))].map((parent) => join(parent, name));
  return groups.filter((group) => existsSync(group)).every(removeEmptyFolder);
}
