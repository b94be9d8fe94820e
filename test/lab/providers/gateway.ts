/** Gateways, clouds and local servers: any host that is asked in one of the models' protocols. */
import { crc32 } from 'node:zlib';
import { json } from './http.ts';
import { newId } from './model.ts';

const MESSAGES = ['api.anthropic.com', '/v1/messages'];
const PROTOCOLS = [
  [/\/v1\/messages$|:(streamR|r)awPredict$|\/invoke(-with-response-stream)?$/, () => MESSAGES],
  [/\/responses$/, () => ['api.openai.com', '/v1/responses']],
  [/\/chat\/completions$/, () => ['api.individual.githubcopilot.com', '/chat/completions']],
  [/\/models\/[^/]+:\w+$/, (tail) => ['generativelanguage.googleapis.com', `/v1beta${tail}`]],
];

/** The response of the provider's own mock, or undefined if the path is no model API's. */
export function gatewayRoute(request, routeFor) {
  const [pattern, placeOf] = PROTOCOLS.find(([one]) => one.test(request.path)) ?? [];
  if (!pattern || request.method !== 'POST') return undefined;
  const [host, path] = placeOf(pattern.exec(request.path)[0]);
  const route = routeFor('POST', { host, path });
  if (!request.path.endsWith('-with-response-stream')) return route?.(request);
  const { content } = route({ ...request, body: { ...request.body, stream: true } });
  const frames = [...content.matchAll(/^data: (.*)$/gm)].map(([, data]) => awsEvent(data));
  return { status: 200, type: 'application/vnd.amazon.eventstream', content: Buffer.concat(frames) };
}

/** The route for a refresh token of gcloud's, which Google does not rotate. Its access tokens last `lifetime` seconds. */
export function gcloudToken({ host, body }, tokens) {
  const lifetime = /^gcloud-(\d+)-/.exec(body?.refresh_token)?.[1];
  if (host !== 'oauth2.googleapis.com' || !lifetime) return undefined;
  const token = newId('ya29.');
  tokens.push(token);
  return () => json({ access_token: token, token_type: 'Bearer', expires_in: Number(lifetime) });
}

/** One message of AWS's binary event stream. */
function awsEvent(data) {
  const uint32 = (value) => Buffer.from(value.toString(16).padStart(8, '0'), 'hex');
  const headers = Buffer.concat(
    Object.entries({ ':event-type': 'chunk', ':content-type': 'application/json', ':message-type': 'event' }).map(
      ([name, value]) => Buffer.from([name.length, ...Buffer.from(name), 7, 0, value.length, ...Buffer.from(value)]),
    ),
  );
  const payload = Buffer.from(JSON.stringify({ bytes: Buffer.from(data).toString('base64') }));
  const prelude = Buffer.concat([uint32(headers.length + payload.length + 16), uint32(headers.length)]);
  const message = Buffer.concat([prelude, uint32(crc32(prelude)), headers, payload]);
  return Buffer.concat([message, uint32(crc32(message))]);
}
