/** The API as a panel uses it: the state and its changes, several requests at once, watches, and other versions. */
import { once } from 'node:events';
import net from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { changeConfig } from '../../src/control/change-config.ts';
import { ask, connect } from '../../src/control/client.ts';
import { mirrorState } from '../../src/control/mirror.ts';
import { WATCH_LEASE_MS } from '../../src/control/wire.ts';
import { VERSION } from '../../src/version.ts';
import { request } from './harness/client.ts';
import { startInternet } from './harness/internet.ts';
import { eventually, Service } from './harness/service.ts';

let service, internet, barrel;

beforeAll(async () => {
  service = new Service();
  internet = await startInternet(join(service.root, 'authority'));
  service.configure({ ...internet.config, monitor_timeout_secs: 600 });
  barrel = await (await service.up()).barrel();
});
afterAll(() => Promise.all([service.close(), internet?.close()]));

async function panel() {
  const connection = await connect(service.installation, 'panel');
  onTestFinished(() => connection.close());
  const store = await mirrorState(connection);
  const shown = (url) => eventually(() => store.getState().pending.find((one) => one.url === url));
  return { connection, ask: connection.ask, store, shown };
}

/** A connection that speaks the wire format itself. */
async function rawClient() {
  const socket = net.connect(service.installation.controlSocket);
  onTestFinished(() => socket.destroy());
  await once(socket, 'connect');
  return Object.assign(socket, { send: (message) => socket.write(`${JSON.stringify(message)}\n`) });
}

const nextReply = async (socket) => JSON.parse((await once(createInterface({ input: socket }), 'line'))[0]);

test('two panels see one request, the first decision wins, and its panel sees the change before the result', async () => {
  const [one, other] = [await panel(), await panel()];
  expect(one.store.getState()).toMatchObject({ phase: 'ready', barrels: [{ name: barrel.spec.name }] });
  const url = 'https://api.example.test/both';
  const response = request(barrel, url);
  const [{ id }] = await Promise.all([one.shown(url), other.shown(url)]);
  await one.ask({ type: 'decide', id, allow: true });
  expect(one.store.getState().pending).toEqual([]);
  await expect(other.ask({ type: 'decide', id, allow: false })).rejects.toMatchObject({ code: 'NOT_WAITING' });
  expect((await response).status).toBe(200);
  await eventually(() => other.store.getState().allowed.some((entry) => entry.url === url && entry.by === 'panel'));
});

test('a subscriber that never reads holds nothing up', async () => {
  const frozen = (await rawClient()).pause();
  frozen.send({ id: 1, version: VERSION, request: { type: 'subscribe' } });
  const live = await panel();
  // Each held request carries a preview of 16 KB, which soon fills the socket's buffers.
  const urls = Array.from({ length: 100 }, (_, index) => `https://api.example.test/${index}`);
  const responses = urls.map((url) => request(barrel, url, { method: 'POST', body: 'x'.repeat(16_000) }));
  await eventually(() => live.store.getState().pending.length === urls.length);
  const ids = live.store.getState().pending.map(({ id }) => id);
  expect(await live.ask({ type: 'allow-all', ids: [...ids, 'unknown'] })).toBe(urls.length);
  expect(new Set((await Promise.all(responses)).map(({ status }) => status))).toEqual(new Set([200]));
});

test(`a countdown stands still while any panel reads it, and for ${WATCH_LEASE_MS} ms after a panel freezes`, async () => {
  const [one, other, observer] = [await panel(), await panel(), await panel()];
  const url = 'https://api.example.test/read';
  const response = request(barrel, url);
  const { id } = await one.shown(url);
  const isPaused = async () => (await observer.ask({ type: 'pending' }))[0].pausedMs !== undefined;
  const read = (reader, requests) => reader.ask({ type: 'watch', requests, usage: false, forwards: false });
  await Promise.all([read(one, [id]), read(other, [id])]);
  await read(one, []);
  expect(await isPaused()).toBe(true);
  other.connection.close();
  await eventually(async () => !(await isPaused()));
  await read(one, [id]);
  expect(await isPaused()).toBe(true);
  await eventually(async () => !(await isPaused()));
  await one.ask({ type: 'decide', id, allow: false });
  expect((await response).status).toBe(403);
});

test('panels that change one setting at once lose neither change', async () => {
  const panels = [await panel(), await panel(), await panel()];
  const add = ({ connection }, index) =>
    changeConfig(connection, ({ barrel_env_vars }) => ({
      barrel_env_vars: [...barrel_env_vars, { name: `ADDED_${index}`, value: 'yes' }],
    }));
  await Promise.all(panels.map(add));
  const { barrel_env_vars } = await service.ask('read-config');
  expect(barrel_env_vars.map(({ name }) => name).sort()).toEqual(['ADDED_0', 'ADDED_1', 'ADDED_2']);
  const bad = changeConfig(panels[0].connection, () => ({ grant_minutes: -1 }));
  await expect(bad).rejects.toThrow(/grant_minutes/);
});

test.each([
  ['a later version', { id: 7, version: '9.0.0', request: { type: 'status' } }, '9.0.0'],
  ['version 0.1, which has no envelope', { type: 'status' }, '0.1'],
])('a client of %s is told both versions, and what to do', async (_name, message, version) => {
  const client = await rawClient();
  client.send(message);
  const { id, error } = await nextReply(client);
  expect(id).toBe(message.id);
  expect(error).toContain(`another version (${VERSION}) than this command (${version})`);
  expect(error).toMatch(/down`.*up`/);
});

test('a line that is no request ends only its own connection', async () => {
  for (const line of ['{not json', 'null']) {
    const client = await rawClient();
    await once(client.resume().end(`${line}\n`), 'close');
  }
  expect((await ask(service.installation, { type: 'status' })).warnings.join()).not.toMatch(/failed inside/);
});
