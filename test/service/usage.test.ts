/** Tokens are counted from an agent's barrel, kept across restarts, and limited by `token_budget`. */
import { once } from 'node:events';
import { mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { request } from './harness/client.ts';
import { openWebSocket, sse, startProvider } from './harness/provider.ts';
import { eventually, save, Service } from './harness/service.ts';

const MESSAGES = 'https://api.anthropic.com/v1/messages';
const SOCKET = 'https://api.openai.com/v1/responses';
const USAGE = { input_tokens: 50, cache_creation_input_tokens: 10, cache_read_input_tokens: 30, output_tokens: 10 };
const COMPLETED = { type: 'response.completed', response: { usage: { input_tokens: 90, output_tokens: 10 } } };

let service, provider, barrel;

async function open(workspace = service.workspace) {
  mkdirSync(workspace, { recursive: true });
  const { barrel: name } = await service.ask('open', { place: { workspace, tool: 'opencode' }, env: {} });
  return service.runtime.history.findLast(({ spec }) => spec.name === name);
}

beforeAll(async () => {
  service = new Service({ ai_tools: [{ name: 'opencode', enabled: true, mode: 'pin', pinned_version: '1.0.0' }] });
  provider = await startProvider(join(service.root, 'authority'), ['api.anthropic.com', 'api.openai.com']);
  provider.respond = (response) => response.end(sse({ type: 'message_start', message: { model: 'm', usage: USAGE } }));
  provider.reply = (socket) => socket.send(JSON.stringify(COMPLETED));
  service.configure({ ...provider.config, monitor_timeout_secs: 600 });
  await service.up();
  barrel = await open();
});
afterAll(() => Promise.all([service.close(), provider?.close()]));

/** Each uses 100 tokens. */
const turn = (from = barrel, options) => request(from, MESSAGES, { method: 'POST', body: '{}', ...options });
const usage = async () => JSON.parse(await service.succeed('usage', '--json'));

async function setBudget(budget) {
  service.configure({ token_budget: budget });
  await service.ask('status');
}

test('`usage` sums what the provider reported', async () => {
  expect(await usage()).toEqual([]);
  await Promise.all([turn(), turn()]);
  const who = { barrel: barrel.spec.name, workspace: service.workspace, tool: 'opencode', model: 'm' };
  expect(await usage()).toMatchObject([
    { ...who, requests: 2, input_tokens: 120, output_tokens: 20, cached_tokens: 60, incomplete_requests: 0 },
  ]);
  expect(await service.succeed('usage')).toMatch(/barrel-project-opencode +m +2 +120 +20 +60\n/);
});

test('past the budget requests are held, and one approval lets them all go on for another budget', async () => {
  await setBudget(250);
  expect(await turn()).toMatchObject({ status: 200 });
  provider.requests = [];
  const held = [turn(), turn()];
  await eventually(async () => (await service.ask('pending')).length === 2, 'both to be held');
  expect(await service.succeed('pending')).toContain('300 tokens of its budget of 250; approving allows 250 more');
  expect(provider.requests).toEqual([]);
  // Neither its other requests nor another barrel's are held.
  expect(await request(barrel, SOCKET)).toMatchObject({ status: 200 });
  expect(await turn(await open(join(service.root, 'other')))).toMatchObject({ status: 200 });

  expect(await service.succeed('approve', (await service.held(MESSAGES)).id)).toContain('may use 250 more tokens');
  expect(await Promise.all(held)).toMatchObject([{ status: 200 }, { status: 200 }]);
  expect(await turn()).toMatchObject({ status: 200 });

  const denied = turn();
  const again = await service.held(MESSAGES);
  expect(again.budget).toMatchObject({ used: 600, limit: 550 });
  await service.ask('decide', { id: again.id, allow: false });
  expect(await denied).toMatchObject({ status: 403, text: expect.stringContaining('token_budget') });
  // The agent's own retry asks nobody again.
  expect(await turn()).toMatchObject({ status: 403, reason: 'denied' });
  expect(await service.succeed('log', '--suggest')).toBe('[]\n');
});

test('a hold that was missed can be approved later, and a higher budget releases one that waits', async () => {
  await setBudget(251);
  const sender = new AbortController();
  const abandoned = turn(barrel, { signal: sender.signal }).catch(() => {});
  const { id } = await service.held(MESSAGES);
  sender.abort();
  await abandoned;
  await eventually(async () => (await service.ask('missed')).length === 1, 'it to be missed');
  expect(await service.ask('decide', { id, allow: true })).toContain('251 more tokens');
  expect(await turn()).toMatchObject({ status: 200 });

  await setBudget(100);
  const waiting = turn();
  await service.held(MESSAGES);
  await setBudget(300);
  expect(await waiting).toMatchObject({ status: 200 });
  expect((await service.ask('status')).grants).toEqual([]);
});

test('each message on an open WebSocket meets the budget', async () => {
  const client = await openWebSocket(barrel, SOCKET.replace('https', 'wss'));
  const closed = once(client, 'close');
  client.send('{"model":"w"}');
  await eventually(() => client.received.length === 1, 'a response within the budget');
  await setBudget(100);
  for (const allow of [true, false]) {
    provider.requests = [];
    client.send('{"model":"w"}');
    const { id } = await service.held(SOCKET);
    expect(provider.requests).toEqual([]);
    await service.ask('decide', { id, allow });
    await eventually(() => client.received.length === (allow ? 2 : 3), 'a response');
  }
  await closed;
  expect(client.received.slice(1)).toMatchObject([COMPLETED, { type: 'error', status: 403 }]);
  expect(provider.requests).toEqual([]);
});

test('sums and a spent budget outlast a crash, and a new barrel starts with a whole budget', async () => {
  const before = await usage();
  await service.crash();
  expect(await usage()).toEqual(before);
  await service.up();
  expect(await usage()).toEqual(before);
  const denied = turn();
  await service.ask('decide', { id: (await service.held(MESSAGES)).id, allow: false });
  await denied;

  await service.ask('stop-barrel', { name: barrel.spec.name });
  expect(await turn(await open())).toMatchObject({ status: 200 });
  await service.succeed('down');
  const requests = (rows) => rows.reduce((sum, row) => sum + row.requests, 0);
  expect(requests(await usage())).toBe(requests(before) + 1);
});

test("a newer release's file is refused and left as it is, while tokens are still counted", async () => {
  const file = save(join(service.installation.home, 'usage.json'), '{"version":2}');
  await service.up();
  expect(await turn(await open())).toMatchObject({ status: 200 });
  expect(await service.run('usage')).toMatchObject({ code: 1, stderr: expect.stringContaining('newer Cooper') });
  expect((await service.ask('status')).warnings.join()).toContain('not saved');
  expect(readFileSync(file, 'utf8')).toBe('{"version":2}');
  rmSync(file);
  expect(await service.ask('usage')).toMatchObject([{ requests: 1 }]);
});
