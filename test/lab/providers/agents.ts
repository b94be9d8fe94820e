/** The real agents that the tests install, each with a made-up key in its provider's shape. */
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { startOrigin } from '../../harness/origin.ts';
import { FULL_SUITE } from '../../harness/suite.js';
import { mockProviders } from './providers.ts';

const madeUp = (prefix, length) => prefix + randomBytes(length).toString('hex').slice(0, length);

/** `once` runs one prompt with no screen. `ready` is on the screen when the agent takes input. */
export const REAL_AGENTS = {
  claude: {
    version: '2.1.353',
    key: { ANTHROPIC_API_KEY: madeUp('sk-ant-api03-', 95) },
    once: '-p',
    ready: 'bypass permissions on',
  },
  codex: {
    version: '0.177.3',
    key: { OPENAI_API_KEY: madeUp('sk-proj-', 156) },
    once: 'exec',
    ready: 'for shortcuts',
  },
  copilot: {
    version: '1.0.102',
    key: { GH_TOKEN: madeUp('gho_', 36) },
    once: '-p',
    ready: 'Allow All',
  },
  opencode: {
    version: '1.19.5',
    key: { ANTHROPIC_API_KEY: madeUp('sk-ant-api03-', 95) },
    once: 'run',
    ready: 'Ask anything',
  },
  gemini: {
    version: '0.72.0',
    key: { GEMINI_API_KEY: madeUp('AIza', 35) },
    once: '-p',
    ready: 'Type your message',
  },
};

/** For a test that repeats for each agent. The other three take several times as long to start. */
export const SAMPLED_AGENTS = FULL_SUITE ? Object.keys(REAL_AGENTS) : ['claude', 'codex'];

/** Entries for `ai_tools`. */
export const pinned = (...names) =>
  names.map((name) => ({ name, enabled: true, mode: 'pin', pinned_version: REAL_AGENTS[name].version }));

/**
 * `cooper build`. With no images to cache them, the first installation to get an agent lends it to later ones, as
 * hard links.
 */
export async function build(cooper) {
  const enabled = cooper.config.ai_tools.filter((entry) => entry.enabled);
  const names = enabled.map((entry) => `${entry.name}-${entry.pinned_version}`);
  const [own, kept] = [cooper.folder('home/.cooper-test/agents'), join(process.env.LAB_DIR, `agents-${cooper.uid}`)];
  const lend = (from, to) => {
    mkdirSync(to, { recursive: true });
    for (const name of names.filter((name) => existsSync(join(from, name)) && !existsSync(join(to, name)))) {
      execFileSync('cp', ['-al', join(from, name), to]);
    }
  };
  lend(kept, own);
  const { code, stderr } = await cooper.run(['build']);
  expect(code, stderr).toBe(0);
  lend(own, kept);
}

/** The arguments of `cooper` that give an agent one prompt. */
export const prompting = (name, prompt, ...options) => ['cli', name, ...options, '--', REAL_AGENTS[name].once, prompt];

/** The mocks, serving on the lab's origin until `close()`. */
export async function startProviders() {
  const providers = mockProviders();
  const { close } = await startOrigin(providers.handle, { upgrade: providers.upgrade });
  return { ...providers, close };
}

/** Every request so far was decided by an agent's own defaults. */
export async function expectNoPrompt(cooper) {
  const [pending, log] = await Promise.all([cooper.json('pending'), cooper.log()]);
  expect(pending.map(({ url }) => url)).toEqual([]);
  expect(log.length).toBeGreaterThan(0);
  expect(log.filter(({ reason }) => reason !== 'default').map(({ url, reason }) => `${url}: ${reason}`)).toEqual([]);
}

const countedBefore = new WeakMap();

/** Checks that `cooper usage` has grown by the turn's requests, for each of which a mock reports 10 and 10 tokens. */
export async function expectCounted(cooper, tool, turn) {
  const own = (rows) => rows.filter((row) => row.tool === tool);
  const [before, rows] = [countedBefore.get(cooper) ?? [], await cooper.json('usage')];
  countedBefore.set(cooper, rows);
  const sum = (list, key) => own(list).reduce((total, row) => total + row[key], 0);
  const added = (key) => sum(rows, key) - sum(before, key);
  // An agent also makes side requests, and may cut one off as it exits.
  const whole = added('requests') - added('incomplete_requests');
  expect(whole).toBeGreaterThanOrEqual(turn.requests.length);
  for (const key of ['input_tokens', 'output_tokens']) {
    expect(added(key)).toBeGreaterThanOrEqual(10 * whole);
    expect(added(key)).toBeLessThanOrEqual(10 * added('requests'));
  }
  return own(rows);
}
