/**
 * What the page's server answers. A device's token is a header, never a cookie: a browser would send a cookie to every
 * port of the host, and for any page that asked.
 */
import { readFileSync } from 'node:fs';
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { gzipSync } from 'node:zlib';
import type * as z from 'zod';
import { abortable } from '../../async/abortable.ts';
import { pairingSchema, phoneRequestSchema } from '../../control/phone.ts';
import { codeOf, messageOf, UserError } from '../../errors.ts';
import { programFile } from '../../runtime/programs.ts';
import type { DeviceSession } from './device-session.ts';
import type { Site } from './site.ts';

const MAX_PAIRING_BYTES = 1024;
const MAX_BODY_BYTES = 128 * 1024;

const FILES = {
  '/': ['phone.html', 'text/html; charset=utf-8'],
  '/phone.js': ['phone.js', 'text/javascript; charset=utf-8'],
  '/phone.css': ['phone.css', 'text/css; charset=utf-8'],
  '/phone.svg': ['phone.svg', 'image/svg+xml'],
} as const;

const POLICY = [
  "default-src 'none'",
  ...['script', 'style', 'img', 'connect'].map((kind) => `${kind}-src 'self'`),
  ...['worker-src', 'base-uri', 'form-action', 'frame-ancestors', 'trusted-types'].map((name) => `${name} 'none'`),
  "require-trusted-types-for 'script'",
];

const HEADERS = {
  'content-security-policy': POLICY.join('; '),
  'x-frame-options': 'DENY',
  'x-content-type-options': 'nosniff',
  'cross-origin-opener-policy': 'same-origin',
  'cross-origin-resource-policy': 'same-origin',
  // With `no-referrer`, some browsers send `Origin: null`.
  'referrer-policy': 'same-origin',
  'cache-control': 'no-store',
};

class Refusal extends UserError {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

const notPaired = (): Refusal => new Refusal(401, 'This device is not paired. Run `cooper remote start`.');
const tooMany = (): Refusal => new Refusal(429, 'Too many requests. Wait a moment.');

async function readBody<T>(request: IncomingMessage, schema: z.ZodType<T>, limit: number): Promise<T> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    if ((size += chunk.length) > limit) throw new Refusal(413, `That is over the limit of ${limit / 1024} KB.`);
    chunks.push(chunk);
  }
  try {
    return schema.parse(JSON.parse(Buffer.concat(chunks).toString()));
  } catch {
    throw new Refusal(400, 'A device cannot ask for that. If Cooper was upgraded, reload the page.');
  }
}

function send(response: ServerResponse, status: number, headers: object, body: string | Buffer): void {
  response.writeHead(status, { ...HEADERS, ...headers, 'content-length': Buffer.byteLength(body) }).end(body);
}

export interface Gate {
  mayPair(): boolean;
  /** Returns the new device's token, if the code is good. */
  pair(code: string, name: string, origin: string): string | undefined;
  sessionFor(token: string, origin: string): DeviceSession | undefined;
  log(text: string): void;
}

export function routes({ origins }: Site, gate: Gate): RequestListener {
  const hosts = origins.map((origin) => new URL(origin).host);
  const files = new Map(
    Object.entries(FILES).map(([path, [name, type]]) => {
      const plain = readFileSync(programFile(name));
      return [path, { type, plain, gzipped: gzipSync(plain) }];
    }),
  );

  async function pair(request: IncomingMessage, origin: string): Promise<object> {
    if (!gate.mayPair()) throw tooMany();
    const { code, name } = await readBody(request, pairingSchema, MAX_PAIRING_BYTES);
    const token = gate.pair(code, name, origin);
    if (!token)
      throw new Refusal(403, 'This link has been used, or has lapsed. Run `cooper remote start` for another.');
    return { token };
  }

  async function call(request: IncomingMessage, response: ServerResponse, origin: string): Promise<unknown> {
    const token = /^Bearer (\S+)$/.exec(request.headers.authorization ?? '')?.[1];
    const session = token ? gate.sessionFor(token, origin) : undefined;
    if (!session) throw notPaired();
    const leave = session.admit();
    if (!leave) throw tooMany();
    const gone = new AbortController();
    // A response that has begun can only be cut.
    const cut = (): void => void (response.headersSent && response.destroy());
    session.signal.addEventListener('abort', cut, { signal: gone.signal });
    response.on('close', () => gone.abort());
    try {
      const body = readBody(request, phoneRequestSchema, MAX_BODY_BYTES);
      return await abortable(
        body.then((asked) => session.serve(asked, gone.signal)),
        session.signal,
      );
    } catch (error) {
      throw gate.sessionFor(token!, origin) ? error : notPaired();
    } finally {
      // Not when the response closes: a follow-up must be sent even if the phone is put away at once.
      leave();
    }
  }

  async function route(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { method, url = '', headers } = request;
    if (!hosts.includes(headers.host?.toLowerCase().replace(/:443$/, '') ?? ''))
      throw new Refusal(421, 'Cooper does not answer to this name. Give it to `cooper remote start --url`.');
    const path = url.replace(/\?.*/, '');
    const file = method === 'GET' || method === 'HEAD' ? files.get(path) : undefined;
    if (file) {
      const encoding = /\bgzip\b/.test(String(headers['accept-encoding'])) && { 'content-encoding': 'gzip' };
      return send(response, 200, { 'content-type': file.type, ...encoding }, encoding ? file.gzipped : file.plain);
    }
    if (method !== 'POST' || !['/pair', '/api'].includes(path)) throw new Refusal(404, 'There is no such page.');
    const { origin = '' } = headers;
    if (!origins.includes(origin) || (headers['sec-fetch-site'] ?? 'same-origin') !== 'same-origin')
      throw new Refusal(403, "Only Cooper's own page may ask. Give its address to `cooper remote start --url`.");
    if (headers['content-type'] !== 'application/json') throw new Refusal(415, 'The body must be JSON.');
    const result = await (path === '/pair' ? pair(request, origin) : call(request, response, origin));
    send(response, 200, { 'content-type': 'application/json' }, JSON.stringify({ result }));
  }

  return (request, response) =>
    void route(request, response).catch((error: unknown) => {
      if (response.destroyed || response.headersSent) return;
      const status = error instanceof Refusal ? error.status : error instanceof UserError ? 409 : 500;
      if (status === 500) gate.log(`The phone's page: ${String((error as Error).stack)}`);
      const body = JSON.stringify({ error: messageOf(error), code: codeOf(error) });
      // The rest of a refused request's body is never read.
      const connection = error instanceof Refusal && { connection: 'close' };
      send(response, status, { 'content-type': 'application/json', ...connection }, body);
    });
}
