import { WebSocketServer } from 'ws';
import { anthropic } from './anthropic.ts';
import { gatewayRoute, gcloudToken } from './gateway.ts';
import { github } from './github.ts';
import { google } from './google.ts';
import { describe, json, readText } from './http.ts';
import { Grants, logins } from './logins.ts';
import { Model } from './model.ts';
import { openai } from './openai.ts';

/**
 * Mocks of the agents' providers, for the lab's origin:
 *
 *     const providers = mockProviders();
 *     const origin = await startOrigin(providers.handle, { upgrade: providers.upgrade });
 *     const turn = providers.script('fix the bug', ['touch fixed'], 'Fixed.');
 *
 * `requests` lists what arrived, each WebSocket message too, and `tokens` what logins were given. A request
 * for any other host gets a greeting, unless its path is a model API's.
 */
export function mockProviders() {
  const model = new Model();
  const tokens = [];
  const grants = new Grants();
  const routes = [anthropic, openai, google, github, logins].flatMap((mock) =>
    Object.entries(mock({ model, tokens, grants })),
  );
  const hosts = new Set(routes.map(([route]) => route.split(/[ /]/)[1]));
  const sockets = new WebSocketServer({ noServer: true });
  const requests = [];

  function routeFor(method, { host, path }) {
    const wanted = `${method} ${host}${path}`;
    const matches = ([start, end]) => (end ? wanted.startsWith(start) && wanted.endsWith(end) : wanted === start);
    return routes.find(([route]) => matches(route.split('*')))?.[1];
  }

  function answer(request) {
    const route = gcloudToken(request, tokens) ?? routeFor(request.method, request);
    if (grants.refuses(request.credential)) return json({ error: { type: 'authentication_error' } }, 401);
    if (route) return route(request);
    const asGateway = !hosts.has(request.host) && gatewayRoute(request, routeFor);
    if (asGateway) return asGateway;
    if (hosts.has(request.host)) return json({ error: { type: 'not_found_error', message: 'Not mocked.' } }, 404);
    return { status: 200, type: 'text/plain', content: `hello from ${request.host}${request.path}` };
  }

  async function handle(incoming, response) {
    const text = await readText(incoming).catch(() => undefined);
    if (text === undefined) return response.destroy();
    const request = describe(incoming, text);
    requests.push(request);
    const { status, type, content, headers } = await answer(request);
    response.writeHead(status, { 'content-type': type, ...headers }).end(content);
  }

  function upgrade(incoming, socket, head) {
    const handshake = describe(incoming);
    requests.push(handshake);
    const route = routeFor('WS', { ...handshake, host: handshake.host.replace('gateway.test', 'api.openai.com') });
    if (!route) return socket.end('HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n');
    sockets.handleUpgrade(incoming, socket, head, (client) => {
      const connection = {};
      client.on('error', () => client.terminate());
      client.on('message', (message) => {
        const request = describe(incoming, message.toString());
        requests.push(request);
        route(request, (event) => client.send(JSON.stringify(event)), connection);
      });
    });
  }

  return { requests, tokens, grants, handle, upgrade, script: (...script) => model.script(...script) };
}
