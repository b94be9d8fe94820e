/** `logins/TOOL.ACCOUNT.json`: the real tokens of one account of an agent. No barrel can see the folder. */
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod';
import type { Agent } from '../agents/agent.ts';
import type { Installation } from '../config/installation.ts';
import { UsageError, UserError } from '../errors.ts';
import { writeAtomically } from '../files/atomic.ts';
import { removeFile } from '../files/remove.ts';
import { parseTable } from '../text/settings-format.ts';

export const DEFAULT_ACCOUNT = 'default';
const MAX_UNUSED = 200;
const MAX_DERIVED_PER_BARREL = 8;

const member = z.object({ file: z.string(), at: z.array(z.string()) });

/** The tokens that were issued together. */
const loginSchema = z.object({
  id: z.string(),
  /** The only place that gets its refresh token, as `host/path`. With no path, any on that host. */
  endpoint: z.string().optional(),
  hosts: z.array(z.string()),
  /** By their names in a token response. */
  tokens: z.record(z.string(), z.object({ handle: z.string(), value: z.string() })),
  /** How often it has been refreshed. */
  generation: z.number(),
  /** The rest of the last refresh's response, for barrels that ask later. */
  details: z.record(z.string(), z.unknown()).optional(),
  createdAt: z.number(),
  refreshedAt: z.number().optional(),
  /** Set while a refresh is on its way. */
  refreshingSince: z.number().optional(),
  madeBy: z.object({ workspace: z.string(), barrel: z.string() }).optional(),
  derived: z.boolean().optional(),
  /** It is, or has been, in an entry. */
  saved: z.boolean().optional(),
  /** The host's agent uses it too. `seen` is the fingerprint of the refresh token that the host last had. */
  sharedWith: member.extend({ seen: z.string() }).optional(),
});
export type Login = z.infer<typeof loginSchema>;

const part = member.extend({ value: z.unknown() });
/** A login as the agent writes it, with placeholders for tokens. */
const entrySchema = part.extend({ profile: z.array(part), handles: z.array(z.string()), key: z.string() });
export type Entry = z.infer<typeof entrySchema>;

const fileSchema = z.object({
  version: z.literal(1),
  logins: z.array(loginSchema),
  entries: z.array(entrySchema),
  /** Fingerprints of refresh tokens that came from a file. A copy that turns up later is out of date. */
  imported: z.array(z.string()),
  /** The release's login files have been read. */
  migrated: z.boolean().optional(),
  /** The user has been asked about the host's login. */
  offered: z.boolean().optional(),
});
type Stored = z.infer<typeof fileSchema>;

export const isSameMember = (a: z.infer<typeof member>, b: z.infer<typeof member>): boolean =>
  a.file === b.file && JSON.stringify(a.at) === JSON.stringify(b.at);

/** In lower case, since some file systems know no other. */
export function accountName(typed: string): string {
  if (/^[a-z0-9][\w-]{0,39}$/i.test(typed)) return typed.toLowerCase();
  throw new UsageError('The name of an account is up to 40 letters, digits, dashes and underscores, as in work.');
}

const folderOf = ({ home }: Installation): string => join(home, 'logins');

export function accountNames(installation: Installation, agent: Agent): string[] {
  const names = existsSync(folderOf(installation)) ? readdirSync(folderOf(installation)) : [];
  return names.flatMap((name) => new RegExp(`^${agent.name}\\.([\\w-]+)\\.json$`).exec(name)?.[1] ?? []);
}

export class Account {
  readonly stored: Stored = { version: 1, logins: [], entries: [], imported: [] };
  readonly #stem: string;
  #saved: string;

  constructor(
    installation: Installation,
    readonly agent: Agent,
    readonly name: string,
  ) {
    this.#stem = join(folderOf(installation), `${agent.name}.${name}`);
    const file = `${this.#stem}.json`;
    if (existsSync(file)) {
      const stored = fileSchema.safeParse(parseTable(readFileSync(file, 'utf8'), 'json')).data;
      if (!stored)
        throw new UserError(
          `${file} is damaged, or from a newer Cooper. Upgrade Cooper, or remove the file and log in again.`,
        );
      this.stored = stored;
    }
    this.#saved = JSON.stringify(this.stored);
  }

  /** Where the response to a refresh lands before anything else is done with it. */
  responseFile(login: Login): string {
    return `${this.#stem}.${login.id}.response`;
  }

  withHandle(handle: string | undefined): Login | undefined {
    return this.stored.logins.find(({ tokens }) => Object.values(tokens).some((token) => token.handle === handle));
  }

  /** A login that is in no entry stays where it was made. */
  usableBy({ workspace, barrel }: NonNullable<Login['madeBy']>): Login[] {
    return this.stored.logins.filter(
      ({ saved, derived, madeBy }) => saved || (derived ? madeBy?.barrel === barrel : madeBy?.workspace === workspace),
    );
  }

  add(login: Login): void {
    const unused = this.stored.logins.filter(({ saved }) => !saved);
    const alike = unused.filter(({ derived, madeBy }) => derived && madeBy?.barrel === login.madeBy?.barrel);
    const oldestFirst = [...unused.filter(({ derived }) => derived), ...unused.filter(({ derived }) => !derived)];
    if (login.derived && alike.length >= MAX_DERIVED_PER_BARREL) this.removeLogin(alike[0]!);
    else if (unused.length >= MAX_UNUSED) this.removeLogin(oldestFirst[0]!);
    this.stored.logins.push(login);
  }

  removeLogin(login: Login): void {
    this.stored.logins = this.stored.logins.filter((other) => other !== login);
    this.#setEntries(this.stored.entries.filter(({ handles }) => handles.every((handle) => this.withHandle(handle))));
    removeFile(this.responseFile(login));
  }

  /** It replaces the entry at the same member, whose tokens are then forgotten. */
  setEntry(entry: Entry): void {
    for (const handle of entry.handles) this.withHandle(handle)!.saved = true;
    this.#setEntries([...this.stored.entries.filter((other) => !isSameMember(other, entry)), entry]);
  }

  removeEntry(entry: Entry): void {
    this.#setEntries(this.stored.entries.filter((other) => other !== entry));
  }

  /** Returns whether there was anything to forget. The host's login is then offered again. */
  forget(): boolean {
    const { logins, entries } = this.stored;
    for (const login of logins) removeFile(this.responseFile(login));
    Object.assign(this.stored, { logins: [], entries: [], offered: false });
    this.save();
    return entries.length > 0 || logins.some(({ derived }) => !derived);
  }

  /** Returns whether anything had changed. */
  save(): boolean {
    const text = JSON.stringify(this.stored);
    if (text === this.#saved) return false;
    writeAtomically(`${this.#stem}.json`, `${text}\n`);
    this.#saved = text;
    return true;
  }

  #setEntries(entries: Entry[]): void {
    const used = new Set(entries.flatMap(({ handles }) => handles.map((handle) => this.withHandle(handle))));
    this.stored.entries = entries;
    this.stored.logins = this.stored.logins.filter((login) => !login.saved || used.has(login));
  }
}
