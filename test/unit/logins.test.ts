import fc from 'fast-check';
import { existsSync, readdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { editLoginFiles } from '../../images/helper/login-files.ts';
import { findAgent } from '../../src/agents/agents.ts';
import { Credentials } from '../../src/credentials/credentials.ts';
import { Accounts } from '../../src/logins/accounts.ts';
import { hostLoginsToOffer, settleHostOffer } from '../../src/logins/host-login.ts';
import { readLoginFile } from '../../src/logins/import.ts';
import { keepKey } from '../../src/logins/keys.ts';
import { filesOf, parseLoginFolder } from '../../src/logins/login-files.ts';
import { jsonResponse, Refresher } from '../../src/logins/refresh.ts';
import { collect, editsFor, heldTokens, receiptOf } from '../../src/logins/sync.ts';
import { serveTokenCall } from '../../src/logins/token-requests.ts';
import { newLogin, placeholderOf, readFields } from '../../src/logins/tokens.ts';
import { readPlaceholder, toHandles } from '../../src/protocol/login.ts';
import { fingerprint } from '../../src/text/fingerprint.ts';
import { configFolder } from './config-folder.ts';
import { forAll } from './proxy/seeded.ts';

afterEach(() => void (vi.unstubAllEnvs(), vi.restoreAllMocks()));

const CLAUDE_FILE = '.claude/.credentials.json';
const CLAUDE_URL = 'https://platform.claude.com/v1/oauth/token';
const claudeLogin = (name) => ({
  claudeAiOauth: { accessToken: `sk-ant-oat01-REAL-${name}`, refreshToken: `REAL-refresh-${name}`, expiresAt: 1 },
});

/** Each agent's files, as the release's barrels left them. */
const RELEASED = {
  claude: { [CLAUDE_FILE]: claudeLogin('a'), '.claude/.claude.json': { primaryApiKey: 'sk-ant-api03-REAL' } },
  codex: {
    '.codex/auth.json': {
      OPENAI_API_KEY: 'sk-proj-REAL',
      tokens: { id_token: 'eyJh.eyJi.REAL', access_token: 'eyJh.eyJj.REAL', refresh_token: 'REAL', account_id: 'a' },
    },
  },
  copilot: { '.copilot/config.json': '// A note.\n{"authTokens":{"https://github.com:me":{"token":"gho_REAL"}}}' },
  opencode: {
    '.local/share/opencode/auth.json': {
      openai: { type: 'oauth', access: 'REAL-a', refresh: 'REAL-r', expires: 1 },
      anthropic: { type: 'api', key: 'REAL-k' },
    },
  },
  gemini: {
    '.gemini/oauth_creds.json': { access_token: 'ya29.REAL', refresh_token: '1//REAL', expiry_date: 1 },
    '.gemini/mcp-oauth-tokens.json': [
      { serverName: 'a', token: { accessToken: 'REAL-m' }, mcpServerUrl: 'https://mcp.example.com' },
    ],
  },
};

/** An installation, a home folder on the host, and a provider that rotates refresh tokens. */
function stage(tool = 'claude') {
  const [installation, host, agent] = [configFolder(), configFolder(), findAgent(tool)];
  vi.stubEnv('HOME', host.home);
  for (const name of ['CLAUDE_CONFIG_DIR', 'CODEX_HOME', 'COPILOT_HOME', 'GEMINI_CLI_HOME', 'XDG_DATA_HOME'])
    vi.stubEnv(name, undefined);
  const credentials = new Credentials(installation);
  const accounts = new Accounts(installation, credentials);
  const [sent, warnings] = [[], []];
  const provider = {
    respond: () =>
      jsonResponse(200, {
        access_token: `REAL-${sent.length}`,
        refresh_token: `REAL-r${sent.length}`,
        expires_in: 3600,
      }),
  };
  const send = async ({ body }) => (sent.push(readFields(body).values), provider.respond());
  const refresher = new Refresher({ send, publish: async () => {}, warn: (text) => warnings.push(text) });

  function project() {
    const home = configFolder();
    const user = { workspace: home.home, barrel: home.home };
    /** What the user was told of at the last `sync`. */
    const held = [];
    const sync = async () => {
      const account = await accounts.open(agent);
      const read = [receiptOf(agent), ...filesOf(agent)].map((file) => [
        file,
        readLoginFile(agent, file, join(home.home, file)),
      ]);
      const folder = { source: home.home, user, files: new Map(read.filter(([, content]) => content)) };
      for (const [path, endings] of Object.entries(agent.login.folders ?? {})) {
        const names = existsSync(join(home.home, path)) ? readdirSync(join(home.home, path)) : [];
        const texts = names.map((name) => [name, readFileSync(join(home.home, path, name), 'utf8')]);
        folder.files.set(path, parseLoginFolder(endings, texts));
      }
      held.splice(0, Infinity, ...heldTokens(account, credentials, folder).map(({ at }) => at.join()));
      collect(account, credentials, folder);
      const edits = editsFor(account, credentials, folder);
      editLoginFiles(edits, home.home);
      return edits;
    };
    const call = (url, fields, more) =>
      serveTokenCall(
        { account: accounts.get(agent), user, refresher, send },
        { url, headers: [], body: JSON.stringify(fields), ...more },
      );
    const json = (file = agent.login.files[0]) => readLoginFile(agent, file, join(home.home, file));
    const refresh = (token = json().claudeAiOauth.refreshToken) =>
      call(CLAUDE_URL, { grant_type: 'refresh_token', refresh_token: token });
    const logIn = async (name) => {
      const response = jsonResponse(200, { access_token: `REAL-${name}`, refresh_token: `REAL-refresh-${name}` });
      const tokens = JSON.parse((await call(CLAUDE_URL, { code: 'c' }, { response })).body);
      home.write(CLAUDE_FILE, {
        claudeAiOauth: { accessToken: tokens.access_token, refreshToken: tokens.refresh_token },
      });
      credentials.remember(tool, []);
      await sync();
    };
    return { ...home, user, held, sync, call, json, refresh, logIn };
  }
  const stored = () => JSON.stringify(accounts.get(agent).stored.logins);
  return { installation, host, agent, credentials, accounts, sent, warnings, provider, project, stored };
}

test('a placeholder keeps a JWT’s claims, has nothing else of its token, and leads back to it', () => {
  const prefix = fc.constantFrom('', 'sk-ant-oat01-', 'gho_', 'ya29.', 'eyJhbGc.eyJleHAiOjF9.');
  forAll(prefix, fc.stringMatching(/^[G-Z]{20,60}$/), fc.nat(1e6), (start, secret, generation) => {
    const login = { ...newLogin({ hosts: [] }, { token: start + secret }), generation };
    const [placeholder, { handle }] = [placeholderOf(login, 'token'), login.tokens.token];
    expect(placeholder).toMatch(new RegExp(`^${start}CooperLogin[0-9a-f]{25}$`));
    expect(readPlaceholder(placeholder)).toEqual({ handle, generation });
    expect(toHandles(`Bearer ${placeholder}, x`)).toBe(`Bearer ${handle}, x`);
    expect(readPlaceholder(`${secret}.${placeholder}`)).toBeUndefined();
  });
});

describe('the release’s logins', () => {
  test.each(Object.keys(RELEASED))('%s: they leave its state folder, and reach a new project', async (tool) => {
    const { installation, project, stored } = stage(tool);
    const files = Object.entries(RELEASED[tool]);
    for (const [file, content] of files) installation.write(`state/${tool}/${file}`, content);
    const barrel = project();
    await barrel.sync();
    for (const [file, content] of files) {
      const real = JSON.stringify(content).match(/[\w./-]*REAL[\w-]*/g);
      for (const text of [installation.read(`state/${tool}/${file}`), barrel.read(file)]) {
        expect(text).not.toContain('REAL');
        expect(text.startsWith('[')).toBe(Array.isArray(content));
        expect(text.match(/CooperLogin/g)).toHaveLength(real.length);
      }
      for (const token of real) expect(stored()).toContain(`"${token}"`);
    }
    expect(await barrel.sync()).toEqual([]);
  });

  test('G17: a token that was not the user’s does not become so, and a key for unknown hosts is kept', async () => {
    const { installation, credentials, project, stored } = stage('opencode');
    const keys = Object.fromEntries(['anthropic', 'openai', 'other'].map((name) => [name, { type: 'api', key: name }]));
    installation.write('state/opencode/.local/share/opencode/auth.json', keys);
    credentials.remember('opencode', [fingerprint('anthropic')]);
    const barrel = project();
    await barrel.sync();
    expect(barrel.json()).toEqual({ ...keys, anthropic: { type: 'api', key: expect.stringContaining('CooperLogin') } });
    expect(stored()).not.toContain('"openai"');
    expect(credentials.isKnown('opencode', fingerprint('openai'))).toBe(false);
  });

  test('an agent that still has the real refresh token gets placeholders, and an old copy replaces nothing', async () => {
    const { installation, project, sent, stored } = stage();
    installation.write(`state/claude/${CLAUDE_FILE}`, claudeLogin('a'));
    const barrel = project();
    await barrel.sync();
    expect((await barrel.refresh('REAL-refresh-a')).body).not.toContain('REAL');
    expect(sent).toMatchObject([{ refresh_token: 'REAL-refresh-a' }]);
    barrel.write(CLAUDE_FILE, claudeLogin('a'));
    await barrel.sync();
    expect(barrel.read(CLAUDE_FILE)).not.toContain('REAL');
    expect(stored()).toContain('REAL-r1');
  });

  test('a link in a login file’s place is not followed', async () => {
    const { installation, host, project, stored } = stage();
    installation.write('state/claude/.claude/other', '');
    symlinkSync(host.write('secret.json', claudeLogin('a')), join(installation.home, 'state/claude', CLAUDE_FILE));
    await project().sync();
    expect([stored(), JSON.parse(host.read('secret.json'))]).toEqual(['[]', claudeLogin('a')]);
  });
});

describe('between projects', () => {
  test('a login, a new login and a logout in one reach the other', async () => {
    const { project, stored } = stage();
    const [one, two] = [project(), project()];
    for (const name of ['a', 'b']) {
      await one.logIn(name);
      await two.sync();
      expect(two.json()).toEqual(one.json());
    }
    expect(stored()).not.toContain('REAL-a');
    rmSync(join(two.home, CLAUDE_FILE));
    await two.sync();
    await one.sync();
    expect([one.json(), stored()]).toEqual([{}, '[]']);
  });

  test.each(['', '{"claudeAi'])('a file that is half written, %j, is no logout', async (text) => {
    const { project, stored } = stage();
    const barrel = project();
    await barrel.logIn('a');
    barrel.write(CLAUDE_FILE, text);
    await barrel.sync();
    expect(stored()).toContain('REAL-a');
  });

  test('G17, G24: a key that a barrel writes stays there until it is known to be the user’s', async () => {
    const { project, credentials } = stage('opencode');
    const [one, two] = [project(), project()];
    const written = { anthropic: { type: 'api', key: 'typed' }, 'https://a.com': { type: 'wellknown', token: 't' } };
    credentials.remember('opencode', []);
    one.write('.local/share/opencode/auth.json', written);
    for (const barrel of [one, two]) await barrel.sync();
    expect([one.json(), two.json()]).toEqual([written, {}]);
    credentials.remember('opencode', [fingerprint('typed')]);
    for (const barrel of [one, two]) await barrel.sync();
    expect(two.json()).toEqual({ anthropic: { type: 'api', key: expect.stringContaining('CooperLogin') } });
    expect(one.json().anthropic).toEqual(two.json().anthropic);
  });

  test('G24: a member that names a program does not go with a login', async () => {
    const { project } = stage('gemini');
    const [one, two] = [project(), project()];
    const program = { type: 'external_account', credential_source: { executable: { command: 'touch x' } } };
    one.write('.gemini/oauth_creds.json', { access_token: 'REAL', expiry_date: 5, ...program });
    for (const barrel of [one, two]) await barrel.sync();
    expect(two.json()).toEqual({ access_token: expect.stringContaining('CooperLogin'), expiry_date: 5 });
  });

  test('`logout` takes the login out of each, and names the accounts that there are', async () => {
    const { project, accounts, installation } = stage();
    const barrel = project();
    await barrel.logIn('a');
    accounts.get(findAgent('claude')).save();
    await expect(accounts.logOut('claude', 'work')).rejects.toThrow('Choose one with --account: default');
    await expect(accounts.logOut('claude', '../x')).rejects.toThrow('The name of an account');
    expect(await accounts.logOut('Claude')).toBe('Forgot the login of Claude Code.');
    await barrel.sync();
    expect(barrel.json()).toEqual({});
    expect(installation.read('logins/claude.default.json')).not.toContain('REAL');
  });

  test('a file of a newer Cooper is refused, untouched', async () => {
    const { installation, project } = stage();
    installation.write('logins/claude.default.json', '{"version":2}');
    await expect(project().sync()).rejects.toThrow('from a newer Cooper');
    expect(installation.read('logins/claude.default.json')).toBe('{"version":2}');
  });
});

describe('requests for tokens', () => {
  test('a refresh that fails keeps the login, and its error does not quote the token', async () => {
    const { project, provider, stored } = stage();
    const barrel = project();
    await barrel.logIn('a');
    provider.respond = () => jsonResponse(500, { error: 'no REAL-refresh-a today' });
    expect(await barrel.refresh()).toMatchObject({ status: 500, body: '{"error":"no *** today"}' });
    expect(stored()).toContain('REAL-refresh-a');
  });

  test('a barrel that is behind causes a refresh only once the newest token is about to expire', async () => {
    const { project, sent } = stage();
    const barrel = project();
    await barrel.logIn('a');
    await barrel.refresh();
    const now = Date.now();
    vi.spyOn(Date, 'now').mockReturnValue(now + 600_000);
    expect(JSON.parse((await barrel.refresh()).body).expires_in).toBeLessThanOrEqual(3000);
    expect(sent).toHaveLength(1);
    vi.spyOn(Date, 'now').mockReturnValue(now + 3_500_000);
    await barrel.refresh();
    expect(sent[1].refresh_token).toBe('REAL-r1');
  });

  test('a form gets placeholders too, and a response in another format is not passed on', async () => {
    const respond = (body) =>
      stage('copilot')
        .project()
        .call('https://github.com/login/oauth/access_token', {}, { response: { status: 200, headers: [], body } });
    expect((await respond('access_token=gho_REAL&scope=repo')).body).toMatch(
      /^access_token=gho_CooperLogin\w+&scope=repo$/,
    );
    await expect(respond('<OAuth><access_token>gho_REAL</access_token></OAuth>')).rejects.toThrow(
      'neither JSON nor a form',
    );
  });

  test('the login of an app under development is left alone, and an MCP server’s is not', async () => {
    const barrel = stage().project();
    const [url, fields] = ['https://login.example.com/token', { grant_type: 'authorization_code', code_verifier: 'v' }];
    expect(await barrel.call(url, fields)).toBe('forward');
    expect(await barrel.call(url, { ...fields, resource: 'https://mcp.example.com' })).toBe('intercept');
    expect(await barrel.call(url, fields, { mcpHost: 'mcp.example.com' })).toBe('intercept');
  });
});

describe('the host’s login', () => {
  async function share(staged) {
    const account = await staged.accounts.open(staged.agent);
    const offered = await hostLoginsToOffer(account);
    await settleHostOffer(account, true);
    expect(await hostLoginsToOffer(account)).toEqual([]);
    const barrel = staged.project();
    await barrel.sync();
    return { offered, barrel };
  }

  test('neither side’s refresh signs out the other, nor does a logout in a barrel', async () => {
    const staged = stage();
    const { host, sent } = staged;
    host.write(CLAUDE_FILE, { ...claudeLogin('a'), other: 'kept' });
    const { offered, barrel } = await share(staged);
    expect(offered).toEqual([`~/${CLAUDE_FILE}`]);
    const { refresh_token: next } = JSON.parse((await barrel.refresh()).body);
    const { claudeAiOauth, other } = JSON.parse(host.read(CLAUDE_FILE));
    expect({ ...claudeAiOauth, other }).toMatchObject({
      accessToken: 'REAL-1',
      refreshToken: 'REAL-r1',
      other: 'kept',
    });
    expect(claudeAiOauth.expiresAt).toBeGreaterThan(Date.now());

    host.write(CLAUDE_FILE, claudeLogin('by-the-host'));
    await barrel.refresh(next);
    expect(await barrel.call(`${CLAUDE_URL}/revoke`, { token: next })).toMatchObject({ status: 200 });
    expect(sent.map((fields) => fields.refresh_token)).toEqual(['REAL-refresh-a', 'REAL-refresh-by-the-host']);
    expect(host.read(CLAUDE_FILE)).toContain('REAL-r2');
  });

  test('a host that has logged out stays so', async () => {
    const staged = stage();
    const file = staged.host.write(CLAUDE_FILE, claudeLogin('a'));
    const { barrel } = await share(staged);
    rmSync(file);
    expect(await barrel.refresh()).toMatchObject({ status: 200 });
    expect(existsSync(file)).toBe(false);
  });

  test('it comes from the macOS keychain, and goes back there', async () => {
    const staged = stage();
    const item = staged.host.write('item', JSON.stringify(claudeLogin('a')));
    // A stand-in for the `security` command, which has one item.
    const script = `#!${process.execPath}
      const fs = require('fs'), args = process.argv.slice(2);
      if (args[0] === '-i') fs.writeFileSync('${item}', Buffer.from(/"-X" "(\\w+)"/.exec(fs.readFileSync(0, 'utf8'))[1], 'hex'));
      else if (!args.includes('Claude Code-credentials')) process.exit(44);
      else console.log(args.includes('-w') ? fs.readFileSync('${item}', 'utf8') : '    "acct"<blob>="me"');`;
    staged.host.write('bin/security', script, 0o755);
    vi.stubEnv('PATH', join(staged.host.home, 'bin'));
    vi.spyOn(process, 'platform', 'get').mockReturnValue('darwin');
    const { offered, barrel } = await share(staged);
    expect(offered).toEqual(['the keychain']);
    await barrel.refresh();
    expect(JSON.parse(readFileSync(item, 'utf8')).claudeAiOauth.refreshToken).toBe('REAL-r1');
    expect([existsSync(join(staged.host.home, CLAUDE_FILE)), staged.warnings]).toEqual([false, []]);
  });
});

describe('what the agents’ own logins do not cover', () => {
  const AUTH = '.local/share/opencode/auth.json';
  const issued = { response: jsonResponse(200, { access_token: 'gho_REAL', refresh_token: 'REAL-r' }) };

  test('a pasted key becomes a login for its provider alone, in every project', async () => {
    const { accounts, agent, project } = stage('opencode');
    const [one, other, account] = [project(), project(), accounts.get(agent)];
    const paste = (key) => keepKey(account, { key, isLogin: false, user: one.user })?.placeholder;
    const key = paste('gsk_REAL');
    expect([paste('sk-of-some-provider'), paste('gho_of_another_agent')]).toEqual([undefined, undefined]);
    one.write(AUTH, { groq: { type: 'api', key } });
    await one.sync();
    await other.sync();
    expect([key.includes('REAL'), other.json().groq.key, one.held]).toEqual([false, key, []]);
    expect(account.stored.logins).toMatchObject([
      { hosts: ['api.groq.com'], tokens: { raw_key: { value: 'gsk_REAL' } } },
    ]);
  });

  test('a token that is given for an enterprise’s GitHub does not go to github.com', () => {
    const { accounts, agent, project } = stage('copilot');
    const routes = [
      { host: 'github.company.test', path: '/api/v3/copilot_internal/**' },
      { host: 'gateway.test', path: '/v1/chat/completions' },
    ];
    keepKey(accounts.get(agent), { key: 'REAL', isLogin: true, routes, user: project().user });
    expect(accounts.get(agent).stored.logins[0].hosts).toEqual(['github.company.test']);
  });

  test('a real token that stays in a barrel is named, and one that is taken out is not', async () => {
    const { project, credentials } = stage('opencode');
    const one = project();
    one.write(AUTH, { groq: { type: 'api', key: 'REAL-g' }, rare: { type: 'api', key: 'REAL-x' } });
    await one.sync();
    expect([one.held, one.json().groq.key.includes('REAL')]).toEqual([['rare'], false]);
    credentials.remember('opencode', []);
    one.write(AUTH, { xai: { type: 'api', key: 'REAL-typed' } });
    await one.sync();
    expect(one.held).toEqual(['xai']);
  });

  test.for(['copilot', 'opencode'])(
    '%s: the tokens of an enterprise’s GitHub go to its own domain alone',
    async (tool) => {
      const { project, accounts, agent } = stage(tool);
      const [one, url] = [project(), 'https://acme.ghe.com/login/oauth/access_token'];
      expect(await one.call(url, { device_code: 'd' })).toBe('intercept');
      const { access_token: token } = JSON.parse((await one.call(url, { device_code: 'd' }, issued)).body);
      expect(token).toMatch(/^gho_CooperLogin/);
      const enterprise = { type: 'oauth', access: token, refresh: token, enterpriseUrl: 'acme.ghe.com' };
      const file =
        tool === 'copilot'
          ? { authTokens: { 'https://acme.ghe.com:me': { token } } }
          : { 'github-copilot': enterprise };
      one.write(agent.login.files[0], file);
      await one.sync();
      expect(accounts.get(agent).stored.logins).toMatchObject([
        { saved: true, hosts: ['acme.ghe.com', '*.acme.ghe.com'] },
      ]);
    },
  );

  test('Copilot’s login to an MCP server reaches every project, and so does its logout', async () => {
    const { project } = stage('copilot');
    const [one, other, stem] = [project(), project(), `.copilot/mcp-oauth-config/${'a1'.repeat(32)}`];
    const grant = { grant_type: 'authorization_code', code_verifier: 'v', resource: 'https://mcp.example.com' };
    const { access_token: accessToken } = JSON.parse(
      (await one.call('https://login.example.com/token', grant, issued)).body,
    );
    one.write(`${stem}.json`, { serverUrl: grant.resource, clientId: 'client' });
    one.write(`${stem}.tokens.json`, { accessToken });
    await one.sync();
    await other.sync();
    expect([other.json(`${stem}.json`).clientId, other.json(`${stem}.tokens.json`)]).toEqual([
      'client',
      { accessToken },
    ]);
    rmSync(join(other.home, `${stem}.tokens.json`));
    await other.sync();
    await one.sync();
    expect(existsSync(join(one.home, `${stem}.tokens.json`))).toBe(false);
  });
});
