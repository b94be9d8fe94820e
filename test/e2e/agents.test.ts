import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, until } from '../harness/lab.ts';
import {
  build,
  expectCounted,
  expectNoPrompt,
  pinned,
  prompting,
  REAL_AGENTS,
  startProviders,
} from '../lab/providers/agents.ts';

/** Prints `file:match` for the words on stdin, which are thus in no argument or file themselves. */
const SEARCH = `
  for place in /*; do
    case $place in /proc | /sys | /dev | /usr) ;; *) [ -L "$place" ] || places+=("$place") ;; esac
  done
  grep -rsaoF --devices=skip -f - "\${places[@]}" /dev/shm /proc/[0-9]*/{environ,cmdline} | sort -u`;

describeLab('the real agents', () => {
  let cooper, providers;
  const hostLogin = {
    claudeAiOauth: { accessToken: 'sk-ant-oat01-of-the-host', expiresAt: 4e12, scopes: ['user:inference'] },
  };
  const restart = async () => {
    await cooper.run(['down']);
    await cooper.up();
  };

  beforeAll(async () => {
    cooper = new Cooper(
      {
        ai_tools: [...pinned('claude', 'codex', 'copilot', 'opencode'), { ...pinned('gemini')[0], enabled: false }],
        whitelisted_domains: ['named-in-the-note.example'],
        browser_support: false,
      },
      // Linux lets root make a user namespace only with a capability, and a barrel has none.
      { uid: 501 },
    );
    await build(cooper);
    await cooper.up();
    providers = await startProviders();
  });
  afterAll(async () => {
    await providers?.close();
    await cooper?.close();
  });

  test('`cli` enables and installs an agent that is off', { timeout: 600_000 }, async () => {
    const entry = () => JSON.parse(readFileSync(join(cooper.configFolder, 'config.json'))).ai_tools.at(-1);
    expect(entry()).toMatchObject({ name: 'gemini', enabled: false });
    const { code, stdout, stderr } = await cooper.run(['cli', 'gemini', '--', '--version']);
    expect({ code, stdout }, stderr).toEqual({ code: 0, stdout: `${REAL_AGENTS.gemini.version}\n` });
    expect(entry()).toMatchObject({ name: 'gemini', enabled: true });
  });

  test.for(Object.keys(REAL_AGENTS))('%s completes a turn, with its key outside the barrel', async (tool) => {
    const env = REAL_AGENTS[tool].key;
    const [[variable, key]] = Object.entries(env);
    const file = (name) => join(cooper.workspace, `${tool}-${name}`);
    const command = `echo planted-$((6*7)) | tee ~/planted ${tool}-working; until [ -e ${tool}-go ]; do sleep 0.1; done`;
    const turn = providers.script(`Work, ${tool}.`, [command], `The work of ${tool} is done.`);

    const agent = cooper.start(prompting(tool, turn.prompt), { env });
    await until(
      () => existsSync(file('working')) || agent.exitCode !== null,
      () => `the tool call: ${agent.output}`,
    );
    expect(agent.exitCode, agent.output).toBe(null);
    const placeholder = (await cooper.sh(`printenv ${variable}`, { tool, env })).stdout.trim();
    const found = (await cooper.sh(SEARCH, { tool, input: `${key}\n${placeholder}\nplanted-42\n` })).stdout;
    writeFileSync(file('go'), '');
    const { code, stdout } = await agent.done;

    expect(code, agent.output).toBe(0);
    expect(stdout).toContain(turn.reply);
    expect(turn.outputs).toEqual([expect.stringContaining('planted-42')]);
    expect(JSON.stringify(turn.requests[0].input ?? turn.requests[0].body)).toContain('named-in-the-note.example');
    expect(new Set(turn.requests.map(({ credential }) => credential))).toEqual(new Set([key]));
    await expectNoPrompt(cooper);
    const [{ body, path }] = turn.requests;
    const model = body.model ?? /models\/(.+):/.exec(path)[1];
    expect(await expectCounted(cooper, tool, turn)).toContainEqual(expect.objectContaining({ model }));

    expect(placeholder).toHaveLength(key.length);
    expect(found).not.toContain(key);
    // The same search does find what is there.
    expect(found).toContain(`/environ:${placeholder}`);
    expect(found).toContain('/home/user/planted:planted-42');
  });

  test('bubblewrap runs in a barrel of Codex', async () => {
    const sandboxed = await cooper.sh(
      `touch ~/outside && codex sandbox -- sh -c 'echo inside; touch ~/from-inside' 2>&1; ls ~`,
      { tool: 'codex' },
    );
    expect(sandboxed.stdout).toMatch(/^inside\n.*Read-only file system/);
    expect(sandboxed.stdout).toMatch(/^outside$/m);
    const nested = await cooper.sh("bwrap --unshare-all --ro-bind / / --dev /dev sh -c 'echo $$'", { tool: 'codex' });
    expect(nested.stdout, nested.stderr).toBe('2\n');
  });

  test('C17: two barrels run one agent, and its state file is replaced by rename', async () => {
    const env = REAL_AGENTS.claude.key;
    const folders = [cooper.workspace, cooper.folder('second')];
    const turn = providers.script('Work side by side.', ['echo ran > side-by-side']);
    const runs = await Promise.all(folders.map((cwd) => cooper.run(prompting('claude', turn.prompt), { cwd, env })));
    expect(runs.map(({ code, stderr }) => ({ code, stderr }))).toEqual(folders.map(() => ({ code: 0, stderr: '' })));

    const rename = 'cd ~/.claude && cp .claude.json draft && mv draft .claude.json && cat .claude.json';
    const state = JSON.parse((await cooper.sh(rename, { tool: 'claude' })).stdout);
    expect(Object.keys(state.projects)).toEqual([cooper.workspace]);
    for (const folder of folders) expect(existsSync(join(folder, 'side-by-side'))).toBe(true);
  });

  test('a conversation goes on after a restart, and the host’s own state is untouched', async () => {
    const env = REAL_AGENTS.claude.key;
    await cooper.run(prompting('claude', 'Remember the word quince.'), { env });
    await restart();
    const turn = providers.script('Which word was it?');
    const { code, stderr } = await cooper.run([...prompting('claude', turn.prompt), '--continue'], { env });
    expect(code, stderr).toBe(0);
    expect(turn.requests[0].text).toContain('Remember the word quince.');
    expect(existsSync(join(cooper.home, '.claude'))).toBe(false);
  });

  test('with agent_state "shared", an agent has the host’s own folder and login', async () => {
    cooper.write(join(cooper.home, '.claude/.credentials.json'), JSON.stringify(hostLogin), 0o600);
    const cwd = cooper.folder('shared');
    await cooper.reconfigure({ agent_state: 'shared' });
    const turn = providers.script('Work in shared state.', ['echo from the barrel > ~/.claude/mark']);
    const { code, stderr } = await cooper.run(prompting('claude', turn.prompt), { cwd });
    expect(code, stderr).toBe(0);
    expect(turn.requests[0].credential).toBe(hostLogin.claudeAiOauth.accessToken);
    expect(readFileSync(join(cooper.home, '.claude/mark'), 'utf8')).toBe('from the barrel\n');
    await expectNoPrompt(cooper);
  });

  // Last, since its approvals stay in the log.
  test("past token_budget, each request on Codex's WebSocket waits for an approval", async ({ onTestFinished }) => {
    await cooper.reconfigure({ token_budget: 20 });
    onTestFinished(() => cooper.reconfigure({ token_budget: undefined }));
    const turn = providers.script('Spend tokens.', ['true']);
    const agent = cooper.start(prompting('codex', turn.prompt), { env: REAL_AGENTS.codex.key });
    const approved = [];
    await until(async () => {
      const [held] = await cooper.json('pending');
      if (held && (await cooper.run(['approve', held.id])).code === 0) approved.push(held);
      return agent.exitCode !== null;
    });
    expect([agent.exitCode, turn.finished], agent.output).toEqual([0, true]);
    expect(approved.length).toBeGreaterThanOrEqual(turn.requests.length);
    expect(approved.at(-1)).toMatchObject({ method: 'GET', budget: { approval_adds: 20 } });
  });
});
