/** Debian's docker-registry on the lab's localhost, with dev container features in it. */
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { pack } from '../../src/runtime/docker/archive.ts';
import { scratchFolder, until } from '../harness/lab.ts';
import { accepts, freePort } from '../harness/ports.ts';

export const digestOf = (bytes) => `sha256:${createHash('sha256').update(bytes).digest('hex')}`;

/** A feature's files, from its metadata and the text of its install.sh. */
export const featureFiles = (metadata, script = '') => ({
  'devcontainer-feature.json': JSON.stringify(metadata),
  'install.sh': `#!/bin/sh -e\n${script}\n`,
});

export const tarOf = (files) =>
  buffer(pack(Object.entries(files).map(([name, content]) => ({ name: `./${name}`, content }))));

/** As `devcontainer features publish` writes it. Its config is empty. */
export const manifestOf = (layer) =>
  JSON.stringify({
    schemaVersion: 2,
    mediaType: 'application/vnd.oci.image.manifest.v1+json',
    config: { mediaType: 'application/vnd.devcontainers', digest: digestOf('{}'), size: 2 },
    layers: [{ mediaType: 'application/vnd.devcontainers.layer.v1+tar', digest: digestOf(layer), size: layer.length }],
  });

export async function startRegistry() {
  const folder = scratchFolder('registry');
  const port = await freePort();
  const host = `localhost:${port}`;
  const config = {
    version: '0.1',
    storage: { filesystem: { rootdirectory: folder } },
    http: { addr: `127.0.0.1:${port}` },
  };
  writeFileSync(join(folder, 'config.yml'), JSON.stringify(config));
  const server = spawn('docker-registry', ['serve', join(folder, 'config.yml')], { stdio: 'ignore' });
  const ended = once(server, 'exit');
  await until(() => accepts(port, '127.0.0.1'), 'the registry');
  const send = async (method, url, body, type = 'application/octet-stream') => {
    const response = await fetch(url, { method, body, headers: { 'content-type': type } });
    if (!response.ok) throw new Error(`${url}: ${await response.text()}`);
    return response;
  };
  return {
    host,
    /** Returns the feature's id. */
    async publish(name, files) {
      const base = `http://${host}/v2/features/${name}`;
      const layer = await tarOf(files);
      for (const blob of ['{}', layer]) {
        const upload = (await send('POST', `${base}/blobs/uploads/`)).headers.get('location');
        await send('PUT', `${upload}&digest=${digestOf(blob)}`, blob);
      }
      await send('PUT', `${base}/manifests/1`, manifestOf(layer), 'application/vnd.oci.image.manifest.v1+json');
      return `${host}/features/${name}:1`;
    },
    async close() {
      server.kill();
      await ended;
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
