import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab } from '../harness/lab.ts';
import { build, pinned, REAL_AGENTS, startProviders } from '../lab/providers/agents.ts';

describeLab('proof --prompt', () => {
  test('each agent must give the right reply, and nothing is left behind', { timeout: 600_000 }, async () => {
    const cooper = new Cooper({ ai_tools: pinned('claude', 'codex'), browser_support: false });
    onTestFinished(() => cooper.close());
    await build(cooper);
    const providers = await startProviders();
    onTestFinished(() => providers.close());
    const turn = providers.script('in capital letters');
    // Only Anthropic's model does as it is told.
    Object.defineProperty(turn, 'reply', {
      get: () => (turn.requests.at(-1).host === 'api.anthropic.com' ? 'PINEAPPLE' : 'Bananas.'),
    });
    const env = { ...REAL_AGENTS.claude.key, ...REAL_AGENTS.codex.key };
    const { code, stdout } = await cooper.run(['proof', '--prompt'], { env });

    expect(stdout).toMatch(/^ok +claude +its model replied/m);
    expect(stdout.match(/^FAIL.*/gm)).toEqual([expect.stringMatching(/codex .*not the one asked for: Bananas/)]);
    expect(code).toBe(1);
    expect(new Set(turn.requests.map(({ credential }) => credential))).toEqual(new Set(Object.values(env)));
    expect(stdout).toContain('Cooper is stopped again');
    const stored = ['barrels', 'state', 'cache'].flatMap((folder) => readdirSync(join(cooper.configFolder, folder)));
    expect([cooper.remains(), stored]).toEqual([[], []]);
  });
});
