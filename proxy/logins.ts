/** Keeps the tokens of logins out of barrels: the host sees a request for tokens, and its response, before they do. */
import { LIMITS } from '../src/protocol/limits.ts';
import type { TokenCall, TokenResponse, TokenResult } from '../src/protocol/token-call.ts';
import { HANDLE_START } from '../src/protocol/login.ts';
import { matchesEndpoint } from '../src/policy/endpoint.ts';
import type { Barrel } from './barrel.ts';
import { Body } from './body.ts';
import type { Link } from './link.ts';
import { encodingOf, headerPairs, headerValues, HOP_HEADERS, withoutHeaders } from './message.ts';
import type { ClientRequest, Reply } from './message.ts';
import { reportFailure } from './refusal.ts';
import { urlOf, type Target } from './target.ts';

const BODY_WAIT_MS = 10_000;
const MAX_FORM_BYTES = 32 * 1024;
const DISCOVERY_MS = 30 * 60_000;
const NOT_PASSED_ON = new Set([...HOP_HEADERS, 'accept-encoding', 'content-encoding', 'content-length', 'expect']);
const REWRITTEN = new Set(['content-length', 'content-encoding', 'etag']);

/** What becomes of a request that may be for tokens. With neither `response` nor `intercept`, it is like any other. */
export interface LoginStep {
  body?: Body;
  /** The host has dealt with the request. */
  response?: TokenResponse;
  /** Gives the reply to which the origin's response must go. */
  intercept?(reply: Reply): Reply;
}

export function respond(reply: Reply, { status, headers, body }: TokenResponse): void {
  const bytes = Buffer.from(body);
  reply.head(status, undefined, [...withoutHeaders(headers.flat(), REWRITTEN), 'Content-Length', String(bytes.length)]);
  if (bytes.length > 0) reply.write(bytes);
  reply.end();
}

function isSmallForm({ method, headers }: ClientRequest): boolean {
  if (method !== 'POST' || !/^application\/x-www-form/i.test(headerValues(headers, 'content-type').join()))
    return false;
  return Number(headerValues(headers, 'content-length')[0]) <= MAX_FORM_BYTES;
}

export class Logins {
  readonly #waiting = new Map<number, (result: TokenResult) => void>();
  /** The MCP server whose login a barrel looked up last. Some clients do not name it when they ask for tokens. */
  readonly #discovered = new WeakMap<Barrel, { host: string; time: number }>();
  #lastId = 0;

  constructor(private readonly link: Link) {}

  resolve(id: number, result: TokenResult): void {
    this.#waiting.get(id)?.(result);
    this.#waiting.delete(id);
  }

  /** For an allowed request. Undefined, at once, if it has nothing to do with a login. */
  inspect(request: ClientRequest, target: Target, body?: Body): Promise<LoginStep> | undefined {
    const { barrel } = request.connection;
    const { logins } = barrel;
    if (!logins || target.scheme !== 'https') return undefined;
    if (target.path.startsWith('/.well-known/oauth-protected-resource'))
      this.#discovered.set(barrel, { host: target.host, time: Date.now() });
    const matches = (endpoint: string): boolean => matchesEndpoint(endpoint, target);
    if (logins.derived.some(matches)) return this.#decide(request, target, body, '');
    const isKnown = logins.endpoints.some(matches);
    return isKnown || isSmallForm(request) ? this.#read(request, target, body, isKnown) : undefined;
  }

  async #read(request: ClientRequest, target: Target, read: Body | undefined, isKnown: boolean): Promise<LoginStep> {
    const body = read ?? (request.body && new Body(request.body, request.connection.barrel));
    await body?.fill(MAX_FORM_BYTES, BODY_WAIT_MS);
    const whole = body?.complete && body.size <= MAX_FORM_BYTES;
    const text = (whole && body.decoded(encodingOf(request.headers), MAX_FORM_BYTES)?.toString()) || '';
    const mayBeLogin = isKnown || text.includes('code_verifier=') || text.includes(HANDLE_START);
    return mayBeLogin ? this.#decide(request, target, body, text) : { body };
  }

  async #decide(request: ClientRequest, target: Target, body: Body | undefined, text: string): Promise<LoginStep> {
    const { barrel } = request.connection;
    const discovered = this.#discovered.get(barrel);
    const call: TokenCall = {
      barrel: barrel.name,
      url: urlOf(target),
      headers: headerPairs(withoutHeaders(request.headers, NOT_PASSED_ON)),
      body: text,
      mcpHost: discovered && Date.now() - discovered.time < DISCOVERY_MS ? discovered.host : undefined,
    };
    const result = await this.#ask(call);
    if (typeof result === 'object') return { body, response: result };
    return result === 'forward' ? { body } : { body, intercept: (reply) => this.#intercept(call, reply) };
  }

  /** Collects the whole response. The client gets what the host makes of it. */
  #intercept(call: TokenCall, reply: Reply): Reply {
    const chunks: Buffer[] = [];
    let head: Omit<TokenResponse, 'body'>;
    let size = 0;
    let closed = false;
    reply.onClose(() => (closed = true));
    const finish = async (): Promise<void> => {
      if (size > LIMITS.inspectedBodyBytes)
        return reportFailure(reply, 'the response is too large to check for tokens');
      const result = await this.#ask({ ...call, response: { ...head, body: Buffer.concat(chunks).toString() } });
      if (closed) return;
      if (typeof result === 'object') respond(reply, result);
      else reply.abort();
    };
    return {
      head: (status, _text, headers) => void (head = { status, headers: headerPairs(headers) }),
      write: (chunk) => ((size += chunk.length) <= LIMITS.inspectedBodyBytes && chunks.push(chunk), true),
      end: () => void finish().catch(() => reply.abort()),
      abort: () => reply.abort(),
      onDrain: (listener) => reply.onDrain(listener),
      onClose: (listener) => reply.onClose(listener),
    };
  }

  #ask(call: TokenCall): Promise<TokenResult> {
    const id = ++this.#lastId;
    this.link.send({ type: 'token', id, call });
    return new Promise((resolve) => this.#waiting.set(id, resolve));
  }
}
