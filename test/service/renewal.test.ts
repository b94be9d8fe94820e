/** A secret's command runs again when its value expires, and the placeholder that a barrel has keeps working. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { request } from './harness/client.ts';
import { startInternet } from './harness/internet.ts';
import { eventually, save, Service } from './harness/service.ts';

const API = 'https://api.example.test';
const tokenOf = (name) => `token-${name}`.padEnd(150 + name.length, 'x');

/** The origin accepts one token, and the command prints the one that `issue` was last given. */
async function start(entry = {}) {
  const service = Service.forTest();
  const [file, log] = ['token', 'runs'].map((name) => join(service.root, name));
  const origin = { accepted: tokenOf('one'), seen: [] };
  const internet = await startInternet(join(service.root, 'authority'), {
    async handle(incoming, response) {
      const { authorization = '' } = incoming.headers;
      const accepted = authorization === `Bearer ${origin.accepted}`;
      origin.seen.push(/token-(\w+?)x{9}/.exec(authorization)?.[1]);
      if (!accepted && incoming.url === '/early') return response.writeHead(401).end();
      const { length } = Buffer.concat(await incoming.toArray());
      response.writeHead(accepted ? 200 : 401).end(`${length} ${authorization}`);
    },
  });
  onTestFinished(() => internet.close());
  const issue = (name) => save(file, (origin.accepted = tokenOf(name)));
  issue('one');
  service.configure({
    ...internet.config,
    whitelisted_domains: ['api.example.test'],
    secrets: [{ env: 'TOKEN', hosts: ['api.example.test'], from_command: `echo >> ${log}; cat ${file}`, ...entry }],
  });
  await service.up();
  const { memory, start } = await service.open();
  const headers = { authorization: `Bearer ${start.env.TOKEN}` };
  const send = (options, path = '/') => request(memory, API + path, { headers, ...options });
  return { service, origin, issue, send, file, runs: () => readFileSync(log, 'utf8').length };
}

test('after a 401 the request is sent again with a new value, fetched once for all that wait', async () => {
  const { service, origin, issue, send, runs } = await start();
  expect([(await send()).status, runs()]).toEqual([200, 1]);
  issue('two');
  const post = { method: 'POST', body: Buffer.alloc(2_000_000) };
  const responses = await Promise.all([send(), send(post), send(post, '/early')]);
  expect(responses.map(({ status, text }) => `${status} ${parseInt(text)}`)).toEqual([
    '200 0',
    '200 2000000',
    '200 2000000',
  ]);
  expect(JSON.stringify(responses)).not.toContain('token-');
  expect(runs()).toBe(2);

  issue('three');
  const large = { method: 'POST', body: Buffer.alloc(9_000_000) };
  expect([(await send(large)).status, (await send(large)).status]).toEqual([401, 200]);

  issue('fourth');
  await service.crash();
  await service.up();
  origin.seen.length = 0;
  expect([(await send()).status, origin.seen]).toEqual([200, ['fourth']]);
});

test('a barrel cannot make the command run again and again', async () => {
  const { origin, send, runs } = await start();
  expect([(await send({ headers: {} })).status, runs()]).toEqual([401, 1]);
  origin.accepted = 'none';
  for (let count = 0; count < 5; count++) expect((await send()).status).toBe(401);
  expect(runs()).toBe(2);
});

test('a value past its lifetime is never sent, and a failing command is reported until it works again', async () => {
  const { origin, issue, send, file } = await start({ lifetime_secs: 1 });
  issue('two');
  await sleep(1000);
  expect([(await send()).status, origin.seen]).toEqual([200, ['two']]);

  save(file, '');
  await sleep(1000);
  expect(await send()).toMatchObject({ status: 502, text: expect.stringContaining('TOKEN printed nothing') });
  issue('three');
  await eventually(async () => (await send()).status === 200, 'a new value');
  expect(origin.seen).toEqual(['two', 'three']);
});
