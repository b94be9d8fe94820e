/** What a git host's response to an LFS batch request allows on its storage host, and what it does not. */
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { request } from './harness/client.ts';
import { startInternet } from './harness/internet.ts';
import { Service } from './harness/service.ts';

const [GIT, STORAGE, OTHER] = ['git.example.test', 'storage.example.test', 'other.example.test'];
const SIGNED = { authorization: 'AWS4-HMAC-SHA256 Credential=AKIAHOST/x' };
const GIT_RULE = { action: 'allow', host: GIT, path: '/app.git/**', git_refs: ['*'] };

test('the transfers that an allowed batch names pass, and nothing else on their host', async () => {
  const service = Service.forTest();
  const stored = (host, index = 99) => `https://${STORAGE}/${host}/${index}?actor=1`;
  const internet = await startInternet(join(service.root, 'authority'), {
    hosts: [GIT, STORAGE, OTHER],
    handle({ headers: { host } }, response) {
      if (host === STORAGE) return response.end();
      const header = { Authorization: SIGNED.authorization, 'X-Filler': 'x'.repeat(1000) };
      const objects = Array.from({ length: 100 }, (_, index) => ({
        actions: { upload: { href: stored(host, index), header } },
      }));
      response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync(JSON.stringify({ objects })));
    },
  });
  onTestFinished(() => internet.close());
  const rules = [
    { action: 'allow', host: OTHER },
    { action: 'ask', host: STORAGE, path: `/${GIT}/1` },
    { action: 'deny', host: STORAGE, path: `/${GIT}/2` },
  ];
  service.configure({ ...internet.config, rules: [GIT_RULE, ...rules] });
  await service.up();
  const barrel = await service.barrel();
  const isHeld = async (url, options) => {
    const sent = request(barrel, url, { method: 'PUT', body: 'content', headers: SIGNED, ...options });
    await service.succeed('deny', (await service.held(url)).id);
    return (await sent).status === 403;
  };
  const upload = async (url) =>
    (await request(barrel, url, { method: 'PUT', body: 'content', headers: SIGNED })).status;

  expect(await isHeld(stored(GIT))).toBe(true);
  for (const host of [GIT, OTHER])
    await request(barrel, `https://${host}/app.git/info/lfs/objects/batch`, { method: 'POST', body: '{}' });
  expect([await upload(stored(GIT)), await upload(stored(GIT, 2))]).toEqual([200, 403]);
  const held = await Promise.all([
    isHeld(stored(GIT, 100)),
    isHeld(stored(GIT, 1)),
    isHeld(stored(GIT, 3), { method: 'POST' }),
    isHeld(stored(GIT, 4), { headers: { authorization: 'AWS4-HMAC-SHA256 Credential=AKIAOTHER/x' } }),
    // A host that is allowed, but not for git.
    isHeld(stored(OTHER)),
  ]);
  expect(held).toEqual(Array(5).fill(true));
});
