import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab } from '../harness/lab.ts';
import { build, pinned, prompting, REAL_AGENTS, startProviders } from '../lab/providers/agents.ts';

describeLab('a provider that the user chose', () => {
  let cooper, providers;
  const gateway = { ...REAL_AGENTS.claude.key, ANTHROPIC_BASE_URL: 'https://me:hunter2@gateway.test' };
  const hostsThatGot = (text) => [
    ...new Set(providers.requests.filter((request) => JSON.stringify(request).includes(text)).map(({ host }) => host)),
  ];

  beforeAll(async () => {
    cooper = new Cooper({ ai_tools: pinned('claude', 'codex'), browser_support: false }, { uid: 501 });
    await build(cooper);
    await cooper.up();
    providers = await startProviders();
  });
  beforeEach(() => void providers.requests.splice(0));
  afterAll(async () => {
    await providers?.close();
    await cooper?.close();
  });

  test("a gateway's key and the prompt do not go to Anthropic", async () => {
    const { prompt } = providers.script('Use the gateway.', [], 'Done.');
    const refused = await cooper.run(prompting('claude', prompt), { env: gateway });
    expect(refused.stderr).toContain('ANTHROPIC_BASE_URL chooses gateway.test');
    expect(refused.stderr).not.toContain('hunter2');
    expect([refused.code, providers.requests]).toEqual([125, []]);

    const env = { ...gateway, ANTHROPIC_BASE_URL: 'https://api.anthropic.com' };
    const control = await cooper.run(prompting('claude', prompt), { env });
    expect([control.code, hostsThatGot(prompt)], control.stderr).toEqual([0, ['api.anthropic.com']]);
  });

  test.for([
    ["the host's", 'home/.codex/config.toml'],
    ["the barrel's own", 'home/.cooper-test/state/codex/.codex/config.toml'],
  ])('a local provider in %s config.toml is not replaced by OpenAI', async ([whose, path]) => {
    const { prompt } = providers.script(`Stay local, as ${whose} file says.`, [], 'Done.');
    const run = () => cooper.run(prompting('codex', prompt), { env: REAL_AGENTS.codex.key });
    const defined = '[model_providers.local]\nname = "Local"\nbase_url = "http://localhost:1234/v1"\n';
    const file = cooper.write(join(cooper.root, path), `model_provider = "local"\n${defined}`);
    const refused = await run();
    expect(refused.stderr).toContain(`model_provider in ${file} chooses localhost:1234`);
    expect([refused.code, providers.requests]).toEqual([125, []]);

    cooper.write(file, defined);
    const control = await run();
    rmSync(file);
    expect([control.code, hostsThatGot(prompt)], control.stderr).toEqual([0, ['api.openai.com']]);
  });

  test('a gateway that is configured for barrels gets the key and the prompt, and nobody else does', async () => {
    await cooper.reconfigure({
      barrel_env_vars: [{ name: 'ANTHROPIC_BASE_URL', value: 'https://gateway.test' }],
      secrets: [{ env: 'ANTHROPIC_API_KEY', hosts: ['gateway.test'] }],
      rules: [{ action: 'allow', host: 'gateway.test', tools: ['claude'] }],
    });
    // The mock of the gateway speaks no model's protocol, so only what it received counts.
    await cooper.sh('timeout 20 claude -p "For the gateway."', { tool: 'claude', env: gateway });
    expect(hostsThatGot('For the gateway.')).toEqual(['gateway.test']);
    expect(hostsThatGot(gateway.ANTHROPIC_API_KEY)).toEqual(['gateway.test']);
  });
});
