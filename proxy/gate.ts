/** Decides one request: by the policy where it can, else by asking the user. */
import { LIMITS } from '../src/protocol/limits.ts';
import type { HeldRequest } from '../src/protocol/link.ts';
import { looksLikeKey, maskHeaders } from '../src/protocol/masking.ts';
import type { Question, Ruling } from '../src/protocol/policy.ts';
import { Body } from './body.ts';
import { looksLikeMcp, mcpCalls } from './mcp.ts';
import { headerValues, type ClientRequest } from './message.ts';
import type { Answer } from './queue.ts';
import type { ProxyState } from './state.ts';
import { urlOf, type Target } from './target.ts';

const PREVIEW_WAIT_MS = 300;
const INSPECT_WAIT_MS = 10_000;

export interface Passage {
  answer: Answer;
  /** Set when the body was read for the decision. */
  body?: Body;
  mcp?: string[];
  /** A rule's path allowed it, so the origin must get the path that the rule saw. */
  byPath?: boolean;
}

export const LOCKED: Answer = { allow: false, reason: 'locked', by: 'policy' };

export function answerOf({ action, rule, grant }: Ruling): Answer {
  return { allow: action === 'allow', reason: rule?.kind ?? 'grant', by: 'policy', rule: rule?.id ?? grant?.id };
}

/** Returns at once, with no promise, for the common request that a rule covers. */
export function admit(
  state: ProxyState,
  request: ClientRequest,
  target: Target,
  gone: () => Promise<void>,
): Passage | Promise<Passage> {
  const { barrel } = request.connection;
  if (state.locked) return { answer: LOCKED };
  const question: Question = {
    barrel,
    method: request.method,
    host: target.host,
    port: target.port,
    path: target.path,
  };
  const needsMcp = state.policy.needsMcp(question);
  // Calls over a WebSocket are never seen.
  if (needsMcp && request.protocol === 'websocket') question.mcp = 'unreadable';
  const isLogin = state.credentials.issuesTokens(target);

  const judge = (body?: Body, login?: string): Passage | Promise<Passage> => {
    const ruling = state.policy.decide(question);
    const mcp =
      Array.isArray(question.mcp) && question.mcp.length > 0 ? question.mcp.slice(0, 20).map(shorten) : undefined;
    const foreign = ruling.action === 'deny' ? [] : state.credentials.foreign(barrel, target, request.headers, login);
    if (ruling.action !== 'ask' && foreign.length === 0) {
      return { answer: answerOf(ruling), body, mcp, byPath: ruling.rule?.path !== undefined };
    }
    if (state.upstream.refusesOutright(target, state.policy.namesHost(barrel, target))) {
      return { answer: { allow: false, reason: 'address', by: 'policy' }, body };
    }
    const held = body ?? (request.body && new Body(request.body));
    const extra = {
      mcp,
      rule: ruling.action === 'ask' ? ruling.rule?.id : undefined,
      foreign: foreign.length ? foreign : undefined,
    };
    const describe = async (): Promise<HeldRequest> => ({
      ...(await describeRequest(request, target, held)),
      ...extra,
    });
    return state.queue.hold(barrel, describe, gone()).then((answer) => {
      // The policy may have changed while the request waited.
      const now = state.policy.decide(question);
      const overruled = answer.allow && now.action === 'deny';
      return { answer: overruled ? { ...answerOf(now), held: answer.held } : answer, body: held, mcp };
    });
  };

  if (!request.body || !(needsMcp || isLogin || looksLikeMcp(request.headers))) return judge();
  const body = new Body(request.body);
  return body.fill(LIMITS.inspectedBodyBytes, needsMcp || isLogin ? INSPECT_WAIT_MS : PREVIEW_WAIT_MS).then(() => {
    const whole = body.complete && body.size <= LIMITS.inspectedBodyBytes;
    const bytes = whole ? body.decoded(encodingOf(request), LIMITS.inspectedBodyBytes) : undefined;
    question.mcp = bytes ? mcpCalls(bytes) : 'unreadable';
    // A login that cannot be read counts as one with an unknown code.
    const login = isLogin ? (bytes?.toString() ?? `code=${crypto.randomUUID()}`) : undefined;
    return state.locked ? { answer: LOCKED, body } : judge(body, login);
  });
}

const shorten = (name: string): string => name.slice(0, 128);

const encodingOf = (request: ClientRequest): string | undefined =>
  headerValues(request.headers, 'content-encoding').join().toLowerCase() || undefined;

async function describeRequest(request: ClientRequest, target: Target, body?: Body): Promise<HeldRequest> {
  await body?.fill(LIMITS.previewBytes * 4, PREVIEW_WAIT_MS);
  const decoded = body?.decoded(encodingOf(request), LIMITS.inspectedBodyBytes);
  const bytes = decoded ?? body?.decoded(undefined, LIMITS.inspectedBodyBytes) ?? Buffer.alloc(0);
  const declared = headerValues(request.headers, 'content-length')[0];
  const url = urlOf(target);
  const unescaped = `${url} ${bytes.toString('latin1')}`.replace(/%([0-9a-f]{2})/gi, (_escape, hex: string) =>
    String.fromCharCode(parseInt(hex, 16)),
  );
  return {
    barrel: request.connection.barrel.name,
    method: request.method,
    url,
    host: target.host,
    port: target.port,
    headers: maskHeaders(request.headers),
    bodyPreview: bytes.toString('utf8', 0, LIMITS.previewBytes),
    bodyBytes: declared ? Number(declared) : (body?.size ?? 0),
    bodySizeKnown: !body || body.complete || declared !== undefined,
    bodyShownWhole: !body || (body.complete && bytes.length <= LIMITS.previewBytes),
    carriesKey: looksLikeKey(unescaped),
  };
}
