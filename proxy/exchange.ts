/** One request from start to finish: check its target, get a decision, forward it, record the outcome. */
import { LIMITS } from '../src/protocol/limits.ts';
import { forward } from './forward.ts';
import { admit, LOCKED, type Admission } from './gate.ts';
import { INFERENCE_ONLY, isLocalModel } from './local-models.ts';
import { respond, type LoginStep } from './logins.ts';
import { isBarrelItself } from './loopback.ts';
import type { ClientRequest, Reply } from './message.ts';
import type { FinalVerdict } from './hold-queue.ts';
import { refuse, reportFailure, statusFor } from './refusal.ts';
import type { Relay } from './relay.ts';
import type { ProxyState } from './state.ts';
import { readTarget, urlOf, type Target } from './target.ts';
import { isInference } from './turns/inference.ts';
import { AddressRefused, describeFailure } from './upstream/dial.ts';

export function serveRequest(state: ProxyState, request: ClientRequest, reply: Reply): void {
  const { barrel } = request.connection;
  // Refusals are throttled too, so this bounds the queue of a barrel that keeps sending without reading responses.
  if (Math.max(barrel.requests, barrel.throttle.waiting) >= 2 * LIMITS.requestsPerBarrel) return reply.abort();
  const exchange = new Exchange(state, request, reply);
  barrel.throttle.schedule(() => exchange.runOrAbort(() => exchange.begin()));
}

class Exchange {
  readonly #started = Date.now();
  readonly #overLimit: boolean;
  #url: string;
  #admission?: Admission;
  #relay?: Relay;
  #recorded = false;
  #closed = false;
  /** It goes back into the barrel, and so needs no decision, and no record unless it is refused. */
  #staysInBarrel = false;
  #isLocalModel = false;
  #isTurn = false;
  #onDisconnect?: () => void;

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
      this.#onDisconnect?.();
      this.#relay?.cancel();
      if (this.#relay) this.#record(null, 'The client disconnected before the response.');
    });
  }

  runOrAbort(step: () => void): void {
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
    const { target: connected, barrel } = this.request.connection;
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
    this.#isLocalModel = isLocalModel(barrel, target);
    if (this.#isLocalModel) target.host = 'localhost';
    else this.#staysInBarrel = target.scheme === 'http' && isBarrelItself(target.host);
    if (this.#staysInBarrel)
      return this.#proceed(target, { verdict: { allow: true, reason: 'default', by: 'policy' } });
    this.#isTurn = isInference(barrel, this.request, target);
    const disconnected = (): Promise<void> =>
      this.#closed ? Promise.resolve() : new Promise((resolve) => (this.#onDisconnect = resolve));
    const admission = admit(this.state, { request: this.request, target, isTurn: this.#isTurn, disconnected });
    if (!(admission instanceof Promise)) return this.#proceed(target, admission);
    admission.then(
      (decided) => this.runOrAbort(() => this.#proceed(target, decided)),
      (error: unknown) => this.#abort(error),
    );
  }

  #proceed(target: Target, admission: Admission, login?: LoginStep): void {
    this.#admission = admission;
    const detail = admission.detail ?? (this.#isLocalModel ? INFERENCE_ONLY : undefined);
    if (!admission.verdict.allow) return this.#refuse(admission.verdict, detail);
    if (this.state.locked) return this.#refuse({ ...LOCKED, held: admission.verdict.held });
    const inspecting = !login && !this.#closed && this.state.logins.inspect(this.request, target, admission.body);
    if (inspecting) {
      return void inspecting.then(
        (step) => this.runOrAbort(() => this.#proceed(target, { ...admission, body: step.body }, step)),
        (error: unknown) => this.#abort(error),
      );
    }
    if (!this.#closed && !login?.response) return this.#forward(target, admission, login?.intercept?.(this.reply));
    admission.body?.discard();
    if (!login?.response) return this.#record(null, 'The client disconnected before the request was sent.');
    this.#record(login.response.status, undefined, login.response.headers.flat());
    if (!this.#closed) respond(this.reply, login.response);
  }

  #forward(target: Target, { body, verdict }: Admission, interceptor?: Reply): void {
    this.#relay = forward(this.state, {
      request: this.request,
      reply: this.reply,
      target,
      body: body?.replay() ?? this.request.body,
      staysInBarrel: this.#staysInBarrel,
      isTurn: this.#isTurn,
      publicOnly: verdict.reason === 'profile',
      interceptor,
      onOutcome: (status, error, responseHeaders) => this.#record(status, error, responseHeaders),
      onFailure: (error) => this.#fail(error),
    });
  }

  #fail(error: Error): void {
    if (error instanceof AddressRefused) {
      return this.#refuse(
        { allow: false, reason: 'address', by: 'policy', held: this.#admission?.verdict.held },
        error.message,
      );
    }
    const cause = describeFailure(error);
    this.#record(502, cause);
    reportFailure(this.reply, cause);
  }

  #refuse(verdict: FinalVerdict, detail?: string): void {
    this.#admission?.body?.discard();
    this.#admission = { ...this.#admission, verdict };
    this.#record(this.#closed ? null : statusFor(verdict.reason), detail);
    if (this.#closed) return;
    refuse(this.reply, verdict.reason, detail, this.request.headers);
    this.request.body?.resume();
  }

  #record(status: number | null, error?: string, responseHeaders?: string[]): void {
    if (this.#recorded) return;
    this.#recorded = true;
    const { verdict, content } = this.#admission!;
    if (this.#staysInBarrel && verdict.allow) return;
    const time = Date.now();
    this.state.recorder.add(
      {
        time,
        barrel: this.request.connection.barrel.name,
        method: this.request.method.slice(0, 32),
        url: this.#url,
        decision: verdict.allow ? 'allowed' : 'denied',
        reason: verdict.reason,
        status,
        by: verdict.by,
        rule: verdict.rule,
        ms: time - this.#started,
        ...content,
        error,
        held: verdict.held,
      },
      this.request.headers,
      responseHeaders,
    );
  }
}
