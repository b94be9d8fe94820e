/**
 * A git host may keep the content of LFS files elsewhere, as GitHub does in S3. Its response to a batch request names
 * the requests that git-lfs must then make, and the rule that allowed the batch allows exactly those.
 */
import { gunzipSync } from 'node:zlib';
import * as z from 'zod';
import type { PolicyDecision, PolicyRequest } from '../src/policy/policy.ts';
import { LIMITS } from '../src/protocol/limits.ts';
import type { Barrel } from './barrel.ts';
import { encodingOf, headerValues, type ClientRequest, type Reply } from './message.ts';
import { goesTo } from './secrets.ts';
import type { ProxyState } from './state.ts';
import { urlOf, type Target } from './target.ts';

const BATCH_PATH = '/info/lfs/objects/batch';
const METHODS = { upload: 'PUT', verify: 'POST', download: 'GET' };
const LIFETIME_MS = 60 * 60_000;
/** git-lfs asks for 100 objects at a time, with two requests for each. */
const MAX_PER_BARREL = 2000;
const MAX_TEXT = 8192;

const action = z.object({
  href: z.url().max(MAX_TEXT),
  header: z.record(z.string(), z.string().max(MAX_TEXT)).nullish(),
});
const batchSchema = z.object({
  objects: z.array(
    z.object({ actions: z.object({ upload: action, verify: action, download: action }).partial().nullish() }),
  ),
});

interface Transfer {
  batch: PolicyRequest;
  /** The origin, as a secret is matched with it. */
  origin: Target;
  authorization: string;
  expires: number;
}

type State = Pick<ProxyState, 'policy'>;

/** By method and URL. */
const transfers = new WeakMap<Barrel, Map<string, Transfer>>();

/** Only a host that the user has set up for git, by `git_refs` or a secret, may name other hosts. An approval never does. */
function decideBatch(
  { policy }: State,
  barrel: Barrel,
  batch: PolicyRequest,
  origin: Target,
): PolicyDecision | undefined {
  const decision = policy.decide(batch);
  if (decision.action !== 'allow' || !decision.rule) return undefined;
  const isForGit =
    policy.contentRules(batch).some(({ action, gitRefs }) => action === 'allow' && gitRefs) ||
    barrel.secrets.some((secret) => goesTo(secret, origin));
  return isForGit ? decision : undefined;
}

/** The reply to which the origin's response must go: `reply` itself, unless this is a batch request. */
export function watchLfsBatch(state: State, request: ClientRequest, target: Target, reply: Reply): Reply {
  const { method, connection } = request;
  const { scheme, host, port, path } = target;
  if (method !== 'POST' || scheme !== 'https' || !path.endsWith(BATCH_PATH)) return reply;
  const batch = { barrel: connection.barrel, method, host, port, path };
  if (!decideBatch(state, connection.barrel, batch, target)) return reply;
  const chunks: Buffer[] = [];
  let [size, isSuccess, encoding] = [0, false, ''];
  return {
    head(status, text, headers, last) {
      [isSuccess, encoding] = [status === 200, encodingOf(headers)];
      reply.head(status, text, headers, last);
    },
    write(chunk) {
      if ((size += chunk.length) <= LIMITS.inspectedBodyBytes) chunks.push(Buffer.from(chunk));
      return reply.write(chunk);
    },
    end(trailers) {
      if (isSuccess)
        remember(connection.barrel, readObjects(Buffer.concat(chunks), encoding), { batch, origin: target });
      reply.end(trailers);
    },
    abort: () => reply.abort(),
    onDrain: (listener) => reply.onDrain(listener),
    onClose: (listener) => reply.onClose(listener),
  };
}

type Objects = z.infer<typeof batchSchema>['objects'];

function readObjects(body: Buffer, encoding: string): Objects {
  try {
    const text = encoding === 'gzip' ? gunzipSync(body, { maxOutputLength: LIMITS.inspectedBodyBytes }) : body;
    return batchSchema.parse(JSON.parse(text.toString())).objects;
  } catch {
    // It then allows nothing, so the transfers are held.
    return [];
  }
}

function remember(barrel: Barrel, objects: Objects, source: Pick<Transfer, 'batch' | 'origin'>): void {
  const known = transfers.get(barrel) ?? new Map<string, Transfer>();
  transfers.set(barrel, known);
  for (const { actions } of objects)
    for (const [name, { href, header }] of Object.entries(actions ?? {})) {
      const { protocol, origin, pathname, search } = new URL(href);
      if (protocol !== 'https:') continue;
      const key = `${METHODS[name as keyof typeof METHODS]} ${origin}${pathname}${search}`;
      const authorization = headerValues(Object.entries(header ?? {}).flat(), 'authorization').join();
      known.delete(key);
      known.set(key, { ...source, authorization, expires: Date.now() + LIFETIME_MS });
      if (known.size > MAX_PER_BARREL) known.delete(known.keys().next().value!);
    }
}

/**
 * The batch's decision, if this is one of its transfers, with the credential that the git host gave. `own` is the
 * policy's decision on the transfer itself: a rule that denies it or asks still counts.
 */
export function decideLfsTransfer(
  state: State,
  { connection, method, headers }: ClientRequest,
  target: Target,
  own: PolicyDecision,
): PolicyDecision | undefined {
  const transfer = transfers.get(connection.barrel)?.get(`${method} ${urlOf(target)}`);
  if (!transfer || transfer.expires < Date.now()) return undefined;
  if (headerValues(headers, 'authorization').join() !== transfer.authorization) return undefined;
  if (own.action === 'deny' || (own.action === 'ask' && own.rule)) return undefined;
  const ofBatch = decideBatch(state, connection.barrel, transfer.batch, transfer.origin);
  return ofBatch && own.action === 'allow' ? own : ofBatch;
}
