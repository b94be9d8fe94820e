/**
 * What the user already had in each repository: the commits that appeared while no barrel ran there, and the contents
 * of guarded files that they wrote or approved. A barrel may put those in a guarded file without a question.
 */
import { createHash } from 'node:crypto';
import { join, relative } from 'node:path';
import * as z from 'zod';
import { KeyedLock } from '../../async/keyed-lock.ts';
import { shortHash, type Installation } from '../../config/installation.ts';
import { parseJsonc } from '../../config/jsonc.ts';
import { UserError } from '../../errors.ts';
import { writeAtomically } from '../../files/atomic.ts';
import { readText } from '../../files/text.ts';
import { GitMissing } from '../git.ts';
import type { Repository } from '../repository.ts';
import type { Content } from './content.ts';
import { listRefs } from './objects.ts';
import { notInHistory } from './search.ts';

const MAX_ENTRIES = 4000;

const recordSchema = z.object({
  version: z.literal(1),
  /** A barrel may have written the repository since its refs were last read. */
  inUse: z.boolean(),
  trusted: z.array(z.string().regex(/^[0-9a-f]{40,64}$/)),
  foreign: z.array(z.string()),
  /** Hashes of a path and a content. */
  contents: z.array(z.string()),
});
type HistoryRecord = z.infer<typeof recordSchema>;

/** A workspace, which need not be a repository. */
export interface Checkout {
  folder: string;
  repository?: Repository;
}

const keyOf = ({ folder, repository }: Checkout): string => shortHash(repository?.common ?? folder, 12);
const newestFirst = (fresh: string[], old: string[]): string[] =>
  [...new Set([...fresh, ...old])].slice(0, MAX_ENTRIES);
const hashOf = (path: string, { kind, bytes }: Content): string =>
  createHash('sha256').update(`${path}\0${kind}\0`).update(bytes).digest('base64').slice(0, 32);

export class UserHistory {
  readonly #lock = new KeyedLock();
  readonly #records = new Map<string, HistoryRecord>();
  /** The running barrels, by their key. */
  readonly #users = new Map<string, Checkout>();

  constructor(private readonly installation: Installation) {}

  /** Must end before anything runs in the barrel. An adopted barrel has been running already. */
  enter(barrel: string, checkout: Checkout, { adopted = false } = {}): Promise<void> {
    const isFirst = !this.#isInUse(checkout);
    this.#users.set(barrel, checkout);
    return this.#lock.withLock(keyOf(checkout), async () => {
      if (isFirst) await this.#sortRefs(checkout, { byBarrel: adopted || this.#load(checkout).inUse, inUse: true });
    });
  }

  /** For a barrel that has ended. */
  async leave(barrel: string): Promise<void> {
    const checkout = this.#users.get(barrel);
    this.#users.delete(barrel);
    if (!checkout || this.#isInUse(checkout)) return;
    await this.#lock.withLock(keyOf(checkout), () => this.#sortRefs(checkout, { byBarrel: true, inUse: false }));
  }

  remember(checkout: Checkout, files: { path: string; content: Content }[]): void {
    const record = this.#load(checkout);
    const hashes = files.map(({ path, content }) => hashOf(path, content));
    if (hashes.some((hash) => !record.contents.includes(hash)))
      this.#save(checkout, { ...record, contents: newestFirst(hashes, record.contents) });
  }

  remembers(checkout: Checkout, path: string, content: Content): boolean {
    return this.#load(checkout).contents.includes(hashOf(path, content));
  }

  /** Those of `files` that the user has never had. Paths are absolute, and no content means no file. */
  async unknown<F extends { path: string; content: Content | undefined }>(
    checkout: Checkout,
    files: F[],
  ): Promise<F[]> {
    const { repository } = checkout;
    const rest = files.filter(({ path, content }) => !content || !this.remembers(checkout, path, content));
    if (!repository) return rest;
    const versions = rest.map((file) => ({ file, content: file.content, path: relative(repository.root, file.path) }));
    return (await notInHistory(repository, this.#load(checkout), versions)).map(({ file }) => file);
  }

  #isInUse(checkout: Checkout): boolean {
    return [...this.#users.values()].some((other) => keyOf(other) === keyOf(checkout));
  }

  /** Files each ref that is new as the user's, or as a barrel's. */
  async #sortRefs(checkout: Checkout, { byBarrel, inUse }: { byBarrel: boolean; inUse: boolean }): Promise<void> {
    if (!checkout.repository) return;
    const refs = await listRefs(checkout.repository).catch((error: unknown) => {
      if (error instanceof GitMissing) return [];
      throw error;
    });
    const record = this.#load(checkout);
    const [trusted, foreign] = [new Set(record.trusted), new Set(record.foreign)];
    // `cooper apply --branch` brings an agent's commits.
    const fromTasks = new Set(refs.filter(([, name]) => name.startsWith('refs/heads/cooper/')).map(([id]) => id));
    const isUsers = (id: string): boolean => trusted.has(id) || !(byBarrel || foreign.has(id) || fromTasks.has(id));
    const ids = refs.map(([id]) => id).slice(0, MAX_ENTRIES);
    this.#save(checkout, {
      ...record,
      inUse,
      trusted: newestFirst(ids.filter(isUsers), record.trusted),
      foreign: newestFirst(
        ids.filter((id) => !isUsers(id)),
        record.foreign,
      ),
    });
  }

  #file(checkout: Checkout): string {
    return join(this.installation.home, 'repositories', `${keyOf(checkout)}.json`);
  }

  #load(checkout: Checkout): HistoryRecord {
    const cached = this.#records.get(keyOf(checkout));
    if (cached) return cached;
    const file = this.#file(checkout);
    const text = readText(file);
    const empty: HistoryRecord = { version: 1, inUse: false, trusted: [], foreign: [], contents: [] };
    const record = text === undefined ? empty : recordSchema.safeParse(parseJsonc(text, file).value).data;
    if (!record)
      throw new UserError(
        `${file} is damaged, or from a newer Cooper. Upgrade Cooper, or remove the file: every commit that ${checkout.folder} has then counts as yours.`,
      );
    this.#records.set(keyOf(checkout), record);
    return record;
  }

  #save(checkout: Checkout, record: HistoryRecord): void {
    writeAtomically(this.#file(checkout), JSON.stringify(record), { flush: false });
    this.#records.set(keyOf(checkout), record);
  }
}
