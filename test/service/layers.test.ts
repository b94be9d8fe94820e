/** The control of `npm run lint`: dependency-cruiser passes in silence if it cannot read TypeScript, or a rule has a typo. */
import { spawnSync } from 'node:child_process';
import { appendFileSync, copyFileSync, mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import config from '../../.dependency-cruiser.js';
import { scratchFolder } from '../harness/lab.ts';

const inCheckout = (name) => fileURLToPath(new URL(`../../${name}`, import.meta.url));

/** A file, what it imports a type from, and the rule that this breaks, if any. */
const IMPORTS = [
  ['ui/a.tsx', './b.ts', 'no-cycle'],
  ['ui/b.ts', './a.tsx'],
  ['src/cli/a.ts', 'no-such-package', 'no-unresolved'],
  ['src/supervisor/a.ts', './wiring.ts', 'wiring'],
  ['src/cli/a.ts', '../supervisor/wiring.ts'],
  ['src/proof/a.ts', '../supervisor/b.ts', 'supervisor'],
  ['src/proof/a.ts', '../cli/b.ts', 'cli'],
  ['src/proof/a.ts', 'ink', 'screens'],
  ['ui/c.tsx', 'ink'],
  ['ui/c.tsx', 'node:fs/promises', 'ui'],
  ['src/cli/a.ts', '../../proxy/b.ts', 'proxy'],
  ['proxy/a.ts', '../src/config/b.ts', 'outside-the-host'],
  ['proxy/a.ts', '../src/policy/b.ts'],
  ['proxy/a.ts', './b.ts'],
  ['src/text/a.ts', '../config/b.ts', 'shared'],
  ['src/policy/a.ts', 'node:dns', 'policy'],
  ['src/config/a.ts', '../tools/b.ts', 'config'],
  ['src/store/a.ts', '../runtime/b.ts', 'store'],
  ['src/runtime/a.ts', '../store/b.ts', 'runtime'],
  ['src/cli/a.ts', '../runtime/docker/b.ts', 'runtime-implementations'],
  ['src/runtime/a.ts', 'dockerode', 'dockerode'],
  ['src/runtime/docker/a.ts', 'dockerode'],
  ['proxy/a.ts', 'http-mitm-proxy', 'http-mitm-proxy'],
  ['proxy/http1-server.ts', 'http-mitm-proxy'],
];

test('every rule finds an import that breaks it, and nothing else', () => {
  const cwd = scratchFolder('layers');
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  const append = (file, text) => (mkdirSync(dirname(file), { recursive: true }), appendFileSync(file, text));
  for (const [file, imported] of IMPORTS) {
    append(join(cwd, file), `import type {} from '${imported}';\n`);
    if (imported.startsWith('.')) append(join(cwd, dirname(file), imported), '');
  }
  for (const name of ['package.json', 'tsconfig.json', '.dependency-cruiser.js'])
    copyFileSync(inCheckout(name), join(cwd, name));
  symlinkSync(inCheckout('node_modules'), join(cwd, 'node_modules'));

  const args = [inCheckout('node_modules/.bin/depcruise'), '--output-type=json', 'src', 'ui', 'proxy'];
  const { stdout, stderr } = spawnSync(process.execPath, args, { cwd, env: { HOME: cwd }, encoding: 'utf8' });
  expect(stderr).toBe('');
  const found = JSON.parse(stdout).summary.violations.map(({ from, rule }) => [rule.name, from]);
  const planted = IMPORTS.filter(([, , rule]) => rule).map(([file, , rule]) => [rule, file]);
  expect(found.sort()).toEqual(planted.sort());
  expect(planted.map(([rule]) => rule).sort()).toEqual(config.forbidden.map(({ name }) => name).sort());
});
