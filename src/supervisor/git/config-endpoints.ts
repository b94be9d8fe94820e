/** The bridge routes by which a barrel's own git config is set up, and its harmless settings reach the host. */
import * as z from 'zod';
import { jsonEndpoint, type Endpoint } from '../../../bridge/json-endpoint.ts';
import { KeyedLock } from '../../async/keyed-lock.ts';
import type { Audit } from '../../audit/writer.ts';
import { ownConfigFiles } from '../../barrels/git-files.ts';
import type { Installation } from '../../config/installation.ts';
import { UserError } from '../../errors.ts';
import {
  CONFIG_ROUTES,
  type LinkRequest,
  type RemoveRequest,
  type SyncReply,
  type SyncRequest,
} from '../../protocol/git-config.ts';
import type { Runtime } from '../../runtime/runtime.ts';
import { tryStat } from '../../workspace/links.ts';
import type { Barrel } from '../fleet/barrel.ts';
import type { Fleet } from '../fleet/fleet.ts';
import { barrelNamed } from '../fleet/select.ts';
import { readConfig } from './config-file.ts';
import { syncConfig } from './config-sync.ts';
import type { HoldChange } from './hold-change.ts';
import { requireWritable } from './read-only.ts';
import { removePointers } from './remove-pointers.ts';

export interface ConfigParts {
  installation: Installation;
  runtime: Runtime;
  audit: Audit;
  fleet: Pick<Fleet, 'named' | 'guardAgain'>;
  holdChange: HoldChange;
}

const MAX_REQUEST_BYTES = 1024 * 1024;
const MAX_FILES = 1000;
/** Each is one run of git. */
const MAX_VALUES = 5000;

const path = z.string().max(4096);
const isDistinct = (files: { path: string }[]): boolean => new Set(files.map((one) => one.path)).size === files.length;

const linkSchema: z.ZodType<LinkRequest> = z.object({
  pid: z.int().positive(),
  links: z
    .array(z.object({ path, descriptor: z.int().nonnegative() }))
    .max(MAX_FILES)
    .refine(isDistinct),
});

const syncSchema: z.ZodType<SyncRequest> = z.object({
  command: z.string().max(1000),
  files: z
    .array(z.object({ path, changes: z.array(z.tuple([z.string(), z.array(z.string())])) }))
    .max(MAX_FILES)
    .refine(isDistinct)
    .refine((files) => files.flatMap(({ changes }) => changes).flat(2).length <= MAX_VALUES, 'too many settings'),
});

const removeSchema: z.ZodType<RemoveRequest> = z.object({
  pointers: z.array(path).min(1).max(MAX_FILES),
  dryRun: z.boolean(),
});

/** Throws unless each path is a config file that this barrel has read-only. */
function checkFiles({ guard }: Barrel, files: { path: string }[]): void {
  const own = guard.view ? ownConfigFiles(guard.view) : [];
  const other = files.find((file) => !own.includes(file.path) || !guard.isMounted(file.path));
  if (other) throw new UserError(`${other.path} is not a git config file of this workspace.`);
}

export function configEndpoints(parts: ConfigParts): [path: string, endpoint: Endpoint][] {
  const { fleet } = parts;
  const lock = new KeyedLock();

  const link = async (barrel: Barrel, { pid, links }: LinkRequest): Promise<object> => {
    checkFiles(barrel, links);
    const mounts = links.map((one) => ({ source: `/proc/${pid}/fd/${one.descriptor}`, target: one.path }));
    await barrel.guard.mountLinks(mounts);
    return {};
  };

  const sync = async (barrel: Barrel, request: SyncRequest, signal: AbortSignal): Promise<SyncReply> => {
    checkFiles(barrel, request.files);
    if (request.files.some(({ changes }) => changes.length > 0)) requireWritable(barrel);
    const repository = barrel.guard.view?.plan?.repository;
    if (!repository) throw new UserError('This workspace has no repository that Cooper guards.');
    const inOrder = <T>(job: () => Promise<T>): Promise<T> => lock.withLock(repository.common, job);
    await syncConfig({ ...parts, inOrder }, barrel, repository, request, signal);
    const view = barrel.guard.view!;
    // The version is taken first, so that a change in between is fetched again.
    const version = barrel.guard.writeGitFiles();
    const present = ownConfigFiles(view).filter((file) => tryStat(file));
    return { version, files: Object.fromEntries(present.map((file) => [file, readConfig(file).toString('base64')])) };
  };

  const remove = async (barrel: Barrel, request: RemoveRequest): Promise<object> => {
    removePointers(requireWritable(barrel).guard, request);
    if (request.dryRun) return {};
    const url = request.pointers[0]!;
    parts.audit.event({ event: 'git-config', barrel: barrel.running.name, url, reason: 'deleted', by: 'policy' });
    await fleet.guardAgain(barrel);
    return {};
  };

  const route = <T>(schema: z.ZodType<T>, handle: (barrel: Barrel, body: T, signal: AbortSignal) => Promise<object>) =>
    jsonEndpoint(schema, MAX_REQUEST_BYTES, ({ name }, body, signal) => handle(barrelNamed(fleet, name), body, signal));
  return [
    [CONFIG_ROUTES.link, route(linkSchema, link)],
    [CONFIG_ROUTES.sync, route(syncSchema, sync)],
    [CONFIG_ROUTES.remove, route(removeSchema, remove)],
    [CONFIG_ROUTES.guard, route(z.object({}), (barrel) => fleet.guardAgain(barrel).then(() => ({})))],
  ];
}
