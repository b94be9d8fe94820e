import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { findAgent } from '../../src/agents/agents.ts';
import { Cooper } from '../harness/cooper.ts';
import { describeLab } from '../harness/lab.ts';
import { startOrigin } from '../harness/origin.ts';
import { build, pinned, prompting, REAL_AGENTS } from '../lab/providers/agents.ts';
import { mockProviders } from '../lab/providers/providers.ts';
import { handleMcp, MCP_HOST, MCP_TOKEN, setups, SHARED_FILES, STAYS_BEHIND } from '../lab/providers/setups.ts';

const TOOLS = Object.keys(REAL_AGENTS);

describeLab("the user's set-up", () => {
  let cooper, origin, providers, all;
  const inDotfiles = (tool, name) => join(cooper.home, 'dotfiles', tool, name);
  const envOf = (tool) => ({ ...REAL_AGENTS[tool].key, ...all[tool].env });
  const sh = (tool, script, input) => cooper.sh(script, { tool, env: envOf(tool), input });

  const onHost = (program, args, env) =>
    promisify(execFile)(program, args, { cwd: cooper.workspace, env: { ...cooper.env, ...env }, uid: 501, gid: 501 });

  /** Bubblewrap's barrels run an installation that the host can run too. */
  async function programOnHost(tool) {
    const [{ version }, agent] = [REAL_AGENTS[tool], findAgent(tool)];
    const prefix = join(cooper.configFolder, 'agents', `${tool}-${version}`);
    if (!existsSync(prefix))
      await onHost('npm', [
        'install',
        '-g',
        '--ignore-scripts=false',
        '--prefix',
        prefix,
        `${agent.package}@${version}`,
      ]);
    return join(prefix, 'bin', agent.bin);
  }

  async function setUp(tool) {
    const { folder, linked, files, install = [], env } = all[tool];
    for (const [name, text] of Object.entries({ ...SHARED_FILES, ...files }))
      cooper.write(join(cooper.home, name), text);
    for (const [name, text] of Object.entries(linked)) cooper.write(inDotfiles(tool, name), text);
    mkdirSync(join(cooper.home, folder), { recursive: true });
    for (const top of new Set(Object.keys(linked).map((name) => name.split('/')[0])))
      symlinkSync(inDotfiles(tool, top), join(cooper.home, folder, top));
    cooper.own(join(cooper.home, folder.split('/')[0]));
    for (const args of install) await onHost(await programOnHost(tool), args, env);
  }

  /** All that the provider was sent in one turn. */
  async function turn(tool, args, prompt) {
    const { requests } = providers.script(prompt);
    const { code, stderr } = await cooper.run(args, { env: envOf(tool) });
    expect(code, stderr).toBe(0);
    return { sent: JSON.stringify(requests.map(({ body, input }) => [body, input])), stderr };
  }

  beforeAll(async () => {
    cooper = new Cooper(
      { ai_tools: pinned(...TOOLS), whitelisted_domains: [MCP_HOST], browser_support: false },
      { uid: 501 },
    );
    all = setups(cooper.home);
    await build(cooper);
    await cooper.up();
    providers = mockProviders();
    const handle = (request, response) =>
      (request.headers.host === MCP_HOST ? handleMcp : providers.handle)(request, response);
    origin = await startOrigin(handle, { upgrade: providers.upgrade });
  });
  afterAll(async () => {
    await origin?.close();
    await cooper?.close();
  });

  test.for(TOOLS)('C37, G23: %s has it, and none of its credentials', async (tool) => {
    await setUp(tool);
    const prompt = `Work with my set-up, ${tool}.`;
    const { sent, stderr } = await turn(tool, ['cli', tool, '--', ...all[tool].command(prompt)], prompt);
    const isSent = (part) => new RegExp(`${tool}.${part}.mark`).test(sent);
    expect(
      all[tool].parts.split(' ').filter((part) => !isSent(part)),
      stderr,
    ).toEqual([]);
    expect(sent).toContain('You are in a Cooper sandbox');
    expect(
      (await cooper.log()).filter(({ decision, reason }) => decision === 'denied' && reason !== 'default'),
    ).toEqual([]);
    expect(await cooper.json('pending')).toEqual([]);

    const search = 'env > /tmp/env; grep -rsaohF --devices=skip -f - /home /opt/cooper /tmp | sort -u';
    const found = await sh(tool, search, `${MCP_TOKEN}\n${STAYS_BEHIND}\n${tool}-skill-mark\n`);
    expect(found).toMatchObject({ stdout: `${tool}-skill-mark\n`, stderr: '' });
  });

  test('an edit and a removal show in the barrel that runs, and nothing comes back', async () => {
    const [instructions, skill] = ['CLAUDE.md', 'skills/tidy/SKILL.md'].map((name) => inDotfiles('claude', name));
    const before = readFileSync(instructions, 'utf8');
    await sh('claude', 'echo from-the-barrel | tee ~/.claude/CLAUDE.md > /tmp/same-barrel');
    expect(readFileSync(instructions, 'utf8')).toBe(before);

    cooper.write(instructions, 'claude-edited-mark\n');
    rmSync(dirname(skill), { recursive: true });
    const { sent } = await turn('claude', prompting('claude', 'Work after the edit.'), 'Work after the edit.');
    expect(sent).toContain('claude-edited-mark');
    expect(sent).not.toMatch(/claude-(instructions|skill)-mark|from-the-barrel/);
    const kept = await sh('claude', 'cat /tmp/same-barrel ~/.claude/.cooper-setup/replaced/CLAUDE.md');
    expect(kept.stdout).toBe('from-the-barrel\nfrom-the-barrel\n');
  });

  test("a server's placeholder works on its own host alone, and after the supervisor has crashed", async () => {
    await cooper.reconfigure({ whitelisted_domains: [MCP_HOST, 'other.example.com'] });
    const call = (host) =>
      sh(
        'copilot',
        `curl -s -o /dev/null -w '%{http_code}' https://${host}/x -H "Authorization: $(grep -o 'Bearer [^"]*' ~/.copilot/mcp-config.json)"`,
      );
    await call('other.example.com');
    expect(origin.requests.at(-1)).toMatchObject({
      host: 'other.example.com',
      headers: { authorization: expect.stringMatching(/^Bearer Cooper/) },
    });
    cooper.panel.kill('SIGKILL');
    await cooper.panel.done;
    await cooper.up();
    expect((await call(MCP_HOST)).stdout).toBe('405');
  });

  test('what cannot work is named once', async () => {
    const mcpServers = {
      desk: { command: '/opt/homebrew/bin/only-on-the-host' },
      far: { type: 'http', url: 'https://far.example.com/' },
    };
    cooper.write(inDotfiles('copilot', 'mcp-config.json'), JSON.stringify({ mcpServers }));
    const { stderr } = await sh('copilot', 'true');
    expect(stderr).toContain('"desk" runs only-on-the-host, which this barrel does not have');
    expect(stderr).toContain('"far" is at far.example.com, so its requests are held');
    cooper.write(inDotfiles('copilot', 'copilot-instructions.md'), 'Changed.\n');
    expect(await sh('copilot', 'cat ~/.copilot/copilot-instructions.md')).toMatchObject({
      stdout: 'Changed.\n',
      stderr: '',
    });
  });

  test('a link that a barrel made in the dotfiles brings nothing', async () => {
    const secret = cooper.write(join(cooper.home, 'diary.md'), 'private\n');
    const commands = inDotfiles('claude', 'commands');
    symlinkSync(secret, join(commands, 'users.md'));
    expect((await sh('claude', 'cat ~/.claude/commands/users.md')).stdout).toBe('private\n');
    await cooper.sh(`ln -s ${secret} planted.md`, { cwd: commands });
    const { stdout, stderr } = await sh('claude', 'ls ~/.claude/commands');
    expect(stdout).toBe('ship.md\n');
    expect(stderr).toContain(`a barrel may have made the link ${commands}/planted.md`);
  });

  test('with agent_setup off, the copy goes, and the settings of the barrel stay', async () => {
    await cooper.reconfigure({ agent_setup: false });
    const { stdout } = await sh(
      'gemini',
      'cd; find .npmrc .gemini/{GEMINI.md,skills,extensions}; cat .gemini/settings.json',
    );
    expect(Object.keys(JSON.parse(stdout)).sort()).toEqual(['general', 'privacy', 'security']);
  });
});
