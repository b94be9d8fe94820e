/** The real proxy reports an agent's requests to its provider, and keeps each response back until the hooks are done. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, rmSync } from 'node:fs';
import net from 'node:net';
import { dirname, join } from 'node:path';
import { Duplex } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { afterAll, afterEach, beforeAll, beforeEach, expect, inject, test } from 'vitest';
import { locateInstallation } from '../../src/config/installation.ts';
import { loadAuthority } from '../../src/credentials/authority.ts';
import { ProxyLink } from '../../src/supervisor/link/proxy-link.ts';
import { Turns } from '../../src/supervisor/turns/turns.ts';
import { beginRequest, request } from './harness/client.ts';
import { openWebSocket, postHttp2, sse, startProvider } from './harness/provider.ts';
import { eventually, save, shortScratchFolder } from './harness/service.ts';

const [MODELS, OTHER] = ['models.example.test', 'other.example.test'];
const MESSAGES = `https://${MODELS}/v1/messages`;
const ASK = { method: 'POST', body: JSON.stringify({ model: 'asked', tools: [{ name: 'Bash' }] }) };
const START = sse({ type: 'message_start', message: { model: 'opus', usage: { input_tokens: 7, output_tokens: 1 } } });
const REST = sse(
  { type: 'content_block_start', content_block: { type: 'tool_use', name: 'Bash' } },
  { type: 'message_delta', usage: { output_tokens: 5 } },
);
const WHOLE = { side: false, callsTools: true, tools: ['Bash'], failed: false, model: 'opus' };

const root = shortScratchFolder();
const barrel = { spec: { generated: root }, connect: (name) => net.connect(join(root, 'sockets', name)) };
let provider, link, started, ended, hook;

function startProxy() {
  const beside = (name) => join(dirname(inject('program')), name);
  const stdio = ['pipe', 'pipe', 'inherit'];
  const child = spawn(process.execPath, ['--require', beside('no-dns.cjs'), beside('proxy.cjs')], { env: {}, stdio });
  return Duplex.from({ readable: child.stdout, writable: child.stdin }).on('close', () => child.kill('SIGKILL'));
}

beforeAll(async () => {
  provider = await startProvider(join(root, 'authority'), [MODELS, OTHER]);
  const { cert, key } = await loadAuthority(locateInstallation(root));
  save(join(root, 'ca.pem'), cert);
  mkdirSync(join(root, 'sockets'));
  const { upstream_proxy: url, upstream_ca_file: caFile } = provider.config;
  const proxyAddress = { directory: join(root, 'sockets') };
  const settings = {
    ca: { cert, key },
    locked: false,
    upstream: { extraCas: readFileSync(caFile, 'utf8'), ownSubnets: [], proxy: { url, except: [], viaHost: false } },
    rules: [{ action: 'allow', host: '.example.test', kind: 'rule', id: 'all' }],
    barrels: [
      { name: 'b', tool: 'claude', workspace: root, proxyAddress, secrets: [], names: {}, providerHosts: [MODELS] },
    ],
  };
  link = new ProxyLink({ startProxy }, () => settings, console.error);
  const turns = new Turns({ link, fleet: { named: () => undefined }, log() {} });
  turns.on('started', (name, { side }) => started.push([name, side]));
  turns.on('ended', (_name, outcome) => ended.push(outcome));
  turns.beforeResponse(() => hook);
  await link.start();
});
beforeEach(() => {
  [started, ended, hook, provider.requests] = [[], [], undefined, []];
  provider.respond = (response) => response.end(START + REST);
});
afterEach(() => eventually(() => ended.length === started.length, 'every turn to end'));
afterAll(async () => {
  await Promise.all([link?.stop(), provider?.close()]);
  rmSync(root, { recursive: true });
});

const outcome = (index = 0) => eventually(() => ended[index], 'the end of a turn');

function blockResponses() {
  let release;
  hook = new Promise((resolve) => (release = resolve));
  return release;
}

/** A round trip through the proxy, after which anything that it had let through would have arrived. */
const otherTraffic = () => request(barrel, `https://${OTHER}/v1/messages`, ASK);

test.each([
  ['HTTP/1', async () => (await request(barrel, MESSAGES, ASK)).text],
  ['HTTP/2', () => postHttp2(barrel, MESSAGES, ASK.body)],
])('over %s the request goes out at once, and the response waits for the hook', async (_name, send) => {
  const padded = `${START}${sse({ delta: { text: 'x'.repeat(3_000_000) } })}${REST}`;
  provider.respond = (response) => response.end(padded);
  const release = blockResponses();
  let text;
  const sent = send().then((received) => (text = received));
  await eventually(() => provider.requests.length === 1 && started.length === 1, 'the request');
  await otherTraffic();
  expect([text, started, ended]).toEqual([undefined, [['b', false]], []]);
  release();
  expect((await sent) === padded).toBe(true);
  expect(await outcome()).toMatchObject({ ...WHOLE, tokens: { input: 7, output: 5, cached: 0 } });
});

test('a hook that fails keeps nothing back', async () => {
  hook = { then: (_resolve, reject) => reject(new Error('no checkpoint')) };
  expect(await request(barrel, MESSAGES, ASK)).toMatchObject({ status: 200, text: START + REST });
});

test('token counts, lists and other hosts are no turns, and a request with no tools is a side request', async () => {
  await request(barrel, `${MESSAGES}/count_tokens`, ASK);
  await request(barrel, `https://${MODELS}/v1/models`);
  await otherTraffic();
  await request(barrel, MESSAGES, { method: 'POST', body: '{"tools":[]}' });
  expect(await outcome()).toMatchObject({ side: true });
  expect(started).toEqual([['b', true]]);
});

test('a compressed request and response are read, and pass unchanged', async () => {
  const headers = { 'content-encoding': 'gzip' };
  provider.respond = (response) => response.writeHead(200, headers).end(gzipSync(START + REST));
  const response = await beginRequest(barrel, MESSAGES, { method: 'POST', body: gzipSync(ASK.body), headers });
  expect(Buffer.concat(await response.toArray())).toEqual(gzipSync(START + REST));
  expect(await outcome()).toMatchObject({ ...WHOLE, tokens: { input: 7, output: 5 } });
});

test.each([
  ['the provider', false],
  ['the agent', true],
])('each event passes as it comes, and a stream that %s cuts still counts', async (_who, cancelled) => {
  let open;
  provider.respond = (response) => (open = response).write(START);
  const response = (await beginRequest(barrel, MESSAGES, ASK)).on('error', () => {});
  expect(String((await once(response, 'data'))[0])).toBe(START);
  (cancelled ? response : open).destroy();
  expect(await outcome()).toMatchObject({ failed: true, cancelled, served: true, tokens: { input: 7, output: 1 } });
});

test('an error, and a provider that hangs up, each end the turn', async () => {
  provider.respond = (response) => response.writeHead(429).end('{"type":"error"}');
  expect(await request(barrel, MESSAGES, ASK)).toMatchObject({ status: 429 });
  provider.respond = (response) => response.destroy();
  expect(await request(barrel, MESSAGES, ASK)).toMatchObject({ status: 502 });
  await outcome(1);
  expect(ended).toMatchObject(Array(2).fill({ failed: true, cancelled: false, served: false, model: 'asked' }));
});

test('on a WebSocket each message is a turn, whose response waits for the hook', async () => {
  const events = [
    {
      type: 'response.output_item.done',
      item: { type: 'function_call', name: 'exec', arguments: 'x'.repeat(200_000) },
    },
    { type: 'response.completed', response: { usage: { input_tokens: 9, output_tokens: 2 } } },
  ];
  provider.reply = (socket) => events.forEach((event) => socket.send(JSON.stringify(event)));
  const client = await openWebSocket(barrel, `wss://${MODELS}/v1/responses`);
  client.send(JSON.stringify({ model: 'gpt', tools: [{}], generate: false }));
  await eventually(() => client.received.length === 2, 'the first response');

  const release = blockResponses();
  const { reply } = provider;
  provider.reply = () => (provider.reply = reply);
  client.send('{"type":"response.processed"}');
  client.send('{"model":"gpt","previous_resp', { fin: false });
  client.ping();
  client.send(`onse_id":"1","input":"${'y'.repeat(100_000)}"}`);
  await eventually(() => provider.requests.length === 3, 'the request');
  await otherTraffic();
  expect(client.received).toHaveLength(2);
  release();
  await eventually(() => client.received.length === 4, 'the second response');
  expect(client.received).toEqual([...events, ...events]);

  provider.reply = () => client.terminate();
  client.send('{"tools":[{}]}');
  await outcome(2);
  expect(ended).toMatchObject([
    { side: true },
    { side: false, callsTools: true, tools: ['exec'], failed: false, model: 'gpt', tokens: { input: 9, output: 2 } },
    { failed: true, cancelled: true },
  ]);
});

test('a turn ends when the proxy dies', async () => {
  provider.respond = (response) => response.write(START);
  (await beginRequest(barrel, MESSAGES, ASK)).on('error', () => {});
  await link.restartAndWait();
  expect(ended).toMatchObject([{ failed: true }]);
});
