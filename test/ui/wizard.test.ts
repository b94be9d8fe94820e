import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { PRESETS, repositoryPreset } from '../../src/config/presets.ts';
import { configSchema } from '../../src/config/schema.ts';
import { showWizard } from '../../ui/wizard/wizard.tsx';
import { KEY, keysInHelp, Screen } from './screen.ts';

const tools = (...names) => names.map((name) => ({ name, title: name }));

async function openWizard({ config = {}, versions = { go: '1.24.1', codex: '0.9.0' }, ...terminal } = {}) {
  const disk = { config: configSchema.parse(config) };
  const save = vi.fn(async (change) => (disk.config = configSchema.parse({ ...disk.config, ...change(disk.config) })));
  const screen = new Screen(terminal);
  const setup = {
    config: disk.config,
    file: '~/.cooper/config.json',
    host: { languages: tools('go', 'node', 'python'), agents: tools('claude', 'codex'), versions },
    presets: [...PRESETS, repositoryPreset('git@example.com:me/shop.git', '/home/me/shop')],
    checkScript: () => undefined,
    save,
  };
  const outcome = showWizard(setup, screen.streams);
  onTestFinished(() => screen.press(KEY.ctrlC, KEY.ctrlC));
  await screen.shows('Which languages');
  return { screen, outcome, disk, save };
}

describe('the wizard', () => {
  test('Enter all the way mirrors what the host has', async () => {
    const { screen, outcome, disk } = await openWizard();
    await screen.press(KEY.enter.repeat(9));
    await screen.shows(/Languages +\+ go, mirror\n Agents +\+ codex, mirror/);
    await screen.press(KEY.enter);
    expect(await outcome).toBe('saved');
    expect(disk.config.programming_tools).toEqual([
      { name: 'go', enabled: true, mode: 'mirror', host_version: '1.24.1' },
    ]);
    expect(disk.config.ai_tools.map(({ name }) => name)).toEqual(['codex']);
  });

  test('on a bare host it picks the first agent, and b asks for a build', async () => {
    const { screen, outcome, disk } = await openWizard({ versions: {} });
    await screen.press('0b');
    expect(await outcome).toBe('build');
    expect(disk.config.ai_tools).toEqual([{ name: 'claude', enabled: true, mode: 'latest' }]);
  });

  test('earlier choices are not overruled by what the host has', async () => {
    const config = { programming_tools: [{ name: 'go', enabled: false }], ai_tools: [{ name: 'claude' }] };
    const { screen } = await openWizard({ config });
    await screen.press('0');
    await screen.shows('Nothing will change.');
  });

  test('every step edits the draft, going back keeps it, and the review names each change', async () => {
    const { screen, outcome, disk, save } = await openWizard({ rows: 30 });
    await screen.press(' jje \r\r');
    await screen.shows('✗ is needed when the mode is pin');
    await screen.press(
      '3.12\r',
      '3nhttps://API.Example.com/\t \r',
      '4 ',
      '5nads.example\t \tpost\r',
      '6n5432\r',
      '7nPATH',
    );
    await screen.shows('✗ PATH is set by Cooper');
    await screen.press(KEY.ctrlU, 'GREETING\t hi $you \r', '8ntest\r/t.sh\r', '9 ', KEY.escape);
    await screen.shows('/t.sh');
    await screen.press('0');
    const review = await screen.shows('runtime: auto → docker');
    for (const change of [
      'python, pin 3.12',
      'api.example.com and its',
      'deny POST ads.example',
      '5432 → 5432',
      '/test',
    ])
      expect(review).toContain(`+ ${change}`);
    expect(save).not.toHaveBeenCalled();
    await screen.press('s');
    await outcome;
    expect(disk.config.barrel_env_vars).toEqual([{ name: 'GREETING', value: ' hi $you ' }]);
    expect(disk.config.rules).toEqual([
      ...PRESETS[0].rules,
      { action: 'deny', host: 'ads.example', methods: ['POST'] },
    ]);
    expect(disk.config.programming_tools.filter(({ enabled }) => enabled).map(({ name }) => name)).toEqual(['python']);
  });

  test("a saved preset shows as chosen, and switching it off leaves the user's own rules", async () => {
    const own = { action: 'ask', host: 'a.example' };
    const { screen, outcome, disk } = await openWizard({ config: { rules: [own, ...PRESETS[0].rules] } });
    await screen.press('4');
    await screen.shows(`[x]  ${PRESETS[0].title}`);
    await screen.press(' ', KEY.end, ' ');
    await screen.shows('[x]  Fetch and push example.com/me/shop');
    await screen.press('0\r');
    await outcome;
    expect(disk.config.rules[0]).toEqual(own);
    expect(new Set(disk.config.rules.slice(1).map(({ workspace }) => workspace))).toEqual(new Set(['/home/me/shop']));
  });

  test('leaving early saves nothing, and asks once there is something to lose', async () => {
    const { screen, outcome, save } = await openWizard();
    await screen.press(' q');
    await screen.shows('Leave, and lose your changes?');
    await screen.press('y');
    expect(await outcome).toBe('left');
    expect(save).not.toHaveBeenCalled();
  });

  test('a failed save loses nothing, and a change made elsewhere meanwhile is kept', async () => {
    const { screen, outcome, disk, save } = await openWizard();
    save.mockRejectedValueOnce(new Error('The disk is full.'));
    await screen.press('6n5432\r0\r');
    await screen.shows('The disk is full.');
    disk.config = configSchema.parse({ port_forward_rules: [{ container_port: 6379, host_port: 6379 }] });
    await screen.press(KEY.enter);
    await outcome;
    expect(disk.config.port_forward_rules.map(({ host_port }) => host_port)).toEqual([6379, 5432]);
  });

  test('no key has two meanings on one step', async () => {
    const config = {
      whitelisted_domains: ['a.example'],
      rules: [{ action: 'ask', host: 'a.example' }],
      port_forward_rules: [{ container_port: 1, host_port: 1 }],
      barrel_env_vars: [{ name: 'A', value: '' }],
      bridge_routes: [{ api_path: '/a', script_path: '/a' }],
    };
    const { screen } = await openWizard({ config });
    for (const step of '1234567890') {
      await screen.press(step);
      const keys = await keysInHelp(screen);
      expect(keys).toContain('Enter');
      expect(keys, `step ${step}`).toEqual([...new Set(keys)]);
    }
  });
});
