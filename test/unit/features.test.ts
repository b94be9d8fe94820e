import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { pack } from '../../src/runtime/docker/archive.ts';
import { downloadFeature } from '../../src/runtime/docker/dev-container/download.ts';
import { resolveFeatures } from '../../src/runtime/docker/dev-container/feature-order.ts';
import { digestOf, featureFiles, manifestOf, tarOf } from '../lab/registry.ts';

describe('the order of features', () => {
  const id = (name) => `example.com/f/${name}`;

  async function orderOf(all, requested = Object.keys(all), order = []) {
    const download = async (wanted) => {
      const name = /(\w+)(:\d)?$/.exec(wanted)[1];
      const files = Object.entries(featureFiles(all[name]));
      return { digest: name, entries: files.map(([file, text]) => ({ name: file, content: Buffer.from(text) })) };
    };
    const requests = requested.map((name) => ({ id: `${id(name)}:1`, options: {} }));
    const { features } = await resolveFeatures({ requests, local: {}, locked: {}, order: order.map(id) }, download);
    return features.map((one) => /(\w+)(:\d)?$/.exec(one.id)[1] + (one.options.v ?? '')).join(' ');
  }

  test('each round takes those that wait for no other, by name', async () => {
    expect(await orderOf({ z: {}, a: { installsAfter: [id('m')] }, m: {} })).toBe('m z a');
  });

  test('dependsOn brings a feature in, once for each set of options, and installsAfter does not', async () => {
    const all = {
      a: { dependsOn: { [id('d')]: {} }, installsAfter: [id('x')] },
      b: { dependsOn: { [id('d')]: { v: 2 } } },
      d: {},
    };
    expect(await orderOf(all, ['a', 'b', 'd'])).toBe('d2 d a b');
  });

  test('overrideFeatureInstallOrder comes first, but not before a dependency, and knows former names', async () => {
    const all = { a: {}, b: { legacyIds: ['old'] }, c: { dependsOn: { [id('d')]: {} } }, d: {} };
    expect(await orderOf(all, ['a', 'b', 'c'], ['c', 'old'])).toBe('b a d c');
  });

  test('a circle is refused', async () => {
    const all = { a: { dependsOn: { [id('b')]: {} } }, b: { installsAfter: [id('a')] } };
    await expect(orderOf(all)).rejects.toThrow(/wait for each other/);
  });
});

describe('downloading a feature', () => {
  const served = {};
  let server, host, manifest, layer;
  const download = (name, locked) => downloadFeature(name, locked, { extraCas: '' });

  beforeAll(async () => {
    vi.stubEnv('no_proxy', '127.0.0.1');
    server = createServer(({ url, headers }, response) => {
      const challenge = { 'www-authenticate': `Bearer realm="http://${host}/token",service="lab"` };
      if (url === '/token?service=lab&scope=repository%3Af%2Fa%3Apull') response.end('{"token": "anybody"}');
      else if (url.startsWith('/v2/') && headers.authorization !== 'Bearer anybody')
        response.writeHead(401, challenge).end();
      else response.writeHead(url in served ? 200 : 404).end(served[url]);
    }).listen(0, '127.0.0.1');
    await once(server, 'listening');
    host = `127.0.0.1:${server.address().port}`;
    layer = await tarOf({ 'install.sh': 'x', '../../up': 'y' });
    manifest = manifestOf(layer);
    for (const reference of ['1', digestOf(manifest), digestOf('other')])
      served[`/v2/f/a/manifests/${reference}`] = manifest;
    served[`/v2/f/a/blobs/${digestOf(layer)}`] = layer;
  });
  afterAll(() => (vi.unstubAllEnvs(), void server.close()));

  test("it takes the registry's token for anybody, and keeps each file inside the feature", async () => {
    const { digest, entries } = await download(`${host}/f/a:1`);
    expect([digest, entries.map(({ name }) => name)]).toEqual([digestOf(manifest), ['install.sh', 'up']]);
  });

  test('what does not match its digest is refused', async () => {
    await expect(download(`${host}/f/a:2`, digestOf(manifest))).resolves.toMatchObject({ digest: digestOf(manifest) });
    await expect(download(`${host}/f/a:1`, digestOf('other'))).rejects.toThrow(/must have sha256/);
    served['/v2/f/a/manifests/swapped'] = manifestOf('swapped');
    served[`/v2/f/a/blobs/${digestOf('swapped')}`] = layer;
    await expect(download(`${host}/f/a:swapped`)).rejects.toThrow(/must have sha256/);
  });

  test('each failure names the feature and the cause', async () => {
    served['/v2/f/a/manifests/image'] = '{}';
    served['/page.tgz'] = '<html>'.repeat(200);
    served['/link.tgz'] = await buffer(
      pack([
        { name: 'l', link: '/' },
        { name: 'l/x', content: 'x' },
      ]),
    );
    await expect(download(`${host}/f/a:9`)).rejects.toThrow(/feature 127.*a:9\. .*404/);
    await expect(download(`${host}/f/a:image`)).rejects.toThrow(/is not a feature/);
    await expect(download(`http://${host}/page.tgz`)).rejects.toThrow(/page.tgz.*tar/);
    await expect(download(`http://${host}/link.tgz`)).rejects.toThrow(/below its link/);
    await expect(download('http://features.invalid/a.tgz')).rejects.toThrow(/Use https/);
  });
});
