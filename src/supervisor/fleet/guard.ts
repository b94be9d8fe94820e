import { join, relative } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { watchHidden } from '../../barrels/hiding.ts';
import { messageOf } from '../../errors.ts';
import { isInside, statNoFollow } from '../../files/untrusted.ts';
import { GENERATED_DIR } from '../../protocol/barrel-paths.ts';
import type { Mount } from '../../runtime/runtime.ts';
import { watchWorkspace, type WorkspaceWatch } from '../../workspace/watch.ts';
import type { View } from './barrel-plan.ts';

interface Owner {
  seal(mounts: Mount[]): Promise<void>;
  report(text: string): void;
  /** A guard is off and could not be put back. */
  breached(text: string): void;
}

const CONFIRM_AFTER_MS = [2000, 3000, 5000, 50_000];

/** Keeps a running barrel's read-only and hidden paths so, and reports what appears in its workspace. */
export class Guard {
  readonly #mounted = new Set<string>();
  #watch?: WorkspaceWatch;
  #unwatchHidden?: () => void;
  #sealing: Promise<unknown> = Promise.resolve();
  #view?: View;
  #closed = false;

  constructor(
    private readonly owner: Owner,
    mounted: Mount[],
  ) {
    for (const { target } of mounted) this.#mounted.add(target);
  }

  /** Adds the guards that the barrel lacks, and watches by this view from now on. */
  async follow(view: View, guards: Mount[]): Promise<void> {
    const missing = guards.filter(({ target }) => !this.#mounted.has(target));
    if (this.#view && missing.length === 0) return this.check();
    await this.check();
    this.#view = view;
    if (missing.length > 0) await this.#seal(missing);
    const previous = this.#watch;
    const failed = (error: unknown): void => this.owner.breached(messageOf(error));
    const replaced = (paths: string[]): void =>
      this.#sealAgain(
        paths.map(
          (path) =>
            view.plan?.mounts.find(({ target }) => target === path) ?? { source: path, target: path, writable: false },
        ),
      );
    this.#watch =
      view.plan && (await watchWorkspace(view.folder, view.plan, { report: this.owner.report, replaced, failed }));
    previous?.close();
    this.#unwatchHidden?.();
    this.#unwatchHidden = watchHidden(view.hiding, view.covers, {
      unmasked: (mounts) => this.#sealAgain(mounts),
      failed,
    }).close;
    if (this.#closed) this.close();
  }

  /** Some releases of Docker Desktop drop a mount that lies inside another, silently, as a container starts or soon after. */
  async confirm(guards: Mount[], mountPoints: () => Promise<string[]>): Promise<void> {
    let lost: Mount[] = [];
    for (const pause of guards.length > 0 ? CONFIRM_AFTER_MS : []) {
      await sleep(pause, undefined, { ref: false });
      if (this.#closed) return;
      await this.#sealing;
      const present = new Set(await mountPoints());
      const { folder, hiding } = this.#view!;
      const before = lost;
      lost = guards.filter(
        ({ target }) => !present.has(target) && statNoFollow(join(folder, relative(hiding.workspace, target))),
      );
      const again = lost.find((mount) => before.includes(mount));
      if (again)
        return this.owner.breached(
          `The engine keeps dropping the mount that guards ${again.target}. Update Docker, or change its file sharing.`,
        );
      if (lost.length > 0) this.#sealAgain(lost);
    }
  }

  async check(): Promise<void> {
    await this.#watch?.check();
    await this.#sealing;
  }

  close(): void {
    this.#closed = true;
    this.#watch?.close();
    this.#unwatchHidden?.();
  }

  #sealAgain(mounts: Mount[]): void {
    this.#sealing = this.#sealing
      .then(() => this.#seal(mounts))
      .catch((error: unknown) => {
        const paths = mounts.map(({ target }) => target).join(', ');
        if (!this.#closed)
          this.owner.breached(`${paths} changed on the host, and could not be guarded again (${messageOf(error)}).`);
      });
  }

  async #seal(mounts: Mount[]): Promise<void> {
    const { generated } = this.#view!.hiding;
    const inside = ({ source, target, writable }: Mount): Mount => ({
      source: isInside(source, generated) ? join(GENERATED_DIR, relative(generated, source)) : target,
      target,
      writable,
    });
    await this.owner.seal(mounts.map(inside));
    for (const { target } of mounts) this.#mounted.add(target);
  }
}
