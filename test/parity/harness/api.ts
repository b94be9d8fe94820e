import { fork } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';
import { applyPatch } from '../../../src/control/state-patch.ts';

/** The supervisor's API. Only an installation's owner may connect, and the tests are root, so a child process does. */
export function connectAs(user, cooper, onState) {
  const outfile = join(cooper.root, 'api-client.mjs');
  const entryPoints = [fileURLToPath(new URL('api-client.ts', import.meta.url))];
  buildSync({ entryPoints, outfile, bundle: true, platform: 'node', format: 'esm' });
  const child = fork(outfile, { cwd: cooper.root, env: cooper.env, execArgv: [], ...user });
  const state = {};
  const open = [];
  child.on('message', ({ id, patch, result, error }) => {
    if (patch) onState(Object.assign(state, applyPatch(state, patch)));
    else if (error) open[id].reject(new Error(error));
    else open[id].resolve(result);
  });
  return {
    ask: (request) => new Promise((resolve, reject) => child.send({ id: open.push({ resolve, reject }) - 1, request })),
    close: () => child.disconnect(),
  };
}
