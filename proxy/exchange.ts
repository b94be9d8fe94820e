/** One request from start to finish: check its target, get a decision, send it on, record what happened. */
import { LIMITS } from '../src/protocol/limits.ts';
import { resolveDots } from '../src/policy/path.ts';
import { admit, LOCKED, type Passage } from './gate.ts';
import { HOP_HEADERS, withoutHeaders, type ClientRequest, type Reply } from './message.ts';
import type { Answer } from './queue.ts';
import { refuse, reportFailure, statusFor } from './refusal.ts';
import { Relay } from './relay.ts';
import { Scrubber } from './scrubber.ts';
import { injectSecrets, secretsFor } from './secrets.ts';
import type { ProxyState } from './state.ts';
import { readTarget, urlOf, type Target } from './target.ts';
import { AddressRefused, describeFailure } from './upstream/dial.ts';

// An answer that Cooper must read has to come uncompressed.
const HOP_AND_COMPRESSION = new Set([...HOP_HEADERS, 'accept-encoding', 'sec-websocket-extensions']);

export function serveRequest(state: ProxyState, request: ClientRequest, reply: Reply): void {
  const { barrel } = request.connection;
  // Refusals wait their turn too, so a barrel that does not wait for them loses its connections.
  if (Math.max(barrel.requests, barrel.turns.waiting) >= 2 * LIMITS.requestsPerBarrel) return reply.abort();
  const exchange = new Exchange(state, request, reply);
  barrel.turns.take(() => exchange.guarded(() => exchange.begin()));
}

class Exchange {
  readonly #started = Date.now();
  readonly #overLimit: boolean;
  #url: string;
  #passage?: Passage;
  #relay?: Relay;
  #recorded = false;
  #closed = false;
  #onGone?: () => void;

  constructor(
    private readonly state: ProxyState,
    private readonly request: ClientRequest,
    private readonly reply: Reply,
  ) {
    const { barrel } = request.connection;
    this.#url = request.target;
    this.#overLimit = ++barrel.requests > LIMITS.requestsPerBarrel;
    reply.onClose(() => {
      barrel.requests--;
      this.#closed = true;
      this.#onGone?.();
      this.#relay?.cancel();
      if (this.#relay) this.#record(null, 'The client left before the answer.');
    });
  }

  guarded(step: () => void): void {
    try {
      step();
    } catch (error) {
      this.#abort(error);
    }
  }

  /** An unexpected error fails closed: the request is not forwarded. */
  #abort(error: unknown): void {
    console.error(error);
    this.reply.abort();
  }

  begin(): void {
    const { target: connected } = this.request.connection;
    const target = readTarget(this.request);
    if ('reason' in target) {
      if (connected && this.#url.startsWith('/')) this.#url = `https://${connected.host}${this.#url}`;
      this.#url = this.#url.replace(/^(\w+:\/\/)[^/]*@/, '$1***@');
      return this.#refuse({ allow: false, reason: target.reason, by: 'policy' }, target.detail);
    }
    this.#url = urlOf(target);
    if (this.#overLimit) {
      return this.#refuse({ allow: false, reason: 'limit', by: 'policy' }, 'Too many requests are open at once.');
    }
    const gone = (): Promise<void> =>
      this.#closed ? Promise.resolve() : new Promise((resolve) => (this.#onGone = resolve));
    const passage = admit(this.state, this.request, target, gone);
    if (!(passage instanceof Promise)) return this.#proceed(target, passage);
    passage.then(
      (decided) => this.guarded(() => this.#proceed(target, decided)),
      (error: unknown) => this.#abort(error),
    );
  }

  #proceed(target: Target, passage: Passage): void {
    this.#passage = passage;
    if (!passage.answer.allow) return this.#refuse(passage.answer);
    if (this.state.locked) return this.#refuse({ ...LOCKED, held: passage.answer.held });
    if (!this.#closed) return this.#forward(target, passage);
    passage.body?.discard();
    this.#record(null, 'The client left before the request was sent.');
  }

  #forward(target: Target, { body }: Passage): void {
    const { state, request } = this;
    const { barrel } = request.connection;
    const secrets = secretsFor(barrel.secrets, target);
    const isLogin = state.credentials.issuesTokens(target);
    const read = secrets.length > 0 || isLogin;
    const headers = withoutHeaders(request.headers, read ? HOP_AND_COMPRESSION : HOP_HEADERS);
    if (read) headers.push('Accept-Encoding', 'identity');
    this.#relay = new Relay(this.reply, {
      scrubber: secrets.length > 0 ? new Scrubber(injectSecrets(headers, secrets)) : undefined,
      onBody: isLogin ? (text) => state.credentials.learn(barrel, text) : undefined,
      onHead: (status, responseHeaders) => this.#record(status, undefined, responseHeaders),
      onFailure: (error) => this.#fail(error),
    });
    state.upstream.send(
      {
        origin: target,
        privateAllowed: state.policy.namesHost(barrel, target),
        protocol: request.protocol,
        method: request.method,
        authority: target.authority,
        path: (state.policy.seesPaths(target.host) ? resolveDots(target.path) : target.path) + target.query,
        headers,
        body: body?.replay() ?? request.body,
        trailers: request.trailers,
      },
      this.#relay,
    );
  }

  #fail(error: Error): void {
    if (error instanceof AddressRefused) {
      return this.#refuse(
        { allow: false, reason: 'address', by: 'policy', held: this.#passage?.answer.held },
        error.message,
      );
    }
    const cause = describeFailure(error);
    this.#record(502, cause);
    reportFailure(this.reply, cause);
  }

  #refuse(answer: Answer, detail?: string): void {
    this.#passage?.body?.discard();
    this.#passage = { ...this.#passage, answer };
    this.#record(this.#closed ? null : statusFor(answer.reason), detail);
    if (this.#closed) return;
    refuse(this.reply, answer.reason, detail);
    this.request.body?.resume();
  }

  #record(status: number | null, error?: string, responseHeaders?: string[]): void {
    if (this.#recorded) return;
    this.#recorded = true;
    const { answer, mcp } = this.#passage!;
    const time = Date.now();
    this.state.recorder.add(
      {
        time,
        barrel: this.request.connection.barrel.name,
        method: this.request.method.slice(0, 32),
        url: this.#url,
        decision: answer.allow ? 'allowed' : 'denied',
        reason: answer.reason,
        status,
        by: answer.by,
        rule: answer.rule,
        ms: time - this.#started,
        mcp,
        error,
        held: answer.held,
      },
      this.request.headers,
      responseHeaders,
    );
  }
}
