import { buildSync } from 'esbuild';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, beforeEach } from 'vitest';
import { Cooper } from '../../harness/cooper.ts';
import { startOrigin } from '../../harness/origin.ts';

/** A running Cooper with a barrel, and the lab's origin, for the tests of one suite. */
export function useStage(config, { env, ...originOptions } = {}) {
  const stage = {
    /** What a script prints in the barrel. */
    async sh(script, options) {
      const { stdout, stderr } = await stage.cooper.sh(script, options);
      return (stdout + stderr).trim();
    },
    /** The status of each of these `curl` command lines, with Cooper's reason if it gave one. */
    async curl(...lines) {
      const format = `-s -m 50 -o /dev/null -w '%{http_code} %header{x-cooper-reason}\\n'`;
      const { stdout } = await stage.cooper.sh(lines.map((line) => `curl ${format} ${line}`).join('\n'));
      return stdout.trim().split(/ *\n/);
    },
    /** Waits for a held request, and answers it with `approve` or `deny`. */
    async answer(command, text, ...more) {
      const request = await stage.cooper.held(text);
      const { code, stderr } = await stage.cooper.run([command, request.id, ...more]);
      if (code !== 0) throw new Error(stderr);
      return request;
    },
    /** Bundles a program of in-barrel/ into the workspace, and gives the command that runs it. */
    program(name) {
      const entryPoints = [fileURLToPath(new URL(`in-barrel/${name}.js`, import.meta.url))];
      const [{ text }] = buildSync({ entryPoints, bundle: true, platform: 'node', write: false }).outputFiles;
      return `node ${stage.cooper.write(`${stage.cooper.workspace}/${name}.cjs`, text)}`;
    },
    arrived: () => stage.origin.requests.map(({ host, url }) => `${host}${url}`),
  };
  let greet;
  beforeAll(async () => {
    stage.cooper = new Cooper({ browser_support: false, ...config }, { env });
    await stage.cooper.up();
    await stage.cooper.sh('true');
    stage.origin = await startOrigin(undefined, originOptions);
    greet = stage.origin.handle;
  });
  beforeEach(() => void Object.assign(stage.origin, { requests: [], handle: greet }));
  afterAll(() => Promise.all([stage.origin?.close(), stage.cooper?.close()]));
  return stage;
}
