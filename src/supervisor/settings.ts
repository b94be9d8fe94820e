import { EventEmitter } from 'node:events';
import { statSync, unwatchFile, watchFile } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import type { Audit } from '../audit/writer.ts';
import { resolveConfigPath, type Installation } from '../config/installation.ts';
import { loadConfig, routesFile } from '../config/load.ts';
import { saveConfig, type ConfigChange } from '../config/save.ts';
import type { Config } from '../config/schema.ts';
import { messageOf } from '../errors.ts';
import type { Store } from '../store/store.ts';
import { readExtraCas } from '../tools/upstream.ts';

// A stat follows links and survives an editor's rename, neither of which a watch on the file does.
const POLL_MS = 500;

/** Keeps the store's settings in step with the files. A broken file leaves the last good ones in force. */
export class Settings extends EventEmitter<{ changed: [] }> {
  extraCas: string;
  #seen = '';
  readonly #poll = (): void => void this.refresh();

  constructor(
    private readonly installation: Installation,
    private readonly store: Store,
    private readonly audit: Audit,
  ) {
    super();
    this.extraCas = readExtraCas(installation, store.getState().config);
    for (const file of this.#files()) watchFile(file, { interval: POLL_MS, persistent: false }, this.#poll);
    this.refresh();
  }

  /** Returns whether anything changed. */
  refresh(by = 'file'): boolean {
    const { config: before, warn } = this.store.getState();
    const caFile = before.upstream_ca_file ? [resolveConfigPath(this.installation, before.upstream_ca_file)] : [];
    const stamp = [...this.#files(), ...caFile].map(stampOf).join();
    if (stamp === this.#seen) return false;
    this.#seen = stamp;
    let config: Config;
    let extraCas: string;
    try {
      const loaded = loadConfig(this.installation);
      [config, extraCas] = [loaded.config, readExtraCas(this.installation, loaded.config)];
      warn('config', loaded.warnings.join(' ') || undefined);
    } catch (error) {
      warn('config', `${messageOf(error)} The last good settings stay in force.`);
      return false;
    }
    const keys = Object.keys({ ...before, ...config }) as (keyof Config)[];
    const changed = keys.filter((key) => !isDeepStrictEqual(before[key], config[key]));
    if (changed.length === 0 && extraCas === this.extraCas) return false;
    this.extraCas = extraCas;
    this.store.setState({ config });
    this.store.getState().addHistory([]);
    // The keys alone: a value may be a password.
    this.audit.event({ event: 'settings', url: changed.join(', ') || 'upstream_ca_file', reason: 'changed', by });
    this.emit('changed');
    return true;
  }

  async change(change: ConfigChange, by: string): Promise<void> {
    await saveConfig(this.installation, change);
    this.refresh(by);
  }

  close(): void {
    for (const file of this.#files()) unwatchFile(file, this.#poll);
  }

  #files(): string[] {
    return [this.installation.configFile, routesFile(this.installation)];
  }
}

function stampOf(file: string): string {
  try {
    const { ino, size, ctimeMs } = statSync(file);
    return `${ino} ${size} ${ctimeMs}`;
  } catch {
    // The load that follows reports why.
    return '';
  }
}
