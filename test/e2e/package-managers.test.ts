import { execFile } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, RUNTIME } from '../harness/lab.ts';
import { allowRegistries } from '../harness/registries.ts';

const ADDON = {
  'package.json': '{ "name": "addon", "version": "1.0.0" }',
  'binding.gyp': '{ "targets": [{ "target_name": "addon", "sources": ["addon.cc"] }] }',
  'addon.cc': `#include <node_api.h>
    NAPI_MODULE_INIT() { napi_value answer; napi_create_int32(env, 42, &answer); return answer; }`,
};

describeLab('package managers', () => {
  let cooper;
  const onHost = async (cwd, script) => {
    const options = { cwd, env: { ...cooper.env, NODE_EXTRA_CA_CERTS: cooper.config.upstream_ca_file } };
    const user = cooper.uid === process.getuid() ? {} : { uid: cooper.uid, gid: cooper.uid };
    return (await promisify(execFile)('bash', ['-ec', script], { ...options, ...user })).stdout;
  };
  const inBarrel = async (cwd, script) => {
    const { code, stdout, stderr } = await cooper.sh(`set -e\n${script}`, { cwd });
    expect(code, stdout + stderr).toBe(0);
    return stdout;
  };
  const project = (name, manifest) => {
    const folder = cooper.folder(name);
    cooper.write(join(folder, 'package.json'), JSON.stringify({ name, dependencies: { ms: '2.1.3' }, ...manifest }));
    return folder;
  };

  beforeAll(async () => {
    cooper = new Cooper({ ai_tools: [{ name: 'claude', enabled: false }] });
    allowRegistries(cooper);
    // On bubblewrap a barrel runs the host's own, from here.
    const prefix = join(cooper.home, '.npm-global');
    await onHost(cooper.home, `npm i -g --no-audit --prefix ${prefix} pnpm@10.20.0 @yarnpkg/cli-dist@4.9.2`);
    cooper.env.PATH = `${prefix}/bin:${cooper.env.PATH}`;
    await cooper.up();
  });
  afterAll(() => cooper?.close());

  // Only Docker's pnpm follows the version that made node_modules.
  test.each([['10', 'pnpm'], ...(RUNTIME === 'docker' ? [['9', 'npx -y pnpm@9.15.9']] : [])])(
    'C42: pnpm %s adds a package on each side, after an install on the host',
    async (major, pnpm) => {
      const folder = project(`pnpm-${major}`);
      await onHost(folder, `${pnpm} install`);
      const store = join(cooper.home, '.local/share/pnpm/store');
      const inside = await inBarrel(folder, `pnpm add is-number@7 >&2; touch ${store}/from-barrel; pnpm --version`);
      expect(inside).toMatch(new RegExp(`^${major}\\.`));
      await onHost(folder, `${pnpm} add isarray@2; node -e "['ms', 'is-number', 'isarray'].map(require)"`);
      expect(readdirSync(folder).sort()).toEqual(['node_modules', 'package.json', 'pnpm-lock.yaml']);
      expect(existsSync(join(store, 'from-barrel'))).toBe(false);
    },
  );

  test('C42: Yarn 4 runs, and an install in the barrel leaves the host able to run the project', async () => {
    const folder = project('yarn', { packageManager: 'yarn@4.9.2' });
    cooper.write(join(folder, '.yarnrc.yml'), `npmRegistryServer: ${await onHost(folder, 'npm config get registry')}`);
    const run = `yarn node -p "require('ms')('1s')"`;
    await onHost(folder, 'yarn install');
    expect(await inBarrel(folder, `yarn install >&2; yarn --version; ${run}`)).toBe('4.9.2\n1000\n');
    expect(await onHost(folder, run)).toBe('1000\n');
  });

  if (RUNTIME === 'docker')
    test('C36: a native addon builds, with no download of headers', async () => {
      for (const [name, text] of Object.entries(ADDON)) cooper.write(join(cooper.workspace, name), text);
      const script = `npm install >&2; node -p "require('./build/Release/addon.node')"`;
      expect(await inBarrel(cooper.workspace, script)).toBe('42\n');
    });
});
