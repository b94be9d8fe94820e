/** While the user is away: requests wait longer, `notify_url` is told, and one that was missed can still be granted. */
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { connect } from '../../src/control/client.ts';
import { mirrorState } from '../../src/control/mirror.ts';
import { request } from './harness/client.ts';
import { HOSTS, startInternet } from './harness/internet.ts';
import { eventually, Service } from './harness/service.ts';

const [API, DOCS] = HOSTS.map((host) => `https://${host}`);
const TOPIC = 'hooks.example.test/secret-topic';

let service, internet, barrel;
const posts = [];

beforeAll(async () => {
  service = new Service();
  internet = await startInternet(join(service.root, 'authority'), {
    hosts: [...HOSTS, 'hooks.example.test'],
    async handle(incoming, response) {
      const body = String(Buffer.concat(await incoming.toArray()));
      if (incoming.url === '/secret-topic') posts.push(body);
      response.end();
    },
  });
  const rules = [{ action: 'ask', host: 'docs.example.test', path: '/always' }];
  service.configure({ ...internet.config, rules, monitor_timeout_secs: 100, notify_url: `https://${TOPIC}` });
  service.start('up', '--service');
  await eventually(async () => (await service.ask('status').catch(() => ({}))).ready, 'the supervisor');
  barrel = await service.barrel();
});
afterAll(() => Promise.all([service.close(), internet?.close()]));

async function hold(url, options) {
  const sender = new AbortController();
  const response = request(barrel, url, { ...options, signal: sender.signal }).catch(() => {});
  const held = await service.held(url);
  const giveUp = async () => {
    sender.abort();
    await response;
    await eventually(async () => (await service.ask('missed')).some(({ id }) => id === held.id), 'it to be missed');
    return held.id;
  };
  return { ...held, giveUp };
}

const missed = async () => JSON.parse(await service.succeed('pending', '--missed', '--json'));

test('notify_url is told through the company proxy, with no path, query, header or body', async () => {
  const secrets = { method: 'POST', body: 'private-body', headers: { authorization: 'Bearer private-header' } };
  const held = await hold(`${API}/private-path?private-query`, secrets);
  await eventually(() => posts[0], 'the alert');
  expect(JSON.parse(posts[0]).text).toBe(`Cooper is holding a request\n${barrel.spec.name}: POST api.example.test`);
  expect(posts[0]).not.toContain('private');
  await service.ask('decide', { id: held.id, allow: false });
});

test('a request waits away_timeout_secs while no panel is open, also when the last one closes', async () => {
  const away = await hold(`${DOCS}/away`);
  const panel = await connect(service.installation, 'panel');
  await mirrorState(panel);
  const watched = await hold(`${DOCS}/watched`);
  expect([(await service.held(away.url)).timeoutMs, watched.timeoutMs]).toEqual([300_000, 100_000]);
  panel.close();
  const isExtended = async () => (await service.held(watched.url)).expiresAt === watched.expiresAt + 200_000;
  await eventually(isExtended, 'the longer timeout');
  for (const { id } of [away, watched]) await service.ask('decide', { id, allow: false });
  expect(await service.ask('missed')).toEqual([]);
});

test('C51: a request whose client gave up can be granted, so that the retry passes', async () => {
  const id = await (await hold(`${API}/late?page=2`)).giveUp();
  const other = await (await hold(`${DOCS}/never`)).giveUp();
  expect(await missed()).toMatchObject([{ id, method: 'GET', url: `${API}/late?page=2`, reason: 'abandoned' }, {}]);
  await expect(service.ask('decide', { id, allow: true })).rejects.toThrow(`cooper approve ${id} --for 10m`);

  expect(await service.succeed('approve', id, '--for', '10m')).toContain('must be sent again');
  expect(JSON.parse(await service.succeed('log', '--suggest'))).toEqual([
    { action: 'allow', host: 'api.example.test', methods: ['GET'], path: '/late' },
  ]);
  expect(await request(barrel, `${API}/late?page=2`)).toMatchObject({ status: 200 });
  expect(await service.ask('missed')).toMatchObject([{ id: other }]);
});

test('a grant that could not help is refused: under an ask rule, or once the barrel has stopped', async () => {
  const grant = (id) => service.ask('decide', { id, allow: true, forMs: 60_000 });
  await expect(grant(await (await hold(`${DOCS}/always`)).giveUp())).rejects.toThrow('rules[0] asks about each');
  const id = await (await hold(`${DOCS}/stopped`)).giveUp();
  await service.ask('stop-barrel', { name: barrel.spec.name });
  barrel = await service.barrel();
  await expect(grant(id)).rejects.toThrow('Its barrel has stopped');
  expect((await service.ask('status')).grants).toEqual([]);
});

test('a request that times out is missed too', async () => {
  service.configure({ monitor_timeout_secs: 30, away_timeout_secs: 1 });
  await service.ask('status');
  expect(await request(barrel, `${API}/slow`)).toMatchObject({ status: 403, reason: 'timeout' });
  expect((await service.ask('missed')).at(-1)).toMatchObject({ url: `${API}/slow`, reason: 'timeout' });
});
