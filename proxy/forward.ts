/** Sends an allowed request to its origin, with its secrets put in, and streams the response back. */
import type { Readable } from 'node:stream';
import { resolveDots } from '../src/policy/path.ts';
import { needsAwsSignature } from './aws/key-id.ts';
import { sendSigned } from './aws/send.ts';
import { watchLfsBatch } from './lfs.ts';
import { HOP_HEADERS, withoutHeaders, type ClientRequest, type Reply } from './message.ts';
import { Relay } from './relay.ts';
import { sendRenewing } from './renewal/send.ts';
import { Scrubber } from './scrubber.ts';
import { injectSecrets, secretsFor } from './secrets.ts';
import type { ProxyState } from './state.ts';
import type { Target } from './target.ts';
import { holdMessageOverBudget } from './turns/budget.ts';
import { HttpTurn } from './turns/http-turn.ts';
import { WebSocketTurns } from './turns/websocket-turns.ts';
import type { OutgoingRequest } from './upstream/transport.ts';

// A response that Cooper must inspect is requested uncompressed.
const HOP_AND_COMPRESSION = new Set([...HOP_HEADERS, 'accept-encoding', 'sec-websocket-extensions']);

export interface AllowedRequest {
  request: ClientRequest;
  reply: Reply;
  target: Target;
  body?: Readable;
  /** It goes back into the barrel, and so gets no secret. */
  staysInBarrel: boolean;
  /** It asks the barrel's provider for a model's response. */
  isTurn: boolean;
  /** An open profile allowed it, and no rule, so even a host that the settings name must have a public address. */
  publicOnly: boolean;
  /** Takes the response of a login, in place of `reply`. */
  interceptor?: Reply;
  onOutcome(status: number, error?: string, responseHeaders?: string[]): void;
  /** Called only before the response has begun. */
  onFailure(error: Error): void;
}

/** Returns the relay, by which the request can be cancelled. */
export function forward(state: ProxyState, allowed: AllowedRequest): Relay {
  const { request, reply, target, body, staysInBarrel, isTurn, interceptor } = allowed;
  const { barrel } = request.connection;
  const secrets = staysInBarrel ? [] : secretsFor(barrel.secrets, target);
  const isLogin = interceptor !== undefined || state.credentials.mayIssueTokens(target);
  const signs = !staysInBarrel && needsAwsSignature(barrel.secrets, target, request.headers);
  const inspectsResponse = secrets.length > 0 || isLogin || signs || isTurn;
  const headers = withoutHeaders(request.headers, inspectsResponse ? HOP_AND_COMPRESSION : HOP_HEADERS);
  if (inspectsResponse) headers.push('Accept-Encoding', 'identity');
  const renews = signs || secrets.some((secret) => secret.renewal);
  const scrubber =
    signs || secrets.length > 0 ? new Scrubber(renews ? [] : injectSecrets(headers, secrets)) : undefined;
  const isWebSocket = request.protocol === 'websocket';
  const turn = isTurn && !isWebSocket ? new HttpTurn(state.turns, request, target.path, reply) : undefined;
  turn?.watch(body);
  const relay = new Relay(interceptor ?? turn ?? watchLfsBatch(state, request, target, reply), {
    scrubber,
    onBody: isLogin ? (text) => interceptor || state.credentials.recordIssuedTokens(barrel, text) : undefined,
    onHead: (status, responseHeaders) => allowed.onOutcome(status, undefined, responseHeaders),
    onFailure: (error) => (turn?.fail(), allowed.onFailure(error)),
    watchSocket: isTurn
      ? (origin) =>
          new WebSocketTurns(origin, {
            path: target.path,
            start: (side) => state.turns.start(barrel.name, side),
            refusal: (closed) => (barrel.hasBudget ? holdMessageOverBudget(state, request, target, closed) : undefined),
          })
      : undefined,
  });
  const outgoing: OutgoingRequest = {
    origin: target,
    privateAllowed: !allowed.publicOnly && state.policy.allowsPrivateAddress(barrel, target),
    protocol: request.protocol,
    method: request.method,
    authority: target.authority,
    path: (state.policy.hasPathRules(target.host) ? resolveDots(target.path) : target.path) + target.query,
    headers,
    body,
    trailers: request.trailers,
  };
  if (renews && scrubber) {
    const forwarding = { state, request, reply, target, outgoing, relay, scrubber };
    if (signs) sendSigned(forwarding, allowed.onOutcome);
    else sendRenewing(forwarding, secrets);
  } else (staysInBarrel ? state.loopback.poolOf(barrel) : state.transportTo(barrel, target)).send(outgoing, relay);
  return relay;
}
