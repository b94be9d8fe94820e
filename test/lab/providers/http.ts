import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';

/** A request as the mocks see it. `body` is its JSON or its form, parsed. */
export function describe(request, text = '') {
  const url = new URL(request.url, `https://${request.headers.host ?? request.authority}`);
  const { method, headers } = request;
  const credential =
    headers['x-api-key'] ?? headers['x-goog-api-key'] ?? headers.authorization?.replace(/^(bearer|token) /i, '');
  const query = Object.fromEntries(url.searchParams);
  return { method, host: url.hostname, path: url.pathname, query, headers, credential, text, body: parse(text) };
}

export async function readText(request) {
  const bytes = await buffer(request);
  return (request.headers['content-encoding'] === 'gzip' ? gunzipSync(bytes) : bytes).toString();
}

function parse(text) {
  try {
    return JSON.parse(text);
  } catch {
    return Object.fromEntries(new URLSearchParams(text));
  }
}

export const json = (value, status = 200) => ({ status, type: 'application/json', content: JSON.stringify(value) });

/** Server-sent events, each named after its `type` if it has one. */
export const events = (list) => ({
  status: 200,
  type: 'text/event-stream',
  content: list
    .map((event) => {
      const data = typeof event === 'string' ? event : JSON.stringify(event);
      return `${event.type ? `event: ${event.type}\n` : ''}data: ${data}\n\n`;
    })
    .join(''),
});
