import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { labAuthority } from '../harness/authority.ts';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, until } from '../harness/lab.ts';
import { Terminal } from '../harness/terminal.ts';
import { build, expectNoPrompt, pinned, prompting, startProviders } from '../lab/providers/agents.ts';
import { DEVICE_CODE } from '../lab/providers/logins.ts';
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

const HOST_LOGIN = { anthropic: { type: 'api', key: 'sk-ant-api03-saved-on-the-host' } };

describeLab(
  'logins',
  () => {
    let cooper, providers, panel, terminal, browser;
    /** What each agent's login was given. */
    const tokens = {};

    beforeAll(async () => {
      cooper = new Cooper({
        ai_tools: pinned('claude', 'codex', 'copilot', 'opencode', 'gemini'),
        browser_support: false,
      });
      // The host's browser. At the mocks, a user's part in a login is to follow the redirects.
      const script = `#!/bin/sh\nexec curl -sL --cacert ${labAuthority().caFile} -o /dev/null "$1"\n`;
      browser = cooper.write(join(cooper.root, 'bin/xdg-open'), script, 0o755);
      await build(cooper);
      panel = new Terminal(cooper, { env: { PATH: `${cooper.root}/bin:${cooper.env.PATH}` } });
      panel.enter('cooper up');
      await panel.shows('No request is waiting.');
      providers = await startProviders();
    });
    afterEach(() => terminal?.close());
    afterAll(async () => {
      await providers?.close();
      await cooper?.close();
      panel?.close();
    });

    async function openAlert(page) {
      await panel.shows(page);
      panel.press('o');
    }

    async function finish(tool, login) {
      await until(
        () => login.exitCode !== null,
        () => `the login: ${login.output}\n${panel.screen()}`,
      );
      expect(login.exitCode, login.output).toBe(0);
      tokens[tool] = providers.tokens.at(-1);
    }

    async function startDeviceLogin(tool, flag, page) {
      const login = cooper.start(['cli', tool, '--', 'login', flag]);
      await until(
        () => login.output.includes(DEVICE_CODE),
        () => `the device code: ${login.output}`,
      );
      expect(login.output).toContain(page);
      await promisify(execFile)(browser, [page]);
      return login;
    }

    test.for([
      ['claude', 'auth login', 'claude.com/cai/oauth/authorize'],
      ['codex', 'login', 'auth.openai.com/oauth/authorize'],
    ])('C16: %s logs in by a browser on the host, which calls back to localhost', async ([tool, command, page]) => {
      const login = cooper.start(['cli', tool, '--', ...command.split(' ')], { input: 'open' });
      await openAlert(page);
      await finish(tool, login);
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
      tokens.gemini = providers.tokens.at(-1);
      await expectNoPrompt(cooper);
    });

    test('copilot logs in by device code', async () => {
      await finish('copilot', await startDeviceLogin('copilot', '--device-code', 'https://github.com/login/device'));
      await expectNoPrompt(cooper);
    });

    test('the first run offers to bring over the host’s login, and leaves it as it is', async () => {
      const file = cooper.write(join(cooper.home, '.local/share/opencode/auth.json'), JSON.stringify(HOST_LOGIN));
      terminal = new Terminal(cooper);
      terminal.enter(`cooper cli opencode -- auth list; echo exit $?`);
      await terminal.shows(/login.*\?/i);
      terminal.enter('y');
      expect(await terminal.shows(/exit \d/)).toMatch(/Anthropic[^]*exit 0/);
      tokens.opencode = HOST_LOGIN.anthropic.key;
      await cooper.sh('echo >> ~/.local/share/opencode/auth.json', { tool: 'opencode' });
      expect(readFileSync(file, 'utf8')).toBe(JSON.stringify(HOST_LOGIN));
    });

    test('every login lasts across a restart, with no prompt', async () => {
      await cooper.run(['down']);
      await cooper.up();
      expect(new Set(Object.values(tokens)).size).toBe(5);
      for (const [tool, token] of Object.entries(tokens)) {
        const turn = providers.script(`Work, ${tool}.`, [`touch by-${tool}`]);
        const { code, stderr } = await cooper.run(prompting(tool, turn.prompt));
        expect(code, stderr).toBe(0);
        expect(turn.requests[0].credential, tool).toBe(token);
        expect(existsSync(join(cooper.workspace, `by-${tool}`)), `${tool}: ${turn.outputs}`).toBe(true);
      }
      await expectNoPrompt(cooper);
    });

    test('a second login, here by device code, could be anyone’s, and waits for approval', async () => {
      const first = tokens.codex;
      const login = await startDeviceLogin('codex', '--device-auth', 'https://auth.openai.com/codex/device');
      const { id } = await cooper.held('auth.openai.com/oauth/token');
      await cooper.run(['approve', id]);
      await finish('codex', login);

      const turn = providers.script('Work as someone else.');
      expect(await cooper.run(prompting('codex', turn.prompt))).toMatchObject({ code: 0 });
      expect(turn.requests[0].credential).toBe(tokens.codex);
      expect(tokens.codex).not.toBe(first);
    });
  },
  { needs: ['tmux', 'curl'] },
);
