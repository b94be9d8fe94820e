/** What one barrel gets of the user's set-up, as it is collected. Targets are relative to the barrel's home. */
import { createHash } from 'node:crypto';
import { join, relative, resolve } from 'node:path';
import { canonical } from '../config/installation.ts';
import { codeOf, messageOf, UserError } from '../errors.ts';
import { decodeText } from '../files/text.ts';
import { isInside } from '../files/untrusted.ts';
import type { Secret } from '../protocol/link.ts';
import type { SetupFile, SetupSettings } from '../protocol/setup.ts';
import { parseTable, stringifyTable, type SettingsFormat, type Table } from '../text/settings-format.ts';
import { HostFiles, type WritableFolder } from './host-files.ts';

type Environment = Record<string, string | undefined>;

export interface SetupInputs {
  home: string;
  workspace: string;
  /** The environment of `cooper cli`. */
  env: Environment;
  /** The environment of `cooper up`, which supplies a credential that `env` lacks. */
  supervisorEnv: Environment;
  /** The variables that the user's configuration gives the barrel. */
  barrelVariables: string[];
  /** The `secrets` of the configuration. */
  secrets: { env: string; hosts: string[] }[];
  placeholderFor(name: string, value: string): string;
  writable: WritableFolder[];
  /** Cooper's own folders, of which nothing is copied. */
  excluded: string[];
  /** The files of the last collection, whose content the barrel's generated folder still has. */
  previous?: Map<string, CopiedFile>;
}

export interface CopiedFile extends SetupFile {
  /** Absent if an earlier collection stored it. */
  content?: Buffer;
  /** Of the host's file, if that alone decides the content. */
  stamp?: string;
}

/** A settings file of the host's. */
export interface Source {
  path: string;
  real: string;
  data: Table;
}

export class Setup {
  readonly host: HostFiles;
  readonly files = new Map<string, CopiedFile>();
  readonly settings = new Map<string, SetupSettings>();
  /** Settings that hold only in this workspace, in files that other workspaces' barrels may share. */
  readonly workspaceSettings = new Map<string, SetupSettings>();
  readonly programs: Record<string, string> = {};
  readonly env: Record<string, string> = {};
  /** By a name that stays when the value changes. Undefined where this terminal has no value. */
  readonly secrets = new Map<string, Secret | undefined>();
  readonly notes = new Set<string>();
  /** Servers that the set-up connects to. `atStart` is for one that an agent waits for as it starts. */
  readonly servers: { what: string; url: URL; atStart: boolean }[] = [];
  /** The host's folders that have another place in a barrel, each with its target. */
  readonly moved: [from: string, target: string][] = [];
  /** The caller's variables on which the result depends. */
  readonly variables = new Map<string, string | undefined>();
  readonly realHome: string;
  bytes = 0;

  constructor(readonly inputs: SetupInputs) {
    this.host = new HostFiles(inputs.writable);
    this.realHome = canonical(inputs.home);
  }

  variable(name: string): string | undefined {
    this.variables.set(name, this.inputs.env[name]);
    return this.inputs.env[name] || undefined;
  }

  /** The path that a variable names, or else `fallback`, which may be relative to the home. */
  place(variable: string, fallback: string): string {
    return resolve(this.inputs.home, (this.variable(variable) ?? fallback).replace(/^~(\/|$)/, './'));
  }

  inBarrel(variable: string): boolean {
    const { barrelVariables, secrets } = this.inputs;
    return barrelVariables.includes(variable) || secrets.some(({ env }) => env === variable);
  }

  /** A path as the user would type it. */
  show(path: string): string {
    return isInside(path, this.inputs.home) ? join('~', relative(this.inputs.home, path)) : path;
  }

  /** One file that cannot be read must not keep the user from their barrel, so it is named and left out. */
  attempt<T>(path: string, read: () => T): T | undefined {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof UserError) && !codeOf(error)) throw error;
      this.notes.add(`${this.show(path)} stays behind: ${messageOf(error).replace(/\.$/, '')}.`);
      return undefined;
    }
  }

  readText(path: string): { real: string; text: string } | undefined {
    return this.attempt(path, () => {
      const found = this.host.find(path);
      // /dev/null is the usual way to turn a settings file off.
      if (!found || found.stats.isCharacterDevice()) return undefined;
      return { real: found.real, text: decodeText(this.host.read(found), 'it') };
    });
  }

  /** A file that is missing has no settings. */
  read(path: string, format: SettingsFormat): Source {
    const { real = path, text = '' } = this.readText(path) ?? {};
    const data = parseTable(text, format);
    if (!data) this.notes.add(`${this.show(path)} stays behind: it is not valid ${format.toUpperCase()}. Correct it.`);
    return { path, real, data: data ?? {} };
  }

  addFile(target: string, content: Buffer | string, more: Pick<CopiedFile, 'executable' | 'stamp'> = {}): void {
    const bytes = Buffer.isBuffer(content) ? content : Buffer.from(content);
    const hash = createHash('sha256').update(bytes).digest('hex');
    this.files.set(target, { ...more, hash, content: bytes });
  }

  addSettings(target: string, format: SettingsFormat, data: Table, defaults?: string[]): void {
    const entries = Object.entries(data).filter(([, value]) => value !== undefined);
    if (entries.length > 0)
      this.settings.set(target, { format, text: stringifyTable(Object.fromEntries(entries), format), defaults });
  }

  /** Returns the placeholder, which the proxy exchanges for the value on these hosts alone. */
  addSecret(name: string, text: string, hosts: string[]): string {
    // Headers are bytes, which Node spells in Latin-1.
    const value = Buffer.from(text).toString('latin1');
    const placeholder = this.inputs.placeholderFor(name, value);
    this.secrets.set(name, { placeholder, value, hosts });
    return placeholder;
  }
}
