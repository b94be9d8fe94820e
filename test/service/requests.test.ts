/** The main job: a barrel's request reaches the real proxy, waits for the user, and goes out only if allowed. */
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { beginRequest, request } from './harness/client.ts';
import { startInternet } from './harness/internet.ts';
import { eventually, Service } from './harness/service.ts';

const API = 'https://api.example.test';
const DOCS = 'https://docs.example.test';
const HOUR = 3_600_000;

let service, internet, barrel, neighbour;

beforeAll(async () => {
  service = new Service();
  internet = await startInternet(join(service.root, 'authority'));
  service.configure({
    ...internet.config,
    monitor_timeout_secs: 600,
    rules: [
      { action: 'allow', host: 'docs.example.test', methods: ['GET'] },
      { action: 'deny', host: 'docs.example.test', path: '/private' },
    ],
  });
  await service.up();
  mkdirSync(join(service.root, 'other'));
  [barrel, neighbour] = [await service.barrel(), await service.barrel({ workspace: join(service.root, 'other') })];
});
afterEach(async () => {
  for (const { id } of (await service.ask('status')).grants) await service.ask('revoke', { id });
  internet.requests.length = 0;
});
afterAll(() => Promise.all([service.close(), internet?.close()]));

/** Sends a request, waits until it is held, and decides it. */
async function decided(url, decision, { from = barrel, ...options } = {}) {
  const response = request(from, url, options);
  await service.ask('decide', { id: (await service.held(url)).id, ...decision });
  return response;
}

const expectHeld = async (url, options) =>
  expect(await decided(url, { allow: false }, options)).toMatchObject({ status: 403, reason: 'denied' });

describe('a request', () => {
  test('that a rule allows or denies is not held', async () => {
    expect(await request(barrel, `${DOCS}/guide`)).toEqual({ status: 200, text: 'hello from docs.example.test/guide' });
    expect(await request(barrel, `${DOCS}/private`)).toMatchObject({ status: 403 });
    expect(internet.requests).toEqual([`GET ${DOCS}/guide`]);
  });

  test('is held with its details, and reaches the origin only after `cooper approve`', async () => {
    const response = request(barrel, `${API}/upload`, { method: 'POST', body: 'the report' });
    const held = await service.held(`${API}/upload`);
    expect(held).toMatchObject({ barrel: barrel.spec.name, method: 'POST', bodyPreview: 'the report' });
    expect(await service.succeed('pending')).toContain(held.id);
    expect(internet.requests).toEqual([]);

    await service.succeed('approve', held.id);
    expect(await response).toEqual({ status: 200, text: 'hello from api.example.test/upload' });
    expect(internet.requests).toEqual([`POST ${API}/upload the report`]);
    expect(await service.logged(`${API}/upload`)).toMatchObject({ decision: 'allowed', by: 'cli', status: 200 });
  });

  test('is held again after an approval, which covers only one', async () => {
    expect(await decided(`${API}/twice`, { allow: true })).toMatchObject({ status: 200 });
    await expectHeld(`${API}/twice`);
    expect(internet.requests).toHaveLength(1);
  });

  test('that `cooper deny` refuses never leaves, and another that waits is not affected', async () => {
    const [first, second] = [request(barrel, `${API}/first`), request(barrel, `${API}/second`)];
    const [{ id }, other] = [await service.held(`${API}/first`), await service.held(`${API}/second`)];
    await service.succeed('deny', id);
    expect(await first).toMatchObject({ status: 403, reason: 'denied', text: expect.stringContaining('user denied') });
    await expect(service.ask('decide', { id, allow: true })).rejects.toThrow(`No request ${id} is waiting`);

    await service.ask('decide', { id: other.id, allow: true });
    expect(await second).toMatchObject({ status: 200 });
    expect(internet.requests).toEqual([`GET ${API}/second`]);
    expect(await service.logged(`${API}/first`)).toMatchObject({ decision: 'denied', reason: 'denied', by: 'cli' });
  });

  test('that nobody decides times out, and never leaves', async () => {
    service.configure({ monitor_timeout_secs: 1 });
    onTestFinished(() => service.configure({ monitor_timeout_secs: 600 }));
    await service.ask('status');
    expect(await request(barrel, `${API}/late`)).toMatchObject({ status: 403, reason: 'timeout' });
    expect(await service.logged(`${API}/late`)).toMatchObject({ decision: 'denied', reason: 'timeout', by: 'timer' });
    expect([await service.ask('pending'), internet.requests]).toEqual([[], []]);
  });

  test('whose sender gives up leaves the queue', async () => {
    const sender = new AbortController();
    const response = request(barrel, `${API}/abandoned`, { signal: sender.signal });
    await service.held(`${API}/abandoned`);
    sender.abort();
    await expect(response).rejects.toThrow('aborted');
    expect(await service.logged(`${API}/abandoned`)).toMatchObject({ decision: 'denied', reason: 'abandoned' });
    expect(await service.ask('pending')).toEqual([]);
  });
});

describe('a grant', () => {
  const grants = async () => (await service.ask('status')).grants;

  test('allows like requests, waiting or later, but no other method or barrel', async () => {
    const waiting = request(barrel, `${API}/waiting`);
    await service.held(`${API}/waiting`);
    expect(await decided(`${API}/granted`, { allow: true, forMs: HOUR })).toMatchObject({ status: 200 });
    expect(await waiting).toMatchObject({ status: 200 });
    expect(await request(barrel, `${API}/later`)).toMatchObject({ status: 200 });
    expect(await service.logged(`${API}/later`)).toMatchObject({ reason: 'grant', rule: (await grants())[0].id });

    await expectHeld(`${API}/later`, { method: 'POST' });
    await expectHeld(`${API}/later`, { from: neighbour });
  });

  test('can deny a host', async () => {
    await decided(`${API}/refused`, { allow: false, forMs: HOUR });
    expect(await request(barrel, `${API}/again`, { method: 'POST' })).toMatchObject({ status: 403, reason: 'grant' });
    expect(await decided(`${API}/again`, { allow: true }, { from: neighbour })).toMatchObject({ status: 200 });
  });

  test('ends with `cooper revoke`', async () => {
    await decided(`${API}/granted`, { allow: true, forMs: HOUR });
    expect(await request(barrel, `${API}/revoked`)).toMatchObject({ status: 200 });
    await service.succeed('revoke', (await grants())[0].id);
    expect(await grants()).toEqual([]);
    await expectHeld(`${API}/revoked`);
  });

  test('expires', async () => {
    expect(await decided(`${API}/brief`, { allow: true, forMs: 500 })).toMatchObject({ status: 200 });
    await eventually(async () => (await grants()).length === 0, 'the grant to expire');
    await expectHeld(`${API}/brief`);
  });

  test('does not pass to the next barrel of the same name', async () => {
    await decided(`${API}/granted`, { allow: true, forMs: HOUR }, { from: neighbour });
    const { name, workspace } = neighbour.spec;
    await service.ask('reset', { where: { workspace } });
    neighbour = await service.barrel({ workspace });
    expect(neighbour.spec.name).toBe(name);
    await expectHeld(`${API}/granted`, { from: neighbour });
  });
});

describe('the lock', () => {
  test('denies what waits, cuts what is open, and overrides rules, until `cooper unlock`', async () => {
    const stream = await beginRequest(barrel, `${DOCS}/stream`);
    const cut = once(stream.resume(), 'error');
    const waiting = request(barrel, `${API}/waiting`);
    await service.held(`${API}/waiting`);

    await service.succeed('lock');
    await cut;
    expect(await waiting).toMatchObject({ status: 403, reason: 'locked' });
    expect(await request(barrel, `${DOCS}/guide`)).toMatchObject({ status: 403, reason: 'locked' });
    await service.succeed('unlock');
    expect(await request(barrel, `${DOCS}/guide`)).toMatchObject({ status: 200 });
  });

  test('outlasts a crash, during which nothing passes', async () => {
    await service.ask('lock', { locked: true });
    await service.crash();
    await expect(request(barrel, `${DOCS}/guide`)).rejects.toThrow();
    await service.up();
    expect(await request(barrel, `${DOCS}/guide`)).toMatchObject({ status: 403, reason: 'locked' });
    await service.ask('lock', { locked: false });
    expect(await request(barrel, `${DOCS}/guide`)).toMatchObject({ status: 200 });
  });
});
