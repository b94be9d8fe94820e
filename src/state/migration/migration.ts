/** Copies one project's part of an agent's former state into a new folder. What is not named stays behind. */
import { isUtf8 } from 'node:buffer';
import {
  chmodSync,
  closeSync,
  constants,
  copyFileSync,
  fsyncSync,
  mkdirSync,
  openSync,
  readFileSync,
  readlinkSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { dirname, extname, isAbsolute, join } from 'node:path';
import type { Agent } from '../../agents/agent.ts';
import { isInside, statNoFollow } from '../../files/untrusted.ts';
import { isCredential, isCredentialFile, isCredentialName, isSwitch, redact } from '../../setup/credentials.ts';
import { isTable, parseTable, stringifyTable, tableOf, type Table } from '../../text/settings-format.ts';
import { entryOf, FormerFiles } from './former-files.ts';

export interface MigrationRequest {
  agent: string;
  /** Both are laid out like a home. */
  from: string;
  to: string;
  workspace: string;
  /** Every workspace that is known, since one may lie inside another. */
  workspaces: string[];
  /** Whether the agent had a barrel in this project under version 0.1, as far as the barrels' records say. */
  hadBarrel: boolean;
}

export interface AgentMigration {
  /** Returns how many it found. */
  conversations(migration: Migration): number;
  settings(migration: Migration): void;
}

/** The tables of variables and of headers, where a value with no telling name may be a credential too. */
const OPAQUE = /^(env|environment|set|(http_)?headers)$/;
const MAX_REDACTED_BYTES = 1 << 20;

export class Migration {
  readonly former: FormerFiles;
  readonly notes = new Set<string>();

  constructor(
    private readonly agent: Agent,
    readonly request: MigrationRequest,
    private readonly beforeWrite?: () => void,
  ) {
    this.former = new FormerFiles(request.from, agent.state);
  }

  /** Whether a conversation in this folder is the project's: no workspace is nearer to it. */
  readonly owns = (folder: unknown): boolean => {
    const { workspace, workspaces } = this.request;
    if (typeof folder !== 'string' || !isAbsolute(folder) || !isInside(folder, workspace)) return false;
    return !workspaces.some((other) => other.length > workspace.length && isInside(folder, other));
  };

  /** Copies a file or a folder as it is, with its times, by which agents find the latest conversation. */
  copy(path: string): void {
    this.#walk(path, (file) => this.#copyFile(file));
  }

  /** Copies the entries of a JSON Lines file that `keep` accepts, and returns them. */
  copyLines(path: string, keep: (entry: Table) => boolean): Table[] {
    const kept: string[] = [];
    for (const line of this.former.lines(path)) if (keep(entryOf(line))) kept.push(line);
    if (kept.length > 0) this.write(path, `${kept.join('\n')}\n`);
    return kept.map(entryOf);
  }

  /** Copies instructions, skills, plugins and the like, less their credentials. */
  copySetup(folder: string, names: string[]): void {
    const copy = (file: string): void => {
      if (file.includes('/node_modules/')) return this.#copyFile(file, { flush: false });
      if (isCredentialFile(file)) return this.#noteCredential(file);
      const { size, mode } = this.former.stat(file)!;
      const bytes = size <= MAX_REDACTED_BYTES ? readFileSync(join(this.former.root, file)) : undefined;
      const text = bytes && isUtf8(bytes) ? bytes.toString() : '';
      if (redact(text) === text) return this.#copyFile(file, { flush: false });
      this.#noteCredential(file);
      this.write(file, redact(text), mode & 0o700);
    };
    for (const name of names) this.#walk(`${folder}/${name}`, copy);
  }

  /** Copies a JSON or TOML file of settings, less its credentials and what it holds for other projects. */
  copySettings(path: string, edit = (data: Table): Table => data): void {
    const [text, format] = [this.former.text(path), extname(path) === '.toml' ? 'toml' : 'json'] as const;
    if (text === undefined || this.agent.login.files.includes(path)) return;
    const data = parseTable(text, format);
    if (!data) return void this.notes.add(`~/${path} stays behind, since it is not valid ${format.toUpperCase()}.`);
    const edited = edit(data);
    const [before, own, clean] = [data, edited, withoutCredentials(edited) as Table].map((one) =>
      stringifyTable(one, format),
    ) as [string, string, string];
    if (clean !== own) this.#noteCredential(path);
    // As it was written, comments included, unless something has to go.
    this.write(path, clean === before && redact(text) === text ? text : clean);
  }

  /** The entries of a table whose keys are this project's folders. */
  ownEntries(table: unknown): Table {
    return Object.fromEntries(Object.entries(tableOf(table)).filter(([folder]) => this.owns(folder)));
  }

  write(path: string, text: string, mode = 0o600): void {
    writeFileSync(this.place(path), text, { mode: mode | 0o600, flag: 'wx', flush: true });
  }

  /** Where a path goes. Its folder exists afterwards. */
  place(path: string): string {
    this.beforeWrite?.();
    const target = join(this.request.to, path);
    mkdirSync(dirname(target), { recursive: true, mode: 0o700 });
    return target;
  }

  /** A link is made again as a link. Nothing is ever written below one, since nothing is read below one. */
  #walk(path: string, onFile: (path: string) => void): void {
    const stats = this.former.stat(path);
    if (!stats || this.agent.login.files.includes(path)) return;
    if (stats.isDirectory()) {
      mkdirSync(this.place(path), { recursive: true, mode: 0o700 });
      for (const name of this.former.names(path)) this.#walk(`${path}/${name}`, onFile);
    } else if (statNoFollow(this.place(path))) return;
    else if (stats.isSymbolicLink()) symlinkSync(readlinkSync(join(this.former.root, path)), this.place(path));
    else if (stats.isFile()) onFile(path);
  }

  #copyFile(path: string, { flush = true } = {}): void {
    const [target, { mode, atime, mtime }] = [this.place(path), this.former.stat(path)!];
    copyFileSync(join(this.former.root, path), target, constants.COPYFILE_EXCL | constants.COPYFILE_FICLONE);
    chmodSync(target, (mode & 0o777) | 0o600);
    utimesSync(target, atime, mtime);
    if (flush) flushFile(target);
  }

  #noteCredential(path: string): void {
    this.notes.add(`What looks like a credential in ~/${path} stays behind.`);
  }
}

export function flushFile(file: string): void {
  const descriptor = openSync(file, 'r+');
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

function withoutCredentials(value: unknown, key = '', parent = ''): unknown {
  if (Array.isArray(value))
    return value.map((one) => (typeof one === 'string' ? redact(one) : withoutCredentials(one)));
  if (isTable(value)) {
    const entries = Object.entries(value).map(([name, one]) => [name, withoutCredentials(one, name, key)]);
    return Object.fromEntries(entries.filter(([, one]) => one !== undefined));
  }
  if (typeof value !== 'string') return value;
  // Codex's `env_key` and `bearer_token_env_var` hold a variable's name, and a helper is a command.
  const isNamed = isCredentialName(key) && !isSwitch(value) && value.length > 7 && !/env_key|env_var|helper/i.test(key);
  return (OPAQUE.test(parent) ? isCredential(key, value) : isNamed) ? undefined : redact(value);
}
