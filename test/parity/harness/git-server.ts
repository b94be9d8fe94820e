/** A git host on a free port: `git http-backend` and Git LFS's batch API, over TLS, for the repositories in a folder. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import https from 'node:https';
import { join } from 'node:path';
import { buffer, json } from 'node:stream/consumers';
import { labAuthority } from '../../harness/authority.ts';
import { ORIGIN } from '../../harness/lab.ts';

export const GIT_HOST = 'git.example.com';

async function serveGit(root, user, url, request, response) {
  const env = {
    PATH: process.env.PATH,
    GIT_PROJECT_ROOT: root,
    GIT_HTTP_EXPORT_ALL: '1',
    GIT_PROTOCOL: request.headers['git-protocol'] ?? '',
    REMOTE_USER: 'user',
    REQUEST_METHOD: request.method,
    PATH_INFO: url.pathname,
    QUERY_STRING: url.search.slice(1),
    CONTENT_TYPE: request.headers['content-type'] ?? '',
    HTTP_CONTENT_ENCODING: request.headers['content-encoding'] ?? '',
  };
  const backend = spawn('git', ['http-backend'], { env, cwd: root, stdio: ['pipe', 'pipe', 'ignore'], ...user });
  request.pipe(backend.stdin).on('error', (error) => error.code === 'EPIPE' || response.destroy(error));
  const output = await buffer(backend.stdout);
  const end = output.indexOf('\r\n\r\n');
  const lines = String(output.subarray(0, end)).split('\r\n');
  const { Status = '200', ...headers } = Object.fromEntries(lines.map((line) => line.split(': ')));
  response.writeHead(parseInt(Status), headers).end(output.subarray(end + 4));
}

async function serveLfs(root, url, request, response) {
  const [, repository, name] = /^(.*)\/info\/lfs\/(.*)$/.exec(url.pathname);
  const fileOf = (oid) => join(root, repository, `lfs-${oid}`);
  const oid = /^objects\/([0-9a-f]{64})$/.exec(name)?.[1];
  if (name === 'objects/batch') {
    const { operation, objects } = await json(request);
    const describe = (object) => {
      const href = `${url.origin}${repository}/info/lfs/objects/${object.oid}`;
      const isStored = existsSync(fileOf(object.oid));
      if (operation === 'upload') return isStored ? object : { ...object, actions: { upload: { href } } };
      if (isStored) return { ...object, actions: { download: { href } } };
      return { ...object, error: { code: 404, message: 'No such object' } };
    };
    response.setHeader('content-type', 'application/vnd.git-lfs+json');
    response.end(JSON.stringify({ objects: objects.map(describe) }));
  } else if (!oid) response.writeHead(404).end();
  else if (request.method === 'GET') response.end(await readFile(fileOf(oid)));
  else {
    await writeFile(fileOf(oid), await buffer(request));
    response.end();
  }
}

/** `user` is `{uid, gid}` of the repositories' owner. */
export const gitHandler = (root, user) => (request, response) => {
  const url = new URL(request.url, `https://${request.headers.host}`);
  const served = url.pathname.includes('/info/lfs/')
    ? serveLfs(root, url, request, response)
    : serveGit(root, user, url, request, response);
  served.catch((error) => response.writeHead(500).end(error.message));
};

export async function startGitServer(root, user) {
  const server = https.createServer(labAuthority().certificate(GIT_HOST), gitHandler(root, user));
  await once(server.listen(0, ORIGIN), 'listening');
  const { port } = server.address();
  const stop = () => (server.closeAllConnections(), once(server.close(), 'close'));
  return { port, url: `https://${GIT_HOST}:${port}`, stop };
}
