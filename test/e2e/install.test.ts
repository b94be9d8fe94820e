import { execFile } from 'node:child_process';
import { mkdirSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, scratchFolder } from '../harness/lab.ts';
import { startOrigin } from '../harness/origin.ts';
import { Terminal } from '../harness/terminal.ts';

const PROJECT = fileURLToPath(new URL('../..', import.meta.url));
const sh = (cwd, script) => promisify(execFile)('bash', ['-ec', script], { cwd }).then(({ stdout }) => stdout);

describeLab(
  'installing',
  () => {
    let scratch, checkout, origin;
    beforeAll(async () => {
      scratch = scratchFolder('install');
      checkout = join(scratch, 'checkout');
      mkdirSync(checkout);
      // The files as they are now, in a repository of their own, with nothing installed or built.
      await sh(
        PROJECT,
        `git ls-files -z -co --exclude-standard | tar -c --null --ignore-failed-read -T - | tar -x -C ${checkout}`,
      );
      await sh(checkout, 'git init -q; git add -A; git -c user.name=Lab -c user.email=lab@example.com commit -qm All');
      origin = await startOrigin();
    });
    afterAll(async () => {
      await origin?.close();
      rmSync(scratch, { recursive: true, force: true });
    });

    test('`npm start` on a fresh clone with no engine reaches a panel whose test key holds a real request', async () => {
      const cooper = new Cooper(
        { runtime: 'auto' },
        {
          uid: 0,
          env: { DOCKER_HOST: `unix://${scratch}/none.sock`, npm_config_cache: join(process.env.HOME, '.npm') },
        },
      );
      const terminal = new Terminal(cooper, { cwd: checkout });
      try {
        terminal.enter('npm start; echo "ended $?"');
        expect(await terminal.shows('No request is waiting', 280_000)).toContain('bubblewrap');
        terminal.press('s');
        await terminal.shows(/1 waiting[^]*example.com/);
        terminal.press('a');
        await terminal.shows('responded with 200');
        expect(origin.requests.at(-1)).toMatchObject({ host: 'example.com' });
        await cooper.run(['down']);
        await terminal.shows('ended 0');
      } finally {
        terminal.close();
        await cooper.close();
      }
    }, 300_000);

    test('a tarball and a git URL each give a cooper that works with the checkout gone', async () => {
      const tarball = (await sh(checkout, `npm pack --silent --pack-destination ${scratch}`)).trim();
      const packed = (await sh(scratch, `tar -tf ${tarball}`)).trim().split('\n');
      expect(packed).toContain('package/dist/cooper.js');
      expect(packed.filter((file) => !/^package\/(dist\/|docs\/|README.md|LICENSE|package.json)/.test(file))).toEqual(
        [],
      );
      await sh(scratch, `npm install -g --prefer-offline --prefix ${scratch}/from-tarball ./${tarball}`);
      await sh(scratch, `npm install -g --prefer-offline --prefix ${scratch}/from-git git+file://${checkout}`);
      rmSync(checkout, { recursive: true });

      for (const prefix of ['from-tarball', 'from-git']) {
        expect(readdirSync(join(scratch, prefix, 'lib/node_modules/cooper/node_modules'))).not.toContain('esbuild');
        const cooper = new Cooper({}, { uid: 0, program: [join(scratch, prefix, 'bin/cooper')] });
        try {
          await cooper.up();
          const request = cooper.sh(`curl -s https://example.com/${prefix}`);
          await cooper.run(['approve', (await cooper.held(prefix)).id]);
          expect((await request).stdout).toBe(`hello from example.com/${prefix}`);
          const picture = cooper.write(
            join(cooper.root, 'a.svg'),
            '<svg xmlns="http://www.w3.org/2000/svg" width="3" height="2"/>',
          );
          expect((await cooper.run(['clip', picture])).stdout).toContain('3x2');
        } finally {
          await cooper.close();
        }
      }
    }, 400_000);
  },
  { needs: ['tmux', 'bwrap'] },
);
