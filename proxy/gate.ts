/** Decides one request: by the policy where it can, else by asking the user. */
import { LIMITS } from '../src/protocol/limits.ts';
import type { HeldRequest } from '../src/protocol/link.ts';
import type { PolicyRequest, PolicyDecision } from '../src/policy/policy.ts';
import type { ShownContent } from '../src/protocol/request-content.ts';
import type { OverBudget } from '../src/protocol/turn.ts';
import { Body } from './body.ts';
import { contentToRead, readContent, shownContent, wholeText } from './content/content.ts';
import { decideLfsTransfer } from './lfs.ts';
import { headerValues, type ClientRequest } from './message.ts';
import { PREVIEW_WAIT_MS, previewOf } from './preview.ts';
import type { FinalVerdict } from './hold-queue.ts';
import type { ProxyState } from './state.ts';
import type { Target } from './target.ts';
import { BUDGET_SPENT } from './turns/budget.ts';

const INSPECT_WAIT_MS = 10_000;
const OVERRIDE_HEADERS = ['x-http-method-override', 'x-http-method', 'x-method-override'];

export interface Admission {
  verdict: FinalVerdict;
  /** Set when the body was read for the decision. */
  body?: Body;
  content?: ShownContent;
  /** What to add to a refusal. */
  detail?: string;
}

interface Applicant {
  request: ClientRequest;
  target: Target;
  /** It asks the barrel's provider for a model's response. */
  isTurn: boolean;
  disconnected(): Promise<void>;
}

/** A request, and what was read from it for the decision. */
interface InspectedRequest extends Applicant {
  policyRequest: PolicyRequest;
  body?: Body;
  /** At a token endpoint: the body, or null if it cannot be read. */
  login?: string | null;
  budget?: OverBudget;
}

export const LOCKED: FinalVerdict = { allow: false, reason: 'locked', by: 'policy' };

export function verdictOf({ action, rule, grant, profile }: PolicyDecision): FinalVerdict {
  if (profile) return { allow: action === 'allow', reason: 'profile', by: 'policy', rule: `profile ${profile}` };
  return { allow: action === 'allow', reason: rule?.kind ?? 'grant', by: 'policy', rule: rule?.id ?? grant?.id };
}

/** Returns at once, with no promise, for the common request that a rule covers. */
export function admit(state: ProxyState, applicant: Applicant): Admission | Promise<Admission> {
  const { connection, protocol } = applicant.request;
  const { name, hasBudget } = connection.barrel;
  if (!applicant.isTurn || !hasBudget || protocol === 'websocket') return inspect(state, applicant);
  return state.turns.overBudget(name).then((budget) => inspect(state, applicant, budget));
}

function inspect(state: ProxyState, applicant: Applicant, budget?: OverBudget): Admission | Promise<Admission> {
  const { request, target, isTurn, disconnected } = applicant;
  const { connection, method, headers } = request;
  const { host, port, path } = target;
  const policyRequest: PolicyRequest = {
    barrel: connection.barrel,
    method,
    host,
    port,
    path,
    overrides: overridesIn(headers),
  };
  const wanted = contentToRead(state.policy, policyRequest, request);
  const isLogin = state.credentials.issuesTokens(target);
  const login = isLogin ? '' : undefined;
  const inspected: InspectedRequest = { request, target, isTurn, disconnected, policyRequest, login, budget };
  if (wanted && !request.body) Object.assign(policyRequest, readContent(wanted, request, target));
  if (!request.body || !(wanted || isLogin)) return decide(state, inspected);

  const body = new Body(request.body, connection.barrel);
  return body
    .fill(LIMITS.inspectedBodyBytes, wanted?.decides || isLogin ? INSPECT_WAIT_MS : PREVIEW_WAIT_MS)
    .then(() => {
      if (wanted) Object.assign(policyRequest, readContent(wanted, request, target, body));
      return decide(state, {
        ...inspected,
        body,
        login: isLogin ? (wholeText(request, body)?.toString() ?? null) : undefined,
      });
    });
}

function decide(state: ProxyState, inspected: InspectedRequest): Admission | Promise<Admission> {
  const { request, target, policyRequest, body, budget } = inspected;
  const { barrel } = request.connection;
  if (state.locked) return { verdict: LOCKED, body };
  const policyDecision = state.policy.decide(policyRequest);
  const { action } = policyDecision;
  const content = shownContent(policyRequest);
  const ofBatch = decideLfsTransfer(state, request, target, policyDecision);
  if (ofBatch) return { verdict: verdictOf(ofBatch), body, content };
  const foreign =
    action === 'deny' ? [] : state.credentials.foreignFingerprints(barrel, target, request.headers, inspected.login);
  if (action === 'deny' || (action === 'allow' && foreign.length === 0 && !budget))
    return { verdict: verdictOf(policyDecision), body, content };
  // A model on the host's loopback is no address that could be dialled, but it can be over its budget.
  const isOnlyOverBudget = action === 'allow' && foreign.length === 0;
  if (!isOnlyOverBudget && state.upstream.isUnreachable(target, state.policy.allowsPrivateAddress(barrel, target))) {
    return { verdict: { allow: false, reason: 'address', by: 'policy' }, body };
  }
  const rule = action === 'ask' ? policyDecision.rule?.id : undefined;
  return hold(state, inspected, content, {
    rule,
    foreign: foreign.length > 0 ? foreign : undefined,
    budget: budget && { ...budget, isOnlyReason: isOnlyOverBudget },
  });
}

async function hold(
  state: ProxyState,
  inspected: InspectedRequest,
  content: ShownContent | undefined,
  reasons: Pick<HeldRequest, 'rule' | 'foreign' | 'budget'>,
): Promise<Admission> {
  const { request, target, policyRequest } = inspected;
  const { barrel } = request.connection;
  const body = inspected.body ?? (request.body && new Body(request.body, barrel));
  const describe = async (): Promise<HeldRequest> => ({
    ...(await previewOf(request, target, body)),
    ...content,
    ...reasons,
  });
  const verdict = await state.queue.hold(barrel, describe, inspected.disconnected());
  // The policy may have changed while the request waited.
  const current = state.policy.decide(policyRequest);
  const nowDenied = verdict.allow && current.action === 'deny';
  return {
    verdict: nowDenied ? { ...verdictOf(current), held: verdict.held } : verdict,
    body,
    content,
    detail: reasons.budget && BUDGET_SPENT,
  };
}

function overridesIn(headers: string[]): string[] | undefined {
  let methods: Set<string> | undefined;
  for (const name of OVERRIDE_HEADERS) {
    for (const value of headerValues(headers, name)) (methods ??= new Set()).add(value.toUpperCase());
  }
  return methods && [...methods];
}
