/** Takes a barrel's harmless settings into the host's config files. A changed URL is held first. */
import { relative } from 'node:path';
import type { Audit } from '../../audit/writer.ts';
import { canonical, type Installation } from '../../config/installation.ts';
import { UserError } from '../../errors.ts';
import { changesBetween, sameValues, withChanges, type SyncRequest, type Values } from '../../protocol/git-config.ts';
import { readSettings, readValues } from '../../workspace/git-config.ts';
import { staysOutOf } from '../../workspace/local-remote.ts';
import type { Repository } from '../../workspace/repository.ts';
import { sharedChanges, urlsOf } from '../../workspace/shared-settings.ts';
import type { Barrel } from '../fleet/barrel.ts';
import { editedConfig, readConfig, rewriteConfigs, type Rewrite } from './config-file.ts';
import { readFormerUrls, saveFormerUrls } from './former-urls.ts';
import type { HoldChange } from './hold-change.ts';

interface Parts {
  installation: Installation;
  audit: Audit;
  holdChange: HoldChange;
  /** Runs one job at a time for this repository. */
  inOrder<T>(job: () => Promise<T>): Promise<T>;
}

interface Edit {
  path: string;
  text: Buffer;
  before: Values;
  after: Values;
  /** Set if the edit removes a remote or a submodule. */
  formerUrls?: Map<string, string[]>;
  /** The URLs that change. Empty if none does. */
  diff: string;
}

export async function syncConfig(
  { installation, audit, holdChange, inOrder }: Parts,
  barrel: Barrel,
  repository: Repository,
  { command, files }: SyncRequest,
  signal: AbortSignal,
): Promise<void> {
  const { name } = barrel.running;
  const subjectOf = ({ path }: Edit): string => relative(repository.root, path);
  /** Returns the edits instead, if they change URLs in another way than `approved`. */
  const write = async (approved: string): Promise<Edit[] | undefined> => {
    const edits: Edit[] = [];
    for (const file of files) edits.push(await planEdit(installation, barrel, repository, file));
    if (![approved, ''].includes(diffOf(edits))) return edits;
    const needed = edits.filter(({ before, after }) => changesBetween(before, after).size > 0);
    const rewrites: Rewrite[] = [];
    for (const { path, text, before, after } of needed)
      rewrites.push({ path, before: text, after: await editedConfig(installation, text, before, after) });
    signal.throwIfAborted();
    for (const { path, formerUrls } of needed) if (formerUrls) saveFormerUrls(installation, path, formerUrls);
    rewriteConfigs(rewrites);
    for (const edit of needed) {
      const reason = [...changesBetween(edit.before, edit.after).keys()].join(', ').slice(0, 500);
      audit.event({ event: 'git-config', barrel: name, url: subjectOf(edit), reason, by: 'policy' });
    }
    return undefined;
  };

  const held = await inOrder(() => write(''));
  if (!held) return;
  const subject = subjectOf(held.find(({ diff }) => diff)!);
  if (!(await holdChange(name, { subject, facts: [['Command', command]], diff: diffOf(held) }, signal)))
    throw new UserError('The user did not approve the new URL. Add a remote with another name, or ask them.');
  if (await inOrder(() => write(diffOf(held))))
    throw new UserError('The URL has just been changed by someone else. Try again.');
}

const diffOf = (edits: Edit[]): string => edits.map(({ diff }) => diff).join('');

async function planEdit(
  installation: Installation,
  barrel: Barrel,
  repository: Repository,
  { path, changes }: SyncRequest['files'][number],
): Promise<Edit> {
  const text = readConfig(path);
  const isShared = [repository.common, repository.gitFolder].some((folder) => !relative(folder, path).includes('/'));
  const [before, settings] = await Promise.all([
    readValues(text),
    isShared ? readSettings(repository.root) : readSettings('/', [path]),
  ]);
  const elsewhere: Values = new Map();
  for (const { origin, key, value } of settings)
    if (canonical(origin) !== path) elsewhere.set(key, [...(elsewhere.get(key) ?? []), value]);

  const writable = barrel.record.mounts.filter((mount) => mount.writable).map(({ source }) => source);
  const unsafe = [...writable, repository.root, canonical(installation.home)];
  const isSafePath = (local: string): boolean =>
    (isShared || local.startsWith('/')) && staysOutOf(unsafe, repository.root, local);
  const after = withChanges(before, sharedChanges(before, new Map(changes), { isSafePath, elsewhere }));

  const [urls, newUrls] = [urlsOf(elsewhere, before), urlsOf(elsewhere, after)];
  const known = new Map([...readFormerUrls(installation, path), ...urls]);
  const lines = [...newUrls]
    .filter(([section, now]) => known.has(section) && !sameValues(known.get(section), now))
    .flatMap(([section, now]) => [...known.get(section)!.map((line) => `-${line}`), ...now.map((line) => `+${line}`)]);
  const diff = lines.length > 0 ? [`diff ${relative(repository.root, path)}`, ...lines, ''].join('\n') : '';
  const removes = [...urls.keys()].some((section) => !newUrls.has(section));
  const formerUrls = removes ? new Map([...known].filter(([section]) => !newUrls.has(section))) : undefined;
  return { path, text, before, after, formerUrls, diff };
}
