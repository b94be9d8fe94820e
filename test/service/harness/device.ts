/** A client of the phone's page that is no browser, and so can send any header. */
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';

/** Sends to `site.listening` what a page at `site.url` would, through a tunnel that keeps `Host`. */
export async function send(site, path, { body, token, headers, method = body ? 'POST' : 'GET', ca } = {}) {
  const own = { host: new URL(site.url).host, origin: site.url, 'content-type': 'application/json' };
  const content = typeof body === 'object' ? JSON.stringify(body) : (body ?? '');
  const sent = { 'content-length': Buffer.byteLength(content), authorization: token && `Bearer ${token}` };
  const all = Object.entries({ ...own, ...sent, ...headers });
  const client = site.listening.startsWith('https:') ? https : http;
  const options = { method, ca, agent: false, headers: Object.fromEntries(all.filter(([, value]) => value)) };
  const request = client.request(site.listening, { ...options, path });
  const [response] = await once(request.end(content), 'response');
  request.on('error', () => {});
  const text = Buffer.concat(await response.toArray()).toString();
  const json = response.headers['content-type'] === 'application/json' && JSON.parse(text);
  return { status: response.statusCode, headers: response.headers, text, ...json };
}

export const codeOf = ({ link }) => new URL(link).hash.slice(1);

/** Uses the site's link. The result's `ask` sends a request as that device. */
export async function pairDevice(site, name, options) {
  const { result, error } = await send(site, '/pair', { body: { code: codeOf(site), name }, ...options });
  if (error) throw new Error(error);
  return { ...result, ask: (body, more) => send(site, '/api', { body, token: result.token, ...options, ...more }) };
}
