/** Access tokens from the user's Application Default Credentials, which stay on the host. */
import { rootCertificates } from 'node:tls';
import { GoogleAuth } from 'google-auth-library';
import { EnvHttpProxyAgent, fetch, type RequestInit } from 'undici';
import type { FetchedValue } from '../credentials/renewal.ts';
import { UserError } from '../errors.ts';
import { hostCas } from '../tools/fetch-text.ts';
import type { Upstream } from '../tools/upstream-options.ts';

const SCOPE = 'https://www.googleapis.com/auth/cloud-platform';
const TIME_LIMIT_MS = 30_000;
export const GOOGLE_REMEDY = 'Run `gcloud auth application-default login`, or set GOOGLE_APPLICATION_CREDENTIALS.';

/** Without `credentials`, it asks Google Cloud's metadata service. */
export async function fetchGoogleToken(credentials: object | undefined, upstream: Upstream): Promise<FetchedValue> {
  const { extraCas, upstreamProxy } = upstream;
  const trust = extraCas ? { ca: [...rootCertificates, hostCas(), extraCas].filter(Boolean) } : {};
  const proxies = { httpProxy: upstreamProxy, httpsProxy: upstreamProxy };
  const dispatcher = new EnvHttpProxyAgent({ ...proxies, connect: trust, requestTls: trust, proxyTls: trust });
  const signal = AbortSignal.timeout(TIME_LIMIT_MS);
  const send = (url: URL, { method, headers, body }: RequestInit): unknown =>
    fetch(url, {
      method,
      headers: [...(headers as Headers)],
      body: body ? String(body) : undefined,
      dispatcher,
      signal,
    });
  const clientOptions = { transporterOptions: { fetchImplementation: send as typeof globalThis.fetch } };
  try {
    // With a project, the library does not look for one at the metadata service.
    const client = await new GoogleAuth({ credentials, scopes: SCOPE, projectId: 'unused', clientOptions }).getClient();
    const { token } = await client.getAccessToken();
    if (!token) throw new Error('no token');
    return { value: token, expires: client.credentials.expiry_date ?? undefined };
  } catch (error) {
    // The library's message can quote a response, so only its kind is shown.
    const { status, response } = error as { status?: number; response?: { data?: { error?: unknown } } };
    const kind = /^[a-z_]{1,40}$/.exec(String(response?.data?.error ?? ''))?.[0] ?? status;
    const cause = kind ? `Google rejected your credentials (${kind})` : 'Your Google credentials gave no access token';
    throw new UserError(`${cause}. ${GOOGLE_REMEDY}`);
  } finally {
    await dispatcher.destroy();
  }
}
