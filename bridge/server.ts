/**
 * The execution bridge. It listens on no port: each connection is a channel of the link, and the proxy names its
 * barrel.
 */
import http from 'node:http';
import type { Duplex } from 'node:stream';
import { reachesHostServices } from '../src/config/profiles.ts';
import { messageOf, UserError } from '../src/errors.ts';
import { bytesOnly } from '../src/streams/bytes-only.ts';
import { fingerprint } from '../src/text/fingerprint.ts';
import { splitQuery } from '../src/policy/path.ts';
import type { Store } from '../src/store/store.ts';
import type { BridgeResponse, Caller } from './call.ts';
import type { Endpoint } from './json-endpoint.ts';
import type { Routes } from './routes.ts';

export type { Caller };

export function createBridge(
  store: Store,
  routes: Routes,
  endpoints: Map<string, Endpoint>,
): (channel: Duplex, caller: Caller) => void {
  const callers = new WeakMap<Duplex, Caller>();

  async function respond(caller: Caller, request: http.IncomingMessage): Promise<BridgeResponse> {
    const [path] = splitQuery(request.url ?? '');
    const { config } = store.getState();
    const configured = reachesHostServices(config, caller.profile) ? config.bridge_routes : [];
    const route = configured.find(({ api_path }) => api_path === path);
    const listed = configured.map(({ api_path, script_path }) => ({ api_path, script_path }));
    const info = new Map<string, object>([
      ['/health', { status: 'ok' }],
      ['/routes', listed],
    ]).get(path);
    const endpoint = endpoints.get(path);
    const method = endpoint?.method ?? (info ? 'GET' : route && 'POST');
    const available_routes = configured.map(({ api_path }) => api_path);

    if (!method) return { status: 404, body: { error: `There is no route ${path}.`, available_routes } };
    if (request.method !== method)
      return { status: 405, allow: method, body: { error: `${path} takes ${method}.`, available_routes } };
    if (info) return { status: 200, body: info };
    if (!endpoint) return routes.call(caller, route!);
    if (
      !endpoint.isOpen &&
      fingerprint(request.headers.authorization ?? '') !== fingerprint(`Bearer ${caller.token}`)
    ) {
      return {
        status: 401,
        body: { error: "This needs the barrel's token: Authorization: Bearer $COOPER_CLIPBOARD_TOKEN." },
      };
    }
    return endpoint.respond(caller, request);
  }

  const server = http.createServer({ requestTimeout: 0, keepAliveTimeout: 0 }, (request, response) => {
    void respond(callers.get(request.socket)!, request)
      .catch((error: unknown): BridgeResponse => ({
        status: error instanceof UserError ? 400 : 500,
        body: { error: messageOf(error) },
      }))
      .then(({ status, body, allow }) => {
        const bytes = Buffer.isBuffer(body) || !body ? body : Buffer.from(`${JSON.stringify(body)}\n`);
        const type = bytes && {
          'Content-Type': bytes === body ? 'image/png' : 'application/json',
          'Content-Length': bytes.length,
        };
        response.writeHead(status, { ...type, ...(allow && { Allow: allow }) }).end(bytes);
      });
  });
  return (channel, caller) => {
    const socket = bytesOnly(channel);
    callers.set(socket, caller);
    server.emit('connection', socket);
  };
}
