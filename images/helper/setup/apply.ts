/** Copies the user's set-up into the home. It runs in the barrel, so the host never writes where a link may lie. */
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, lstatSync, mkdirSync, readdirSync, readFileSync, renameSync, rmdirSync, rmSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { SETUP_MANIFEST, type SetupFile, type SetupManifest, type SetupPart } from '../../../src/protocol/setup.ts';
import { replaceFile } from '../replace-file.ts';
import type { mergeSettings } from './merge.ts';

/** In each part's folder: the records, and under `replaced` the barrel's own files that had to make way. */
const OWN = '.cooper-setup';

/** What was last copied. `stamp` tells without reading a file that it is still that copy. */
interface Applied {
  version?: string;
  files: Record<string, SetupFile & { stamp?: string }>;
  settings: SetupPart['settings'];
  /** The notes that the user has had. */
  named: string[];
}

interface Places {
  source: string;
  home: string;
  loadMerge(): typeof mergeSettings;
}

function stampOf(file: string): string | undefined {
  const stats = lstatSync(file, { throwIfNoEntry: false });
  return stats && `${stats.size}:${Math.floor(stats.mtimeMs)}:${stats.mode}`;
}

const hashOf = (file: string): string | undefined =>
  lstatSync(file).isFile() ? createHash('sha256').update(readFileSync(file)).digest('hex') : undefined;

export class SetupCopy {
  #manifest?: SetupManifest;
  readonly #records = new Map<string, { stamp?: string; applied: Applied }>();

  constructor(private readonly places: Places) {}

  /** Returns what the user must be told. `path` is the PATH of the command that is about to run. */
  apply(version: string, path: string): string[] {
    if (this.#manifest?.version !== version)
      this.#manifest = JSON.parse(readFileSync(join(this.places.source, SETUP_MANIFEST), 'utf8')) as SetupManifest;
    return this.#manifest.parts.flatMap((part) => {
      try {
        return this.#applyPart(part, path);
      } catch (error) {
        return [`Your set-up could not be copied to ~/${part.folder}: ${(error as Error).message}`];
      }
    });
  }

  #applyPart(part: SetupPart, path: string): string[] {
    const recordFile = join(this.places.home, part.folder, OWN, `${part.name}.json`);
    const applied = this.#readRecord(recordFile);
    const isNew = applied.version !== part.version;
    const notes: string[] = [];
    let changed = false;
    const each = (wanted: object, had: object, update: (name: string) => boolean): void => {
      // Removals first, since a folder may take the place of a file.
      const gone = Object.keys(had).filter((name) => !Object.hasOwn(wanted, name));
      for (const name of [...gone, ...Object.keys(wanted)]) {
        try {
          if (isNew || !name.includes('/node_modules/')) changed = update(name) || changed;
        } catch (error) {
          const { code, message } = error as NodeJS.ErrnoException;
          if (notes.length < 3) notes.push(`Your set-up's ~/${name} cannot be written here: ${code ?? message}.`);
        }
      }
    };
    each(part.files, applied.files, (name) => this.#updateFile(part, applied, name));
    each(part.settings, applied.settings, (name) => this.#updateSettings(part, applied, name));
    if (isNew) notes.push(...missingPrograms(part.programs, path));
    const unnamed = notes.filter((note) => !applied.named.includes(note));
    if (changed || unnamed.length > 0 || (isNew && applied.version !== undefined)) {
      Object.assign(applied, { version: part.version, named: [...applied.named, ...unnamed].slice(-200) });
      replaceFile(recordFile, JSON.stringify(applied));
      this.#records.set(recordFile, { stamp: stampOf(recordFile), applied });
    }
    return unnamed;
  }

  /** Another barrel with the same state folder may have written it meanwhile. */
  #readRecord(file: string): Applied {
    const [known, stamp] = [this.#records.get(file), stampOf(file)];
    if (known && known.stamp === stamp) return known.applied;
    const applied: Applied = { files: {}, settings: {}, named: [] };
    try {
      if (stamp) Object.assign(applied, JSON.parse(readFileSync(file, 'utf8')));
    } catch (error) {
      // With no record, every file counts as the barrel's own, and none is lost.
      if (!(error instanceof SyntaxError)) throw error;
    }
    this.#records.set(file, { stamp, applied });
    return applied;
  }

  #updateFile(part: SetupPart, applied: Applied, name: string): boolean {
    const file = `${this.places.home}/${name}`;
    const [wanted, had, stamp] = [part.files[name], applied.files[name], stampOf(file)];
    const isUntouched = stamp !== undefined && stamp === had?.stamp;
    if (isUntouched && had?.hash === wanted?.hash && had?.executable === wanted?.executable) return false;
    const content = wanted && readFileSync(join(this.places.source, wanted.hash));
    if (stamp && !isUntouched && ![had?.hash ?? '', wanted?.hash ?? ''].includes(hashOf(file)!))
      this.#setAside(part, file);
    if (content) {
      replaceFile(file, content, { mode: wanted.executable ? 0o755 : 0o644, flush: false });
      applied.files[name] = { ...wanted, stamp: stampOf(file) };
    } else {
      this.#remove(part, file);
      delete applied.files[name];
    }
    return true;
  }

  #updateSettings(part: SetupPart, applied: Applied, name: string): boolean {
    const file = join(this.places.home, name);
    const [wanted, had, exists] = [part.settings[name], applied.settings[name], existsSync(file)];
    if (exists && wanted?.text === had?.text) return false;
    const { text, overwrites } = exists
      ? this.places.loadMerge()(readFileSync(file, 'utf8'), had, wanted)
      : { text: wanted?.text, overwrites: stampOf(file) !== undefined };
    if (overwrites && exists) replaceFile(this.#asidePath(part, file), readFileSync(file));
    else if (overwrites) this.#setAside(part, file);
    if (text === undefined) this.#remove(part, file);
    else replaceFile(file, text);
    if (wanted) applied.settings[name] = wanted;
    else delete applied.settings[name];
    return true;
  }

  /** The first version that made way is never overwritten, since it may be the user's from before any copy. */
  #asidePath({ folder }: SetupPart, file: string): string {
    const root = join(this.places.home, folder);
    const first = join(root, OWN, 'replaced', relative(root, file));
    return stampOf(first) ? `${first}.latest` : first;
  }

  #setAside(part: SetupPart, file: string): void {
    const aside = this.#asidePath(part, file);
    mkdirSync(dirname(aside), { recursive: true });
    rmSync(aside, { recursive: true, force: true });
    renameSync(file, aside);
  }

  /** With the folders that it leaves empty, since an agent reports an empty plugin as broken. */
  #remove({ folder }: SetupPart, file: string): void {
    rmSync(file, { force: true });
    const root = join(this.places.home, folder);
    for (let up = dirname(file); up.length > root.length; up = dirname(up)) {
      if (!existsSync(up) || readdirSync(up).length > 0) return;
      rmdirSync(up);
    }
  }
}

function missingPrograms(programs: SetupPart['programs'], PATH: string): string[] {
  const names = Object.keys(programs);
  if (names.length === 0) return [];
  const script = 'for name; do command -v -- "$name" >/dev/null || echo "$name"; done';
  const { stdout } = spawnSync('/bin/bash', ['--norc', '-c', script, 'bash', ...names], {
    env: { PATH },
    encoding: 'utf8',
  });
  return names
    .filter((name) => stdout?.split('\n').includes(name))
    .map((name) => `${programs[name]} runs ${name}, which this barrel does not have. Install it there to use that.`);
}
