import { readFileSync } from 'node:fs';
import { rootCertificates } from 'node:tls';
import { EnvHttpProxyAgent, fetch } from 'undici';
import { messageOf } from '../errors.ts';
import { Unreachable } from '../languages/language.ts';
import type { Upstream } from './upstream-options.ts';

const TIME_LIMIT_MS = 30_000;
const MAX_BYTES = 64 * 1024 * 1024;

/** Node.js ignores NODE_EXTRA_CA_CERTS when it is given `ca`, so those must be passed on with them. */
export function hostCas(): string {
  try {
    return process.env.NODE_EXTRA_CA_CERTS ? readFileSync(process.env.NODE_EXTRA_CA_CERTS, 'utf8') : '';
  } catch {
    // Node.js has already warned about this file and ignored it. Fewer CAs can only make a request fail.
    return '';
  }
}

export interface Fetched {
  status: number;
  headers: { get(name: string): string | null };
  body: Buffer;
}

export async function fetchText(address: string, upstream: Upstream, accept = '*/*'): Promise<string> {
  const { status, body } = await fetchBytes(address, upstream, { accept });
  if (status < 300) return new TextDecoder().decode(body);
  const url = Object.assign(new URL(address), { username: '', password: '' });
  throw new Unreachable(`${url.href} responded with ${status}. Try again later.`);
}

/** Through `upstream_proxy`, or else the proxy that the environment names, except for the hosts in NO_PROXY. */
export async function fetchBytes(
  address: string,
  { extraCas, upstreamProxy, signal }: Upstream & { signal?: AbortSignal },
  given: Record<string, string>,
  /** Makes it a POST, which follows no redirect. */
  post?: { body: string; timeLimitMs: number },
): Promise<Fetched> {
  const trust = extraCas ? { ca: [...rootCertificates, hostCas(), extraCas].filter(Boolean) } : {};
  const url = new URL(address);
  const login = `${decodeURIComponent(url.username)}:${decodeURIComponent(url.password)}`;
  const headers = {
    ...given,
    ...(url.username && { authorization: `Basic ${Buffer.from(login).toString('base64')}` }),
  };
  url.username = url.password = '';
  let dispatcher: EnvHttpProxyAgent | undefined;
  try {
    const proxies = { httpProxy: upstreamProxy, httpsProxy: upstreamProxy };
    const limits = { maxResponseSize: MAX_BYTES };
    dispatcher = new EnvHttpProxyAgent({ ...proxies, ...limits, connect: trust, requestTls: trust, proxyTls: trust });
    const signals = [AbortSignal.timeout(post?.timeLimitMs ?? TIME_LIMIT_MS), signal ?? []].flat();
    const sending = post && ({ method: 'POST', body: post.body, redirect: 'manual' } as const);
    const response = await fetch(url, { ...sending, dispatcher, headers, signal: AbortSignal.any(signals) });
    return { status: response.status, headers: response.headers, body: Buffer.from(await response.arrayBuffer()) };
  } catch (error) {
    throw unreachable(url.host, messageOf(rootCause(error)));
  } finally {
    await dispatcher?.destroy();
  }
}

function rootCause(error: unknown): unknown {
  const inner = error instanceof AggregateError ? error.errors[0] : (error as Error).cause;
  return inner ? rootCause(inner) : error;
}

export function unreachable(what: string, cause: string): Unreachable {
  const remedy = /certificate/i.test(cause)
    ? 'If your network decrypts TLS, name its CA in upstream_ca_file.'
    : 'Check the network, and upstream_proxy if you need one.';
  return new Unreachable(`Cannot reach ${what}: ${cause.replace(/\.$/, '')}. ${remedy}`);
}
