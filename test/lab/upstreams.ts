/**
 * The languages' upstreams, at their real addresses, as a handler for `startOrigin`.
 *
 * Real: Go 1.19.8, Python 3.11.2 with pip, pipenv, poetry and pylsp (Debian's builds), Node.js 18.20.8 (npm's).
 * Stand-ins: every list of releases, the archives' packing, the wheels' metadata, pylsp's ujson (Python's own json),
 * and gopls, which only prints a line.
 */
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const VERSIONS = { go: '1.19.8', node: '18.20.8', python: '3.11.2' };
/** Listed with the checksum of the real archive, and served with other bytes. */
export const TAMPERED_GO = '1.19.7';
/** Listed with the right checksum, of an archive that holds another version. */
export const MISLABELLED_NODE = '18.20.7';

const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
const [goArch, pythonArch] = process.arch === 'x64' ? ['amd64', 'x86_64'] : ['arm64', 'aarch64'];

/** Kept for as long as the lab, so that a second run finds its image layers cached. */
async function repacked() {
  const script = fileURLToPath(new URL('upstreams-repack', import.meta.url));
  const folder = join(process.env.LAB_DIR, `upstreams-${sha256(readFileSync(script)).slice(0, 8)}`);
  if (!existsSync(folder)) await promisify(execFile)(script, [folder]);
  return Object.fromEntries(readdirSync(folder).map((name) => [name, readFileSync(join(folder, name))]));
}

function goPages(files) {
  const archive = files['go.tar.gz'];
  const name = (version) => `go${version}.linux-${goArch}.tar.gz`;
  const release = (version) => ({
    version: `go${version}`,
    stable: true,
    files: [{ filename: name(version), os: 'linux', arch: goArch, kind: 'archive', sha256: sha256(archive) }],
  });
  const gopls = 'proxy.golang.org/golang.org/x/tools/gopls/@v';
  return {
    'go.dev/dl/?mode=json&include=all': ['1.19.9', VERSIONS.go, TAMPERED_GO].map(release),
    [`go.dev/dl/${name(VERSIONS.go)}`]: new URL(`https://dl.google.com/go/${name(VERSIONS.go)}`),
    [`dl.google.com/go/${name(VERSIONS.go)}`]: archive,
    [`go.dev/dl/${name(TAMPERED_GO)}`]: Buffer.concat([archive, Buffer.alloc(1)]),
    [`${gopls}/list`]: 'v0.15.3\n',
    [`${gopls}/v0.15.3.info`]: { Version: 'v0.15.3', Time: '2024-04-12T00:00:00Z' },
    [`${gopls}/v0.15.3.mod`]: files['gopls.mod'],
    [`${gopls}/v0.15.3.zip`]: files['gopls.zip'],
  };
}

function nodePages(files) {
  const archive = files['node.tar.gz'];
  const release = (version, lts) => ({ version: `v${version}`, files: [`linux-${process.arch}`], lts });
  const pages = [VERSIONS.node, MISLABELLED_NODE].flatMap((version) => {
    const name = `node-v${version}-linux-${process.arch}.tar.gz`;
    return [
      [`nodejs.org/dist/v${version}/SHASUMS256.txt`, `${sha256(archive)}  ${name}\n`],
      [`nodejs.org/dist/v${version}/${name}`, archive],
    ];
  });
  const index = [release('19.9.0', false), release(VERSIONS.node, 'Hydrogen'), release(MISLABELLED_NODE, 'Hydrogen')];
  return { 'nodejs.org/dist/index.json': index, ...Object.fromEntries(pages) };
}

function pythonPages(files) {
  const archive = files['python.tar.gz'];
  const address = (version) =>
    'github.com/astral-sh/python-build-standalone/releases/download/20230507/' +
    `cpython-${version}%2B20230507-${pythonArch}-unknown-linux-gnu-install_only.tar.gz`;
  const kind = { platform: `${pythonArch}-unknown-linux-gnu`, variant: 'install_only', archive_format: 'tar.gz' };
  const builds = ['3.12.0', '3.11.3', VERSIONS.python].map((version) => ({
    version: `${version}+20230507`,
    artifacts: [{ ...kind, url: `https://${address(version)}`, sha256: sha256(archive) }],
  }));
  const wheels = Object.keys(files)
    .filter((filename) => filename.endsWith('.whl'))
    .flatMap((filename) => {
      const name = filename.split('-')[0].replaceAll('_', '-');
      const url = `files.pythonhosted.org/packages/${filename}`;
      const file = { filename, url: `https://${url}`, hashes: { sha256: sha256(files[filename]) } };
      return [
        [`pypi.org/simple/${name}/`, { meta: { 'api-version': '1.0' }, name, files: [file] }],
        [url, files[filename]],
      ];
    });
  return {
    'raw.githubusercontent.com/astral-sh/versions/main/v1/python-build-standalone.ndjson': builds
      .map((build) => `${JSON.stringify(build)}\n`)
      .join(''),
    [address(VERSIONS.python)]: archive,
    ...Object.fromEntries(wheels),
  };
}

export async function upstreams() {
  const files = await repacked();
  const pages = { ...goPages(files), ...nodePages(files), ...pythonPages(files), 'example.com/': 'an origin\n' };
  return (request, response) => {
    const page = pages[request.headers.host + request.url];
    if (page === undefined) return response.writeHead(404).end();
    if (page instanceof URL) return response.writeHead(302, { location: page.href }).end();
    if (Buffer.isBuffer(page) || typeof page === 'string') return response.end(page);
    response.setHeader('content-type', page.meta ? 'application/vnd.pypi.simple.v1+json' : 'application/json');
    response.end(JSON.stringify(page));
  };
}
