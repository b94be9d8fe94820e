import { randomInt } from 'node:crypto';
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, ORIGIN, RUNTIME, until } from '../harness/lab.ts';
import { startRegistry } from '../lab/upstreams-npm.ts';
import { imagesOf } from './built-images.ts';

// Versions that no real agent has and no earlier run had, so that no other test can meet these images.
const run = randomInt(1e9);
const [FIRST, SECOND, MISSING] = [1, 2, 3].map((patch) => `0.${run}.${patch}`);

if (RUNTIME === 'docker')
  describeLab('cooper build and update', () => {
    let cooper, registry, dockerfile;
    const saved = () => JSON.parse(readFileSync(join(cooper.configFolder, 'config.json'), 'utf8'));
    const version = async (tool) => (await cooper.sh(`${tool} --version`, { tool })).stdout.trim();
    const CUSTOM = `FROM cooper-base\nCOPY hello /usr/local/bin/hello\nRUN echo ${run} >/etc/made\n`;

    beforeAll(async () => {
      registry = await startRegistry(ORIGIN);
      await registry.publish('@openai/codex', FIRST, 'codex');
      await registry.publish('@google/gemini-cli', FIRST, 'gemini');
      cooper = new Cooper({ ai_tools: [{ name: 'codex' }, { name: 'gemini', pinned_version: FIRST }] });
      cooper.env.NPM_CONFIG_REGISTRY = registry.url;
      dockerfile = cooper.write(join(cooper.configFolder, 'cli/hello/Dockerfile'), CUSTOM);
      cooper.write(join(cooper.configFolder, 'cli/hello/hello'), '#!/bin/sh\necho "hello $*"; cat /etc/made\n', 0o755);
      // As the original leaves it.
      cooper.write(join(cooper.configFolder, 'cli/codex/Dockerfile'), 'FROM cooper-base\nRUN false\n');
      cooper.built = await cooper.run(['build']);
    });
    afterAll(async () => {
      await cooper?.close();
      await registry?.close();
    });

    test("build makes every image, from the user's own registry, and notes the versions in config.json", () => {
      expect(cooper.built).toMatchObject({ code: 0, stderr: expect.stringMatching(/cooper-cli-codex: Step 1/) });
      const names = ['base', 'cli-codex', 'cli-gemini', 'cli-hello', 'proxy'].map((name) => `cooper-${name}`);
      expect(Object.keys(imagesOf(cooper)).sort()).toEqual(names);
      expect(saved().ai_tools.map((entry) => entry.container_version)).toEqual([FIRST, FIRST]);
      expect(readFileSync(dockerfile, 'utf8')).toBe(CUSTOM);
    });

    test('update with nothing to do builds nothing', async () => {
      const before = imagesOf(cooper);
      const { code, stdout } = await cooper.run(['update']);
      expect(code).toBe(0);
      expect(stdout).toMatch(new RegExp(`codex +latest +${FIRST} +${FIRST} +current[^]*Nothing to build`));
      expect(imagesOf(cooper)).toEqual(before);
    });

    test('a custom tool runs, and up tells of drift', async () => {
      const agents = saved().ai_tools;
      cooper.configure({ ai_tools: [agents[0], { ...agents[1], pinned_version: MISSING }] });
      await cooper.up();
      await until(() => cooper.panel.output.includes(`gemini is built at ${FIRST} and should be ${MISSING}`));
      await cooper.reconfigure({ ai_tools: agents });
      expect((await cooper.run(['cli', 'hello', '--', 'you'])).stdout).toBe(`hello you\n${run}\n`);
    });

    test('a new release of one agent rebuilds only its image', async () => {
      const before = imagesOf(cooper);
      await registry.publish('@openai/codex', SECOND, 'codex');
      const { stdout } = await cooper.run(['update']);
      expect(stdout).toMatch(new RegExp(`codex +latest +${FIRST} +${SECOND} +drifted[^]*Built cooper-cli-codex\\.\n$`));
      const after = imagesOf(cooper);
      expect(Object.keys(after).filter((name) => after[name] !== before[name])).toEqual(['cooper-cli-codex']);
      expect(await version('codex')).toBe(SECOND);
    });

    test('a failed build names its step, shows its last lines, and leaves the old image', async () => {
      const before = imagesOf(cooper);
      cooper.write(dockerfile, 'FROM cooper-base\nRUN echo "no such $(echo widget)" && exit 3\n');
      const { code, stderr } = await cooper.run(['build']);
      expect(code).toBe(1);
      expect(stderr).toMatch(/Building cooper-cli-hello failed at Step 2.*\n +no such widget\n.*code 3/);
      expect(stderr).not.toMatch(/\n +at /);
      expect(imagesOf(cooper)).toEqual(before);
      rmSync(dockerfile);
    });

    test('a release that cannot be installed leaves the built one in use', async () => {
      await registry.publish('@openai/codex', MISSING, 'codex', { lost: true });
      expect(await cooper.run(['update'])).toMatchObject({ code: 1, stderr: expect.stringContaining('404') });
      expect(await version('codex')).toBe(SECOND);
    });

    test('with no network, update says so and keeps what is built', async () => {
      const before = imagesOf(cooper);
      await registry.close();
      const { code, stderr } = await cooper.run(['update']);
      expect(stderr).toMatch(new RegExp(`Cannot reach .* Keeping .*${SECOND}`));
      expect([code, imagesOf(cooper)]).toEqual([0, before]);
    });
  });
else
  describeLab('cooper build and update, with no images', () => {
    test('agents are installed and kept up to date, and custom tools are left out with a note', async () => {
      const registry = await startRegistry(ORIGIN);
      onTestFinished(registry.close);
      const cooper = new Cooper({ ai_tools: ['codex'] }, { env: { NPM_CONFIG_REGISTRY: registry.url } });
      onTestFinished(() => cooper.close());
      cooper.write(join(cooper.configFolder, 'cli/hello/Dockerfile'), 'FROM cooper-base\n');
      await registry.publish('@openai/codex', FIRST, 'codex');
      expect(await cooper.run(['build'])).toMatchObject({ code: 0, stderr: expect.stringContaining('need Docker') });
      await registry.publish('@openai/codex', SECOND, 'codex');
      expect((await cooper.run(['update'])).stdout).toMatch(new RegExp(`${FIRST} +${SECOND} +drifted`));
      await cooper.up();
      expect((await cooper.sh('codex --version', { tool: 'codex' })).stdout).toBe(`${SECOND}\n`);
    });
  });
