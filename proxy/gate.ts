/** Decides one request: by the policy where it can, else by asking the user. */
import { LIMITS } from '../src/protocol/limits.ts';
import type { HeldRequest } from '../src/protocol/link.ts';
import type { PolicyRequest, PolicyDecision } from '../src/policy/policy.ts';
import { Body } from './body.ts';
import { isUtf8, looksLikeMcp, mcpCalls } from './mcp.ts';
import { encodingOf, headerValues, type ClientRequest } from './message.ts';
import { PREVIEW_WAIT_MS, previewOf } from './preview.ts';
import type { Answer } from './queue.ts';
import type { ProxyState } from './state.ts';
import type { Target } from './target.ts';

const INSPECT_WAIT_MS = 10_000;
const OVERRIDE_HEADERS = ['x-http-method-override', 'x-http-method', 'x-method-override'];

export interface Passage {
  answer: Answer;
  /** Set when the body was read for the decision. */
  body?: Body;
  mcp?: string[];
}

/** A request, and what has been found out about it. */
interface Case {
  request: ClientRequest;
  target: Target;
  question: PolicyRequest;
  gone(): Promise<void>;
  body?: Body;
  /** At a token endpoint: the body, or null if it cannot be read. */
  login?: string | null;
}

export const LOCKED: Answer = { allow: false, reason: 'locked', by: 'policy' };

export function answerOf({ action, rule, grant }: PolicyDecision): Answer {
  return { allow: action === 'allow', reason: rule?.kind ?? 'grant', by: 'policy', rule: rule?.id ?? grant?.id };
}

/** Returns at once, with no promise, for the common request that a rule covers. */
export function admit(
  state: ProxyState,
  request: ClientRequest,
  target: Target,
  gone: () => Promise<void>,
): Passage | Promise<Passage> {
  const { connection, method, headers } = request;
  const { host, port, path } = target;
  const question: PolicyRequest = {
    barrel: connection.barrel,
    method,
    host,
    port,
    path,
    overrides: overridesIn(headers),
  };
  const needsMcp = state.policy.needsMcp(question);
  // Calls over a WebSocket are never seen.
  if (needsMcp && request.protocol === 'websocket') question.mcp = 'unreadable';
  const isLogin = state.credentials.issuesTokens(target);
  const found: Case = { request, target, question, gone, login: isLogin ? '' : undefined };
  if (!request.body || !(needsMcp || isLogin || looksLikeMcp(headers))) return judge(state, found);

  const body = new Body(request.body, connection.barrel);
  return body.fill(LIMITS.inspectedBodyBytes, needsMcp || isLogin ? INSPECT_WAIT_MS : PREVIEW_WAIT_MS).then(() => {
    const readable = body.complete && body.size <= LIMITS.inspectedBodyBytes && isUtf8(headers);
    const bytes = readable ? body.decoded(encodingOf(headers), LIMITS.inspectedBodyBytes) : undefined;
    question.mcp = bytes ? mcpCalls(bytes) : 'unreadable';
    return judge(state, { ...found, body, login: isLogin ? (bytes?.toString() ?? null) : undefined });
  });
}

function judge(state: ProxyState, found: Case): Passage | Promise<Passage> {
  const { request, target, question, body } = found;
  const { barrel } = request.connection;
  if (state.locked) return { answer: LOCKED, body };
  const ruling = state.policy.decide(question);
  const mcp = shownCalls(question);
  const foreign =
    ruling.action === 'deny' ? [] : state.credentials.foreign(barrel, target, request.headers, found.login);
  if (ruling.action !== 'ask' && foreign.length === 0) return { answer: answerOf(ruling), body, mcp };
  if (state.upstream.refusesOutright(target, state.policy.namesHost(barrel, target))) {
    return { answer: { allow: false, reason: 'address', by: 'policy' }, body };
  }
  const rule = ruling.action === 'ask' ? ruling.rule?.id : undefined;
  return hold(state, found, { mcp, rule, foreign: foreign.length > 0 ? foreign : undefined });
}

async function hold(state: ProxyState, found: Case, why: Partial<HeldRequest>): Promise<Passage> {
  const { request, target, question } = found;
  const { barrel } = request.connection;
  const body = found.body ?? (request.body && new Body(request.body, barrel));
  const describe = async (): Promise<HeldRequest> => ({ ...(await previewOf(request, target, body)), ...why });
  const answer = await state.queue.hold(barrel, describe, found.gone());
  // The policy may have changed while the request waited.
  const now = state.policy.decide(question);
  const overruled = answer.allow && now.action === 'deny';
  return { answer: overruled ? { ...answerOf(now), held: answer.held } : answer, body, mcp: why.mcp };
}

function shownCalls({ mcp }: PolicyRequest): string[] | undefined {
  return Array.isArray(mcp) && mcp.length > 0 ? mcp.slice(0, 20).map((name) => name.slice(0, 128)) : undefined;
}

function overridesIn(headers: string[]): string[] | undefined {
  let methods: Set<string> | undefined;
  for (const name of OVERRIDE_HEADERS) {
    for (const value of headerValues(headers, name)) (methods ??= new Set()).add(value.toUpperCase());
  }
  return methods && [...methods];
}
