import { anthropic } from './anthropic.ts';
import { describe, json, readText } from './http.ts';
import { Model } from './model.ts';

/**
 * Mocks of the agents' providers, for the lab's origin:
 *
 *     const providers = mockProviders();
 *     const origin = await startOrigin(providers.handle);
 *     const turn = providers.script('fix the bug', ['touch fixed'], 'Fixed.');
 *
 * `requests` lists what arrived. A request for any other host gets a greeting.
 */
export function mockProviders() {
  const model = new Model();
  const routes = { ...anthropic({ model }) };
  const hosts = new Set(Object.keys(routes).map((route) => route.split(/[ /]/)[1]));
  const requests = [];

  function answer(request) {
    const route = routes[`${request.method} ${request.host}${request.path}`];
    if (route) return route(request);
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

  return { requests, handle, script: (...script) => model.script(...script) };
}
