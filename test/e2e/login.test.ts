import { execFile } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { labAuthority } from '../harness/authority.ts';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, sleep, until } from '../harness/lab.ts';
import { searchBarrel } from '../harness/search.ts';
import { FULL_SUITE } from '../harness/suite.js';
import { Terminal } from '../harness/terminal.ts';
import { build, expectNoPrompt, pinned, prompting, REAL_AGENTS, startProviders } from '../lab/providers/agents.ts';
import { DEVICE_CODE, MCP_URL, newToken, TOKEN_MARK } from '../lab/providers/logins.ts';

const HOST_LOGIN = { anthropic: { type: 'api', key: newToken('sk-ant-api03-') } };
const PLACEHOLDER = 'CooperLogin';
const GATEWAY = 'https://gateway.test';
const OPENAI = 'auth.openai.com';
const OPENCODE_LOGIN = ['auth', 'login', '--provider', 'openai', '--method'];
/** The host's settings that name the MCP server. */
const MCP_SETTINGS = {
  claude: ['.claude.json', JSON.stringify({ mcpServers: { lab: { type: 'http', url: MCP_URL } } })],
  codex: ['.codex/config.toml', `[mcp_servers.lab]\nurl = "${MCP_URL}"\nrequired = true\n`],
  opencode: ['.config/opencode/opencode.json', JSON.stringify({ mcp: { lab: { type: 'remote', url: MCP_URL } } })],
};

/** A command that names its barrel's namespace in the workspace, and waits until it is told to go on. */
const pause = (name) => `readlink /proc/self/ns/pid > ${name}.new; mv ${name}.new ${name}.ns
  until [ -e ${name}.go ]; do sleep 0.1; done`;

/** Refreshes as Codex does, with the refresh token in its file. */
const refresh = (url = `https://${OPENAI}/oauth/token`) =>
  `curl -s ${url} -d grant_type=refresh_token -d refresh_token=$(sed -n 's/.*"refresh_token": "\\(.*\\)".*/\\1/p' ~/.codex/auth.json)`;
const models = (token) =>
  `curl -so /dev/null -w '%{http_code}' -H 'Authorization: Bearer ${token}' https://chatgpt.com/backend-api/codex/models`;

describeLab(
  'logins',
  () => {
    let cooper, providers, grants, panel, terminal, browser, other;
    /** Each agent's login, as its provider knows it. */
    const logins = {};

    beforeAll(async () => {
      cooper = new Cooper({
        ai_tools: pinned('claude', 'codex', 'copilot', 'opencode', 'gemini'),
        browser_support: false,
        whitelisted_domains: [{ domain: 'mcp.example.com' }, { domain: 'login.example.com' }],
      });
      other = cooper.folder('other');
      // The host's browser. At the mocks, a user's part in a login is to follow the redirects.
      const script = `#!/bin/sh\nexec curl -sL --cacert ${labAuthority().caFile} -o /dev/null "$1"\n`;
      browser = cooper.write(join(cooper.root, 'bin/xdg-open'), script, 0o755);
      await build(cooper);
      await showPanel();
      providers = await startProviders();
      grants = providers.grants;
      // So that each agent must refresh its login before it can work.
      grants.firstLifetime = 1;
    });
    afterEach(() => terminal?.close());
    afterAll(async () => {
      await providers?.close();
      await cooper?.close();
      panel?.close();
    });

    async function showPanel() {
      panel?.close();
      panel = new Terminal(cooper, { env: { PATH: `${cooper.root}/bin:${cooper.env.PATH}` } });
      panel.enter('cooper up');
      await panel.shows('No request is waiting.');
    }

    async function openAlert(page) {
      await panel.shows(page);
      panel.press('o');
    }

    async function finish(login) {
      await until(
        () => login.exitCode !== null,
        () => `the login: ${login.output}\n${panel.screen()}`,
      );
      expect(login.exitCode, login.output).toBe(0);
      return grants.all.at(-1);
    }

    async function startDeviceLogin(args, page) {
      const login = cooper.start(['cli', ...args]);
      await until(
        () => login.output.includes(DEVICE_CODE),
        () => `the device code: ${login.output}`,
      );
      expect(login.output).toContain(page);
      await promisify(execFile)(browser, [page]);
      return login;
    }

    const approve = async (url) => cooper.run(['approve', (await cooper.held(url)).id]);
    const inCodex = async (script, cwd) => (await cooper.sh(script, { tool: 'codex', cwd })).stdout;

    /** Searches the barrel of a command that has reached its `pause`, and lets that go on. */
    async function searchPaused(command, folder, name) {
      const file = join(folder, `${name}.ns`);
      await until(
        () => existsSync(file),
        () => `${name} to pause: ${command.output}`,
      );
      const [real, placeholders] = searchBarrel(readFileSync(file, 'utf8').trim(), [TOKEN_MARK, PLACEHOLDER]);
      cooper.write(join(folder, `${name}.go`), '');
      expect((await command.done).code, command.output).toBe(0);
      return { real, placeholders };
    }

    /** The credential with which the agent sends a prompt. */
    async function credentialOf(tool, ...options) {
      const turn = providers.script(`Say who you are, ${tool} ${options.join(' ')}.`);
      const { code, stderr } = await cooper.run(prompting(tool, turn.prompt, ...options));
      expect(code, stderr).toBe(0);
      return turn.requests[0].credential;
    }

    test.for([
      ['claude', 'auth login', 'claude.com/cai/oauth/authorize'],
      ['codex', 'login', 'auth.openai.com/oauth/authorize'],
    ])('C16: %s logs in by a browser on the host, which calls back to localhost', async ([tool, command, page]) => {
      const login = cooper.start(['cli', tool, '--', ...command.split(' ')], { input: 'open' });
      await openAlert(page);
      logins[tool] = await finish(login);
      await expectNoPrompt(cooper);
    });

    test('C16: gemini logs in from its own screen', async () => {
      terminal = new Terminal(cooper);
      terminal.enter('cooper cli gemini');
      await terminal.shows('1. Sign in with Google');
      terminal.press('Enter');
      await terminal.shows('Do you want to continue?');
      terminal.press('Enter');
      await openAlert('accounts.google.com/o/oauth2');
      await terminal.shows('successfully signed in');
      logins.gemini = grants.all.at(-1);
      await expectNoPrompt(cooper);
    });

    test('copilot logs in by device code', async () => {
      const args = ['copilot', '--', 'login', '--device-code'];
      logins.copilot = await finish(await startDeviceLogin(args, 'https://github.com/login/device'));
      await expectNoPrompt(cooper);
    });

    test('the first run offers to bring over the host’s login, and leaves it as it is', async () => {
      const file = cooper.write(join(cooper.home, '.local/share/opencode/auth.json'), JSON.stringify(HOST_LOGIN));
      terminal = new Terminal(cooper);
      terminal.enter(`cooper cli opencode -c 'cat ~/.local/share/opencode/auth.json'; echo exit $?`);
      await terminal.shows(/login.*\?/i);
      terminal.enter('y');
      expect(await terminal.shows(/exit \d/)).toMatch(/sk-ant-api03-CooperLogin[^]*exit 0/);
      expect(await credentialOf('opencode')).toBe(HOST_LOGIN.anthropic.key);
      expect(readFileSync(file, 'utf8')).toBe(JSON.stringify(HOST_LOGIN));
      await expectNoPrompt(cooper);
    });

    test('G17: a further login, here opencode’s by device code, could be anyone’s, and waits for approval', async () => {
      const args = ['opencode', '--', ...OPENCODE_LOGIN, 'ChatGPT Pro/Plus (headless)'];
      const login = await startDeviceLogin(args, `https://${OPENAI}/codex/device`);
      await approve(`${OPENAI}/oauth/token`);
      logins.opencode = await finish(login);
    });

    test('G24: after a restart and a refresh, in another project, no real token is anywhere in the barrel', async () => {
      await cooper.run(['down']);
      await showPanel();
      const since = new Date().toISOString();
      expect(Object.keys(logins)).toHaveLength(5);
      const work = async ([tool, login]) => {
        const turn = providers.script(`Work, ${tool}.`, [pause(tool)]);
        const model = tool === 'opencode' ? ['--model', 'openai/gpt-5.5'] : [];
        const agent = cooper.start([...prompting(tool, turn.prompt), ...model], { cwd: other });
        const { real, placeholders } = await searchPaused(agent, other, tool);
        expect(real, tool).toEqual([]);
        expect(placeholders.join('\n'), tool).toMatch(/^memory of[^]*^file \/home/m);
        expect(turn.requests[0].credential, tool).toBe(login.access);
        // GitHub's token does not expire. Copilot gets a token for each session instead.
        expect(login, tool).toMatchObject({ refreshes: tool === 'copilot' ? 0 : 1, revoked: false });
        if (tool === 'copilot') expect(turn.requests[0].headers['copilot-session-token']).toContain(TOKEN_MARK);
      };
      await Promise.all(Object.entries(logins).map(work));
      expect((await cooper.log('--since', since)).filter(({ reason }) => reason !== 'default')).toEqual([]);
    }, 400_000);

    test('G24, control: the search finds a token that a barrel does get', async () => {
      const script = `read -r TOKEN; export TOKEN; echo $TOKEN > ~/token; bash -c '${pause('control')}'; rm ~/token`;
      const command = cooper.start(['cli', 'codex', '-c', script], { input: `${logins.codex.access}\n` });
      const { real } = await searchPaused(command, cooper.workspace, 'control');
      expect(real).toEqual(expect.arrayContaining(['file /home/user/token', 'environment of bash', 'memory of bash']));
    });

    test('G16: the real tokens are in files that only the user can read, and in no log', () => {
      const holding = readdirSync(cooper.configFolder, { recursive: true })
        .filter((path) => !/^(agents|barrels|cache)\//.test(path))
        .filter((path) => statSync(join(cooper.configFolder, path), { throwIfNoEntry: false })?.isFile())
        .filter((path) => readFileSync(join(cooper.configFolder, path)).includes(TOKEN_MARK));
      expect(holding.sort()).toEqual(
        Object.keys(logins)
          .map((tool) => `logins/${tool}.default.json`)
          .sort(),
      );
      for (const path of ['logins', ...holding]) expect(statSync(join(cooper.configFolder, path)).mode & 0o77).toBe(0);
    });

    test('barrels that refresh at once cause one refresh, and one that has missed it goes on working', async () => {
      const { refreshes } = logins.codex;
      const file = JSON.parse(await inCodex('cat ~/.codex/auth.json', other));
      const script = `for i in 1 2 3; do curl -s https://${OPENAI}/oauth/token -d grant_type=refresh_token \
        -d refresh_token=${file.tokens.refresh_token} -w '\\n' > /tmp/$i & done; wait; cat /tmp/[123]`;
      const outputs = await Promise.all([cooper.workspace, other].map((folder) => inCodex(script, folder)));
      const responses = outputs.flatMap((output) => output.trim().split('\n')).map((line) => JSON.parse(line));
      expect(responses.map(({ access_token: token }) => token)).toEqual(Array(6).fill(responses[0].access_token));
      expect(outputs.join()).not.toContain(TOKEN_MARK);
      expect(logins.codex).toMatchObject({ refreshes: refreshes + 1, revoked: false });
      expect(await inCodex(models(file.tokens.access_token))).toBe('200');
      expect(providers.requests.at(-1).credential).toBe(logins.codex.access);
      logins.codex.placeholder = responses[0].refresh_token;
    });

    test('G16: a token goes only to its own hosts, and a refresh token only to its endpoint', async () => {
      const { tokens } = JSON.parse(await inCodex('cat ~/.codex/auth.json'));
      const before = providers.requests.length;
      await inCodex(`${refresh('https://login.example.com/token')}
        curl -s -H 'Authorization: Bearer ${tokens.access_token}' ${MCP_URL}; ${models(tokens.refresh_token)}`);
      const sent = providers.requests.slice(before).map(({ text, credential }) => `${text} ${credential}`);
      expect(sent).toEqual(Array(3).fill(expect.stringContaining(PLACEHOLDER)));
      expect(sent.join()).not.toContain(TOKEN_MARK);
    });

    test.concurrent.for([
      ['claude', { ANTHROPIC_BASE_URL: GATEWAY }, []],
      ['codex', {}, ['-c', `openai_base_url=${GATEWAY}/v1`]],
      ['opencode', { ANTHROPIC_BASE_URL: `${GATEWAY}/v1` }, ['--model', 'anthropic/claude-sonnet-4-6']],
    ])('a gateway that the user chose for %s, with no key, gets its login', async ([tool, env, args]) => {
      const turn = providers.script(`Go through the gateway, ${tool}.`);
      // Otherwise OpenCode's key would come from the host's file, and not from the login.
      if (tool === 'opencode') rmSync(join(cooper.home, '.local/share/opencode/auth.json'));
      const { code, stderr } = await cooper.run([...prompting(tool, turn.prompt), ...args], { env });
      expect(code, stderr).toBe(0);
      const credential = tool === 'opencode' ? HOST_LOGIN.anthropic.key : logins[tool].access;
      expect(turn.requests[0]).toMatchObject({ host: 'gateway.test', credential });
    });

    test('a crash after the provider has used up the refresh token loses no login', async () => {
      const { pid } = await cooper.json('status');
      let respond;
      const crashed = new Promise((resolve) => {
        grants.onRefresh = () => (process.kill(pid, 'SIGKILL'), resolve(), new Promise((done) => (respond = done)));
      });
      const request = `curl -s https://${OPENAI}/oauth/token -d grant_type=refresh_token -d refresh_token=${logins.codex.placeholder}`;
      const interrupted = inCodex(request);
      await crashed;
      grants.onRefresh = () => {};
      expect(await interrupted).toBe('');
      await showPanel();
      respond();
      const { refreshes } = logins.codex;
      const { access_token: token } = JSON.parse(await inCodex(request));
      expect(await inCodex(models(token))).toBe('200');
      expect(logins.codex).toMatchObject({ refreshes, revoked: false });
      expect((await cooper.json('status')).warnings.join()).not.toMatch(/login/i);
    });

    test.for([
      ['claude', 'login', '.claude/.credentials.json'],
      ['codex', 'login', '.codex/.credentials.json'],
      ['opencode', 'auth', '.local/share/opencode/mcp-auth.json'],
    ])('C49: %s logs in to a remote MCP server, whose tokens stay outside too', async ([tool, command, file]) => {
      const [settings, content] = MCP_SETTINGS[tool];
      cooper.write(join(cooper.home, settings), content);
      terminal = new Terminal(cooper);
      terminal.enter(`cooper cli ${tool} -- mcp ${command} lab; echo exit $?`);
      await openAlert(new RegExp(`${tool}[^]*to an MCP server at login.example.com`));
      await terminal.shows('exit 0');
      const login = grants.last('login.example.com');
      // OpenCode refreshes only once its token is refused.
      if (tool === 'opencode') login.access = undefined;
      const use = tool === 'codex' ? prompting(tool, 'Connect.') : ['cli', tool, '--', 'mcp', 'list'];
      expect(await cooper.run(use, { cwd: other })).toMatchObject({ code: 0 });
      expect(login).toMatchObject({ refreshes: 1, revoked: false });
      const listed = providers.requests.findLast(({ body }) => body.method === 'tools/list');
      expect(listed.credential).toBe(login.access);
      const { stdout } = await cooper.sh(`cat ~/${file}`, { tool, cwd: other });
      expect([stdout.includes(PLACEHOLDER), stdout.includes(TOKEN_MARK)]).toEqual([true, false]);
      rmSync(join(cooper.home, settings));
    });

    if (FULL_SUITE)
      test.for([
        ['gemini', '.gemini/settings.json', { httpUrl: MCP_URL }, '.gemini/mcp-oauth-tokens.json'],
        [
          'copilot',
          '.copilot/mcp-config.json',
          { type: 'http', url: MCP_URL, tools: ['*'] },
          '.copilot/mcp-oauth-config',
        ],
      ])('C49: %s logs in to a remote MCP server from its own screen', async ([tool, settings, lab, tokens]) => {
        const file = cooper.write(join(cooper.home, settings), JSON.stringify({ mcpServers: { lab } }));
        const before = grants.all.length;
        terminal = new Terminal(cooper, { env: REAL_AGENTS[tool].key });
        terminal.enter(`cooper cli ${tool}; echo "exit $?"`);
        await terminal.shows(REAL_AGENTS[tool].ready);
        terminal.type('/mcp auth lab');
        await terminal.shows('/mcp auth lab');
        // An agent takes an Enter that follows fast typing for part of a paste. A further one accepts its question.
        const pressEnter = () => (terminal.press('Enter'), sleep(500).then(() => false));
        await until(
          () => new RegExp(`${tool}[^]*to an MCP server at login.example.com`).test(panel.screen()) || pressEnter(),
          () => terminal.screen(),
        );
        panel.press('o');
        const listsTools = ({ body, credential }) =>
          body.method === 'tools/list' && grants.all.slice(before).some(({ access }) => access === credential);
        await until(
          () => providers.requests.some(listsTools),
          () => terminal.screen(),
        );
        const { stdout } = await cooper.sh(`grep -rh '' ~/${tokens}`, { tool, cwd: other });
        expect([stdout.includes(PLACEHOLDER), stdout.includes(TOKEN_MARK)], stdout).toEqual([true, false]);
        const quit = async () => {
          for (const key of ['Escape', 'C-c', 'C-c']) await sleep(200).then(() => terminal.press(key));
        };
        await until(
          () => /exit \d/.test(terminal.screen()) || quit(),
          () => terminal.screen(),
        );
        rmSync(file);
      });

    if (FULL_SUITE)
      test('copilot logs in by browser too', async () => {
        const login = cooper.start(['cli', 'copilot', '--account', 'web', '--', 'login', '--web-flow'], {
          input: 'open',
        });
        await openAlert('github.com/login/oauth/authorize');
        await approve('github.com/login/oauth/access_token');
        await finish(login);
        const { stdout } = await cooper.run(['cli', 'copilot', '--account', 'web', '-c', 'cat ~/.copilot/config.json']);
        expect([stdout.includes(`gho_${PLACEHOLDER}`), stdout.includes(TOKEN_MARK)]).toEqual([true, false]);
      });

    if (FULL_SUITE)
      test('opencode logs in by browser too, beside `cooper expose`', async () => {
        const opencode = ['cli', 'opencode', '--account', 'web'];
        const login = cooper.start([...opencode, '--', ...OPENCODE_LOGIN, 'ChatGPT Pro/Plus (browser)']);
        const page = await until(() => /https:\/\/auth\.openai\.com\S+/.exec(login.output)?.[0]);
        await cooper.run(['expose', '1455', '--tool', 'opencode', '--keep']);
        await promisify(execFile)(browser, [page]);
        await approve(`${OPENAI}/oauth/token`);
        await finish(login);
        const { stdout } = await cooper.run([...opencode, '-c', 'cat ~/.local/share/opencode/auth.json']);
        expect([stdout.includes(PLACEHOLDER), stdout.includes(TOKEN_MARK)]).toEqual([true, false]);
      });

    test('--account keeps a second login, and `logout` forgets just that one', async () => {
      const login = await startDeviceLogin(
        ['codex', '--account', 'Work', '--', 'login', '--device-auth'],
        `https://${OPENAI}/codex/device`,
      );
      await approve(`${OPENAI}/oauth/token`);
      const work = await finish(login);
      expect(await credentialOf('codex', '--account', 'work')).toBe(work.access);

      const busy = cooper.start(['cli', 'codex', '--account', 'work', '-c', 'cat ~/.codex/auth.json; cat'], {
        input: 'open',
      });
      await until(() => busy.output.includes('last_refresh'));
      const refused = await cooper.run(['cli', 'codex', '--', '--version']);
      expect(refused).toMatchObject({ code: 125, stderr: expect.stringContaining('in use with the account work') });
      const { stdout } = await cooper.run(['logout', 'codex', '--account', 'work']);
      expect(stdout).toBe('Forgot the login of Codex CLI, account work.\n');
      expect(await inCodex(`ls ~/.codex/auth.json; ${models(JSON.parse(busy.output).tokens.access_token)}`)).toBe(
        '401',
      );
      busy.stdin.end();
      await busy.done;
      expect(await credentialOf('codex')).toBe(logins.codex.access);
    });

    test('the API key that Claude Code makes from a Console login stays outside too', async () => {
      grants.claudeScope = 'org:create_api_key user:profile';
      grants.firstLifetime = 3600;
      const login = cooper.start(['cli', 'claude', '--account', 'api', '--', 'auth', 'login', '--console'], {
        input: 'open',
      });
      await openAlert('platform.claude.com/oauth/authorize');
      await approve('platform.claude.com/v1/oauth/token');
      await finish(login);
      expect(await credentialOf('claude', '--account', 'api')).toContain(`sk-ant-api03-${TOKEN_MARK}`);
      const script = `grep -rl ${TOKEN_MARK} ~/.claude; grep -c '"sk-ant-api03-${PLACEHOLDER}' ~/.claude/.claude.json`;
      expect((await cooper.run(['cli', 'claude', '--account', 'api', '-c', script], { cwd: other })).stdout).toBe(
        '1\n',
      );
    });

    test('a key that is piped to a login, or pasted at its prompt, stays outside, and works at once', async () => {
      const [piped, pasted] = [newToken('sk-proj-'), newToken('sk-ant-api03-')];
      const codex = await cooper.run(['cli', 'codex', '--account', 'key', '--', 'login', '--with-api-key'], {
        input: piped,
      });
      expect(codex.code, codex.stderr).toBe(0);
      expect(await credentialOf('codex', '--account', 'key')).toBe(piped);

      terminal = new Terminal(cooper);
      terminal.enter('cooper cli opencode --account key -- auth login --provider anthropic; echo exit $?');
      expect(await terminal.shows('Enter your API key')).toContain('A pasted key of Anthropic');
      terminal.type(pasted);
      await terminal.shows('▪▪▪');
      terminal.press('Enter');
      expect(await terminal.shows('exit 0')).toContain('key that you pasted stayed outside');
      const file = ['cli', 'opencode', '--account', 'key', '-c', 'cat ~/.local/share/opencode/auth.json'];
      expect((await cooper.run(file, { cwd: other })).stdout).toContain(`sk-ant-api03-${PLACEHOLDER}`);
      expect(await inCodex(`grep -rl ${TOKEN_MARK} ~/.codex`)).toBe('');
    });

    test('an agent’s own logout revokes the real token, and holds in every project', async () => {
      expect(await cooper.run(['cli', 'codex', '--', 'logout'])).toMatchObject({ code: 0 });
      expect(logins.codex.revoked).toBe(true);
      expect((await cooper.run(['cli', 'codex', '--', 'login', 'status'], { cwd: other })).stderr).toContain(
        'Not logged in',
      );
    });

    test('the user is told at the start of a real token that a barrel can read', async () => {
      const version = async () =>
        (await cooper.run(['cli', 'codex', '--', '--version'], { env: REAL_AGENTS.codex.key })).stderr;
      expect(await version()).toBe('');
      await inCodex(`echo '{"OPENAI_API_KEY":"${newToken('sk-proj-')}"}' > ~/.codex/auth.json`);
      expect(await version()).toContain('can read a real credential of Codex CLI: ~/.codex/auth.json');
      await cooper.reconfigure({ agent_state: 'shared' });
      expect(await version()).toContain('agent_state is "shared", so this barrel can read the real tokens');
    });
  },
  { needs: ['tmux', 'curl'] },
);
