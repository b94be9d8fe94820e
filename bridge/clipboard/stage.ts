import { constants } from 'node:fs';
import { open } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { canonical } from '../../src/config/installation.ts';
import { codeOf, UserError } from '../../src/errors.ts';
import { isInside } from '../../src/files/untrusted.ts';
import { printable } from '../../src/text/printable.ts';
import type { Store } from '../../src/store/store.ts';
import { toPng, tooLarge, type Png } from './convert.ts';
import { hostClipboardProblem, writeHostClipboard } from './host.ts';

export { hostClipboardProblem };

/** The one image that the user has chosen to share with barrels. A failure to stage leaves the last one in place. */
export class ClipboardStage {
  private staged?: Png & { at: number };
  private timer?: NodeJS.Timeout;
  private unsubscribe?: () => void;
  /** Counts the user's actions, so that a slow conversion cannot undo a later one. */
  private serial = 0;

  /** `onChange` runs when an image is staged, replaced, cleared or expires. */
  constructor(
    private readonly store: Store,
    private readonly onChange: () => void,
  ) {}

  stageImage(bytes: Buffer): Promise<void> {
    return this.stage((maxBytes) => toPng(bytes, 'The image', maxBytes));
  }

  stageFile(path: string): Promise<void> {
    return this.stage((maxBytes) => this.convertFile(resolve(path), maxBytes));
  }

  clear(): void {
    this.serial++;
    this.drop();
  }

  /** The PNG. The clock is read here too, since timers stand still while a laptop sleeps. */
  image(): Buffer | undefined {
    if (this.staged && Date.now() >= this.expiresAt(this.staged)) this.drop();
    return this.staged?.data;
  }

  async writeHost(text: string): Promise<void> {
    if (!this.store.getState().config.clipboard_write) {
      throw new UserError("Barrels may not write the host's clipboard. The user can turn on clipboard_write.");
    }
    await writeHostClipboard(text);
  }

  private async stage(load: (maxBytes: number) => Promise<Png>): Promise<void> {
    const serial = ++this.serial;
    const png = await load(this.store.getState().config.clipboard_max_bytes);
    if (serial !== this.serial) return;
    this.staged = { ...png, at: Date.now() };
    this.unsubscribe ??= this.store.subscribe(({ config }, before) => config !== before.config && this.schedule());
    this.schedule();
    this.onChange();
  }

  private expiresAt({ at }: { at: number }): number {
    return at + this.store.getState().config.clipboard_ttl_secs * 1000;
  }

  private schedule(): void {
    clearTimeout(this.timer);
    if (!this.staged) return;
    const { width, height, data } = this.staged;
    const expiresAt = this.expiresAt(this.staged);
    if (Date.now() >= expiresAt) return this.drop();
    this.timer = setTimeout(() => this.schedule(), expiresAt - Date.now()).unref();
    this.store.setState({ clipboard: { width, height, bytes: data.length, expiresAt } });
  }

  private drop(): void {
    if (!this.staged) return;
    clearTimeout(this.timer);
    this.unsubscribe?.();
    this.staged = this.unsubscribe = undefined;
    this.store.setState({ clipboard: undefined });
    this.onChange();
  }

  private async convertFile(path: string, maxBytes: number): Promise<Png> {
    const name = printable(path);
    const real = canonical(path);
    if (this.store.getState().barrels.some(({ workspace }) => leadsOutOf(workspace, path, real))) {
      throw new UserError(`${name} is a link out of a workspace, which a barrel may have made. Name the file itself.`);
    }
    // Non-blocking, so that a named pipe cannot hang the supervisor.
    const file = await open(real, constants.O_RDONLY | constants.O_NONBLOCK).catch((error: unknown) => {
      throw codeOf(error) === 'ENOENT' ? new UserError(`${name} does not exist. Check the path.`) : error;
    });
    try {
      const stats = await file.stat();
      if (!stats.isFile()) throw new UserError(`${name} is not a file. Name an image file.`);
      if (stats.size > maxBytes) throw tooLarge(name, maxBytes);
      return await toPng(await file.readFile(), name, maxBytes);
    } finally {
      await file.close();
    }
  }
}

function leadsOutOf(workspace: string, path: string, real: string): boolean {
  if (isInside(real, workspace)) return false;
  for (let folder = dirname(path); folder !== dirname(folder); folder = dirname(folder)) {
    if (isInside(canonical(folder), workspace)) return true;
  }
  return false;
}
