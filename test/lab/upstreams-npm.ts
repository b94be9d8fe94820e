import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import tar from 'tar-stream';

/** A stand-in for an npm registry. Each package is one command, which prints its version. */
export async function startRegistry(host = '127.0.0.1') {
  const pages = new Map();
  const packages = new Map();
  const requests = [];
  const server = createServer((request, response) => {
    requests.push(request);
    const page = pages.get(decodeURIComponent(request.url));
    response.writeHead(page ? 200 : 404, { 'content-type': 'application/json' }).end(page ?? '{}');
  });
  await once(server.listen(0, host), 'listening');
  const url = `http://${host}:${server.address().port}`;

  async function publish(name, version, command = 'tool', { lost = false } = {}) {
    const manifest = { name, version, bin: { [command]: 'cli.js' } };
    const archive = tar.pack();
    archive.entry({ name: 'package/package.json' }, JSON.stringify(manifest));
    archive.entry({ name: 'package/cli.js', mode: 0o755 }, `#!/usr/bin/env node\nconsole.log('${version}');\n`);
    archive.finalize();
    const bytes = gzipSync(await buffer(archive));
    const path = `/${name}/-/${version}.tgz`;
    const dist = { tarball: url + path, shasum: createHash('sha1').update(bytes).digest('hex') };
    packages.set(name, { ...packages.get(name), [version]: { ...manifest, dist } });
    if (!lost) pages.set(path, bytes);
    pages.set(`/${name}`, JSON.stringify({ name, 'dist-tags': { latest: version }, versions: packages.get(name) }));
  }

  const close = () => new Promise((resolve) => server.close(resolve).closeAllConnections());
  return { url, requests, publish, close };
}
