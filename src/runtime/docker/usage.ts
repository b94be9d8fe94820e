import type Docker from 'dockerode';
import type { Usage } from '../runtime.ts';

/** CPU is the change since the last reading, so one reading of each container is enough. */
export class UsageMeter {
  #last = new Map<string, { time: number; cpu: number }>();

  /** Takes container ids by name. */
  async read(docker: Docker, containers: Record<string, string>): Promise<Record<string, Usage>> {
    const previous = this.#last;
    const current = new Map<string, { time: number; cpu: number }>();
    const usage: Record<string, Usage> = {};
    const readOne = async ([name, id]: [string, string]): Promise<void> => {
      const stats = await docker.getContainer(id).stats({ stream: false, 'one-shot': true });
      const now = { time: Date.parse(stats.read), cpu: stats.cpu_stats.cpu_usage.total_usage / 1e6 };
      const before = previous.get(id);
      const details = (stats.memory_stats.stats ?? {}) as unknown as Record<string, number | undefined>;
      current.set(id, now);
      usage[name] = {
        cpu:
          before && now.time > before.time ? Math.max(0, (100 * (now.cpu - before.cpu)) / (now.time - before.time)) : 0,
        // As `docker stats` counts it, on cgroup v1 and v2.
        memory: (stats.memory_stats.usage ?? 0) - (details.total_inactive_file ?? details.inactive_file ?? 0),
      };
    };
    // A container that ends during the reading has no figures, which only leaves a gap on the screen.
    await Promise.allSettled(Object.entries(containers).map(readOne));
    this.#last = current;
    return usage;
  }
}
