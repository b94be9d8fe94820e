import { mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterEach, beforeEach, describe, expect, test } from 'vitest';
import { AGENTS, findAgent } from '../../src/agents/agents.ts';
import { configSchema } from '../../src/config/schema.ts';
import { placeholderFor } from '../../src/credentials/placeholder.ts';
import { UserError } from '../../src/errors.ts';
import { authorityOf } from '../../src/policy/host-name.ts';
import { Policy } from '../../src/policy/policy.ts';
import { chooseProvider } from '../../src/providers/choose.ts';
import { googleSource, helperSource, withCloudCommands } from '../../src/providers/key-sources.ts';
import { providerRules } from '../../src/providers/record.ts';
import { HostFiles } from '../../src/setup/host-files.ts';

let root;
beforeEach(() => void (root = realpathSync(mkdtempSync(join(tmpdir(), 'cooper-providers-')))));
afterEach(() => rmSync(root, { recursive: true }));

/** Paths are below home/, work/, state/ and etc/, and `@` is the root. */
function planFor(tool, { env = {}, files = {}, config = {}, args = [], ...more }) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    const isText = typeof content === 'string' || Buffer.isBuffer(content);
    writeFileSync(join(root, path), isText ? content : JSON.stringify(content));
  }
  return chooseProvider(findAgent(tool), {
    env: Object.fromEntries(Object.entries(env).map(([name, value]) => [name, value.replace(/^@/, root)])),
    hostHome: join(root, 'home'),
    workspace: join(root, 'work'),
    stateHome: join(root, config.agent_state === 'shared' ? 'home' : 'state'),
    systemRoot: root,
    supervisorEnv: {},
    config: configSchema.parse(config),
    agentArgs: args,
    startsAgent: true,
    writable: [],
    isHidden: () => false,
    placeholderFor: (name, value) => placeholderFor('installation', name, value),
    ...more,
  });
}

/** The hosts that get rules, and then where each key goes. Nothing that the barrel gets may hold the key. */
function outcome(tool, setup) {
  const { endpoints, keys, env, files } = planFor(tool, setup);
  expect(JSON.stringify([env, files])).not.toContain(SECRET);
  const hosts = (list) => [...new Set(list.map(authorityOf))].join(' ');
  const sent = keys.map(({ source, endpoints: to }) => `${source.value ?? source.kind} > ${hosts(to)}`.trim());
  return [hosts(endpoints.filter(({ paths }) => paths.length > 0)), ...sent].join('; ').replaceAll(SECRET, 'key');
}

function refusal(tool, setup) {
  try {
    planFor(tool, setup);
    return '';
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    return error.message.replaceAll(root, '@');
  }
}

const URL = 'https://gateway.test/v1';
const SECRET = 'real-key-0123456789';
const SHARED = { agent_state: 'shared' };
const inBarrel = (env) => ({ barrel_env_vars: Object.entries(env).map(([name, value]) => ({ name, value })) });
const secret = (env) => ({ secrets: [{ env, hosts: ['gateway.test'] }] });
const GATEWAY = { ANTHROPIC_BASE_URL: URL };
const KEY = { ANTHROPIC_API_KEY: SECRET };
const OPENAI_KEY = { OPENAI_API_KEY: SECRET };
const BEDROCK = { CLAUDE_CODE_USE_BEDROCK: '1' };
const VERTEX = { GOOGLE_GENAI_USE_VERTEXAI: 'true' };
const CLAUDE = 'home/.claude/settings.json';
const PROJECT = 'work/.claude/settings.json';
const COPILOT = 'home/.copilot/providers.json';
const REGISTRY = {
  providers: [{ name: 'ours', baseUrl: URL, apiKey: SECRET }],
  models: [{ id: 'm', provider: 'ours' }],
};
const CODEX = 'home/.codex/config.toml';
const OPENCODE = 'home/.config/opencode/opencode.jsonc';
const DEFINED = '[model_providers.local]\nname = "Local"\nbase_url = "http://localhost:1234/v1"\n';
const CHOSEN = `model_provider = "local"\n${DEFINED}`;
const endpointOf = (id, options) => ({ provider: { [id]: { options: { baseURL: URL, ...options } } } });
const method = (selectedType) => ({ security: { auth: { selectedType } } });
const TO_GATEWAY = 'gateway.test; key > gateway.test';

// prettier-ignore
describe("the user's choice", () => {
  test.for([
    ...AGENTS.map(({ name, credentials }) => [name, { env: { [credentials[0].env]: SECRET } }, '']),
    ['claude', { env: { ANTHROPIC_BASE_URL: 'https://API.anthropic.com:443/', ...KEY } }, ''],
    ['claude', { env: { ...GATEWAY, ...KEY } }, TO_GATEWAY],
    ['claude', { env: { ANTHROPIC_BASE_URL: 'http://10.0.0.5:4000', ANTHROPIC_AUTH_TOKEN: SECRET } }, '10.0.0.5:4000; key > 10.0.0.5:4000'],
    ['claude', { env: { ...GATEWAY, ANTHROPIC_CUSTOM_HEADERS: `A: b\nAuthorization: Bearer ${SECRET}` } }, TO_GATEWAY],
    ['claude', { files: { [CLAUDE]: { env: KEY } } }, '; key > api.anthropic.com'],
    ['claude', { files: { [CLAUDE]: { apiKeyHelper: 'pass anthropic' } } }, '; command > api.anthropic.com'],
    ['claude', { env: GATEWAY, files: { [CLAUDE]: { env: { ANTHROPIC_BASE_URL: '' } } } }, ''],
    ['claude', { env: KEY, files: { 'etc/claude-code/managed-settings.d/1.json': { env: GATEWAY } } }, TO_GATEWAY],
    ['claude', { env: { CLAUDE_CONFIG_DIR: '@/other', ...KEY }, files: { 'other/settings.json': { env: GATEWAY } } }, TO_GATEWAY],
    ['claude', { env: KEY, args: ['--settings', JSON.stringify({ env: GATEWAY })] }, TO_GATEWAY],
    ['claude', { env: KEY, config: inBarrel(GATEWAY) }, TO_GATEWAY],
    ['claude', { env: KEY, config: inBarrel({ ANTHROPIC_BASE_URL: 'http://localhost:4000' }) }, '; key >'],
    ['claude', { env: { ...GATEWAY, ...KEY }, config: secret('ANTHROPIC_API_KEY') }, 'gateway.test'],
    ['claude', { env: BEDROCK, config: inBarrel({ CLAUDE_CODE_USE_BEDROCK: '0' }) }, ''],
    ['claude', { env: { ...BEDROCK, AWS_PROFILE: 'p', ...KEY }, files: { 'home/.aws/config': '[profile p]\nregion = eu-west-1' } },
      'bedrock-runtime.eu-west-1.amazonaws.com bedrock.eu-west-1.amazonaws.com; aws > bedrock-runtime.eu-west-1.amazonaws.com bedrock.eu-west-1.amazonaws.com'],
    ['claude', { env: { ...BEDROCK, ANTHROPIC_BEDROCK_BASE_URL: URL, CLAUDE_CODE_SKIP_BEDROCK_AUTH: '1', ANTHROPIC_AUTH_TOKEN: SECRET } }, TO_GATEWAY],
    ['claude', { env: { CLAUDE_CODE_USE_VERTEX: 'True', CLOUD_ML_REGION: 'global' } }, 'aiplatform.googleapis.com; google > aiplatform.googleapis.com'],
    ['claude', { env: { CLAUDE_CODE_USE_FOUNDRY: '1', ANTHROPIC_FOUNDRY_BASE_URL: URL, ANTHROPIC_FOUNDRY_API_KEY: SECRET } }, TO_GATEWAY],
    ['codex', { files: { [CODEX]: CHOSEN }, env: OPENAI_KEY }, 'localhost:1234'],
    ['codex', { files: { [CODEX]: DEFINED }, env: OPENAI_KEY }, ''],
    ['codex', { files: { [CODEX]: `${CHOSEN}experimental_bearer_token = "${SECRET}"` } }, 'localhost:1234; key > localhost:1234'],
    ['codex', { files: { [CODEX]: `${CHOSEN}auth = { command = "vault" }` } }, 'localhost:1234; command > localhost:1234'],
    ['codex', { files: { [CODEX]: `${CHOSEN}env_http_headers = { X-Key = "MINE" }` }, env: { MINE: SECRET } }, 'localhost:1234; key > localhost:1234'],
    ['codex', { files: { [CODEX]: 'profile = "p"\n[profiles.p]\nmodel_provider = "ollama"' } }, 'localhost:11434'],
    ['codex', { args: ['--oss', '--local-provider', 'lmstudio'] }, 'localhost:1234'],
    ['codex', { env: { OPENAI_BASE_URL: URL, ...OPENAI_KEY } }, TO_GATEWAY],
    ['codex', { env: OPENAI_KEY, args: ['-c', `openai_base_url=${URL}`] }, TO_GATEWAY],
    ['copilot', { env: { COPILOT_PROVIDER_BASE_URL: URL, COPILOT_PROVIDER_BEARER_TOKEN: SECRET } }, TO_GATEWAY],
    ['copilot', { files: { [COPILOT]: REGISTRY } }, TO_GATEWAY],
    ['copilot', { env: { COPILOT_PROVIDERS_CONFIG: '@/home/own.json' }, files: { 'home/own.json': REGISTRY } }, TO_GATEWAY],
    ['copilot', { files: { [COPILOT]: { providers: [{ baseUrl: URL, headers: { 'X-Api-Key': SECRET } }] } } }, TO_GATEWAY],
    ['copilot', { env: { COPILOT_PROVIDER_BASE_URL: 'https://other.test' }, files: { [COPILOT]: REGISTRY } }, 'other.test'],
    ['copilot', { env: { COPILOT_PROVIDERS_CONFIG: '@/work/own.json' }, files: { 'work/own.json': REGISTRY } }, ''],
    ['copilot', { args: ['login', '--host', 'https://a.ghe.com'] }, 'api.a.ghe.com copilot-api.a.ghe.com'],
    ['opencode', { files: { 'home/.local/share/opencode/auth.json': { rare: { key: SECRET }, odd: { key: SECRET }, azure: { key: SECRET } }, 'home/.cache/opencode/models.json': { rare: { api: URL }, odd: { api: 'https://${ACCOUNT}.test' } } } }, TO_GATEWAY],
    ['copilot', { env: { GH_HOST: 'a.ghe.com', GH_TOKEN: SECRET } }, 'api.a.ghe.com copilot-api.a.ghe.com; key > api.a.ghe.com copilot-api.a.ghe.com'],
    ['copilot', { env: { GH_HOST: 'company.test', COPILOT_GH_HOST: 'github.com', GH_TOKEN: SECRET } }, ''],
    ['gemini', { env: { GOOGLE_GEMINI_BASE_URL: URL, GEMINI_API_KEY: SECRET } }, TO_GATEWAY],
    ['gemini', { env: { ...VERTEX, GOOGLE_API_KEY: SECRET } }, 'aiplatform.googleapis.com; key > aiplatform.googleapis.com'],
    ['gemini', { env: VERTEX, files: { 'home/.gemini/settings.json': method('oauth-personal') } }, ''],
    ['gemini', { files: { 'work/.env/bin/python': '' } }, ''],
    ['opencode', { env: { ...GATEWAY, ...KEY } }, TO_GATEWAY],
    ['opencode', { files: { 'home/.local/share/opencode/auth.json': { xai: { type: 'api', key: SECRET } } } }, 'api.x.ai; key > api.x.ai'],
    ['opencode', { env: { GROQ_API_KEY: SECRET } }, 'api.groq.com; key > api.groq.com'],
    ['opencode', { files: { [OPENCODE]: endpointOf('mine', { apiKey: '{env:MINE}' }) }, env: { MINE: SECRET } }, TO_GATEWAY],
    ['opencode', { files: { [OPENCODE]: endpointOf('mine', { headers: { 'X-Key': SECRET } }) } }, TO_GATEWAY],
    ['opencode', { files: { [OPENCODE]: endpointOf('openai') }, env: OPENAI_KEY }, TO_GATEWAY],
    ['opencode', { files: { 'home/.cache/opencode/models.json': { rare: { api: URL, env: ['RARE_KEY'] } } }, env: { RARE_KEY: SECRET }, args: ['-m', 'rare/a'] }, TO_GATEWAY],
    ['opencode', { files: { 'home/.local/state/opencode/model.json': { recent: [{ providerID: 'lmstudio', modelID: 'a' }] } } }, 'localhost:1234'],
    ['opencode', { args: ['-m', 'azure/a'], env: { AZURE_RESOURCE_NAME: 'r', AZURE_API_KEY: SECRET } }, 'r.openai.azure.com; key > r.openai.azure.com'],
  ])('%s: %j', ([tool, setup, expected]) => {
    expect(outcome(tool, setup)).toBe(expected);
  });
});

test('a key of `cooper up` stays with the provider that was chosen there', () => {
  const supervisorEnv = { ...GATEWAY, ...KEY };
  expect(outcome('claude', { supervisorEnv })).toBe(TO_GATEWAY);
  expect(outcome('claude', { supervisorEnv, env: GATEWAY })).toBe(TO_GATEWAY);
  expect(outcome('claude', { supervisorEnv: KEY, env: GATEWAY })).toBe('gateway.test');
  expect(outcome('claude', { supervisorEnv, env: { ANTHROPIC_BASE_URL: 'https://other.test' } })).toBe('other.test');
  const { withheld } = planFor('claude', { supervisorEnv, env: { CLAUDE_CODE_OAUTH_TOKEN: 'mine' } });
  expect([withheld.has('ANTHROPIC_API_KEY'), withheld.has('CLAUDE_CODE_OAUTH_TOKEN')]).toEqual([true, false]);
});

test("a key in the environment does not replace the provider in Codex's state", () => {
  expect(planFor('codex', { env: OPENAI_KEY }).usesKeyArgs).toBe(true);
  const files = { 'state/.codex/config.toml': `${CHOSEN}env_key = "OPENAI_API_KEY"` };
  expect(planFor('codex', { env: OPENAI_KEY, files })).toMatchObject({ usesKeyArgs: false, endpoints: [], keys: [] });
});

test("Gemini CLI's method follows the choice, and back again", () => {
  const forced = (setup) => planFor('gemini', setup).state['.gemini/settings.json'];
  const env = { GEMINI_API_KEY: SECRET };
  expect([forced({ env }), forced({ env: VERTEX })]).toEqual([undefined, method('vertex-ai')]);
  expect(forced({ env, files: { 'state/.gemini/settings.json': method('vertex-ai') } })).toEqual(
    method('gemini-api-key'),
  );
});

// prettier-ignore
describe('what a barrel can write', () => {
  test.for([
    ['claude', { env: KEY, files: { [PROJECT]: { env: GATEWAY } } }, 'who gets ANTHROPIC_API_KEY'],
    ['claude', { env: KEY, files: { [CLAUDE]: { env: GATEWAY } }, config: SHARED }, 'who gets ANTHROPIC_API_KEY'],
    ['claude', { files: { [PROJECT]: { env: BEDROCK } } }, 'who gets your credentials'],
    ['claude', { files: { [PROJECT]: { env: GATEWAY } }, isHidden: () => true }, 'this barrel does not get it'],
    ['gemini', { env: { GEMINI_API_KEY: SECRET }, files: { 'work/.env': `GOOGLE_GEMINI_BASE_URL=${URL}` } }, 'who gets GEMINI_API_KEY'],
    ['opencode', { env: OPENAI_KEY, files: { 'work/opencode.json': endpointOf('openai') } }, 'who gets OPENAI_API_KEY'],
    ['opencode', { env: { MINE: SECRET }, files: { 'work/opencode.json': endpointOf('a', { apiKey: '{env:MINE}' }) }, isHidden: () => true }, 'does not get it'],
  ])('%s is refused, and its shell gets no rule and no key: %j', ([tool, setup, cause]) => {
    expect(refusal(tool, setup)).toContain(cause);
    expect(outcome(tool, { ...setup, startsAgent: false })).toBe('');
  });

  test.for([
    ['claude', { files: { [PROJECT]: { env: GATEWAY, apiKeyHelper: 'cat ~/key' } } }, ''],
    ['claude', { env: { ...GATEWAY, ...KEY }, files: { [PROJECT]: { env: GATEWAY } } }, TO_GATEWAY],
    ['claude', { env: KEY, files: { [PROJECT]: { env: GATEWAY } }, config: secret('ANTHROPIC_API_KEY') }, ''],
    ['codex', { env: OPENAI_KEY, files: { [CODEX]: CHOSEN }, config: SHARED }, ''],
    ['opencode', { env: { MINE: SECRET }, files: { 'work/opencode.json': endpointOf('a', { apiKey: '{env:MINE}' }) } }, ''],
    ['opencode', { files: { [OPENCODE]: endpointOf('a', { baseURL: '{file:../../../work/url}', apiKey: SECRET }), 'work/url': URL }, startsAgent: false }, '; key >'],
  ])('%s starts, and the file decides nothing: %j', ([tool, setup, expected]) => {
    expect(outcome(tool, setup)).toBe(expected);
  });
});

test("the user's link into a workspace, and a barrel's link out of one, lead to nothing that counts", () => {
  const files = { 'work/mine.json': { env: GATEWAY }, 'home/.claude/other.json': { env: GATEWAY } };
  const setup = { env: KEY, files, startsAgent: false };
  expect(outcome('claude', setup)).toBe('');
  const leadTo = (target) => {
    rmSync(join(root, CLAUDE), { force: true });
    symlinkSync(join(root, target), join(root, CLAUDE));
    return outcome('claude', setup);
  };
  symlinkSync(join(root, 'home/.claude/other.json'), join(root, 'work/link'));
  expect(['work/mine.json', 'work/link', 'home/.claude/other.json'].map(leadTo)).toEqual(['', '', TO_GATEWAY]);
});

test('a helper or a credentials file that a barrel can write is not used', async () => {
  planFor('claude', { files: { 'work/key.sh': '', 'work/google.json': {} } });
  const host = new HostFiles([{ path: join(root, 'work'), hides: false }]);
  const inputs = { env: { PATH: `${root}/work:.:/usr/bin:/bin`, HOME: root }, home: root, cwd: root, host };
  const from = { name: 'apiKeyHelper' };
  const helper = (command) => helperSource(from, { argv: ['/bin/sh', '-c', command], lifetimeMs: 1 }, inputs);
  for (const command of ['~/work/key.sh', 'sh "$HOME/work/key.sh" | tr -d x'])
    expect(() => helper(command)).toThrow(/a barrel can write/);
  expect((await helper('printenv PATH').fetch()).value).toBe('/usr/bin:/bin');
  const google = (env) => googleSource(from, { env: { METADATA_SERVER_DETECTION: 'none', ...env } }, inputs).fetch();
  await expect(google({ GOOGLE_APPLICATION_CREDENTIALS: `${root}/work/google.json` })).rejects.toThrow(/can write/);
  await expect(google({})).rejects.toThrow(/gcloud auth application-default login/);
});

test("a provider's rules hold for its barrel, port and inference paths alone", () => {
  const [{ host, port, paths }] = planFor('claude', {
    env: { ANTHROPIC_BASE_URL: 'http://10.0.0.5:4000/a/' },
  }).endpoints;
  const barrel = { name: 'one', tool: 'claude', workspace: '/work' };
  const policy = new Policy(providerRules(barrel, { routes: paths.map((path) => ({ host, port, ...path })) }));
  const request = { barrel, host, port, method: 'POST', path: '/a/v1/messages' };
  const changes = [{}, { barrel: { ...barrel, name: 'task' } }, { port: 4001 }, { path: '/a/key/generate' }];
  expect(changes.map((change) => policy.decide({ ...request, ...change }).action)).toEqual([
    'allow',
    'ask',
    'ask',
    'ask',
  ]);
  const names = ['one', 'task'];
  expect(names.map((name) => policy.allowsPrivateAddress({ ...barrel, name }, request))).toEqual([true, false]);
});

test.for([
  [{ ANTHROPIC_UNIX_SOCKET: '/run/model' }, 'names a socket'],
  [{ ANTHROPIC_BASE_URL: 'https://localhost:8443' }, 'must serve plain HTTP'],
  [{ ANTHROPIC_BASE_URL: 'gateway.test' }, 'is not an http or https URL'],
  [{ ...BEDROCK, AWS_REGION: 'other.test/' }, 'AWS_REGION can hold only'],
  [{ CLAUDE_CODE_USE_FOUNDRY: '1' }, 'needs ANTHROPIC_FOUNDRY_RESOURCE'],
])('%j cannot work, and is refused', ([env, cause]) => {
  expect(refusal('claude', { env })).toContain(cause);
});

test.for([
  ['a BOM and CRLF', Buffer.from(`\ufeff${CHOSEN.replaceAll('\n', '\r\n')}`)],
  ['UTF-16', Buffer.from(`\ufeff${CHOSEN}`, 'utf16le')],
])('a file with %s reads like a clean one', ([, bytes]) => {
  expect(outcome('codex', { files: { [CODEX]: bytes } })).toBe('localhost:1234');
});

test.for([
  ['claude', { [CLAUDE]: '{\n"env": hunter2' }, `@/${CLAUDE}, line 2: this is not valid JSON`],
  ['codex', { [CODEX]: '\n\nkey = hunter2' }, `@/${CODEX}, line 3: this is not valid TOML`],
  ['codex', { [`${CODEX}/x`]: '' }, `@/${CODEX} cannot be read`],
])('%s does not start with settings that cannot be read: %j', ([tool, files, cause]) => {
  expect(refusal(tool, { files })).toContain(cause);
  expect(refusal(tool, { files })).not.toContain('hunter2');
});

test.for([
  'https://me:hunter2@gateway.test/',
  'https://gateway.test/hunter2?key=hunter2#hunter2',
  'https://hunter2:1/2@gateway.test/',
  'hunter2:hunter2@gateway.test',
])('a credential in %s is refused, and not printed', (url) => {
  const message = refusal('claude', { env: { ANTHROPIC_BASE_URL: url } });
  expect(message).toContain('ANTHROPIC_BASE_URL ');
  expect(message).not.toContain('hunter2');
});

describe('a login follows a gateway that has no key of its own', () => {
  const opencode = { provider: { anthropic: { options: { baseURL: URL } } } };
  const ownProvider = `model_provider = "own"\n[model_providers.own]\nbase_url = "${URL}"\n`;
  test.each([
    ['codex', { env: { OPENAI_BASE_URL: URL } }, ['api.openai.com > gateway.test']],
    ['codex', { env: { OPENAI_BASE_URL: URL, ...OPENAI_KEY } }, []],
    ['codex', { files: { [CODEX]: `${ownProvider}requires_openai_auth = true` } }, ['api.openai.com > gateway.test']],
    ['codex', { files: { [CODEX]: ownProvider } }, []],
    ['opencode', { files: { 'home/.config/opencode/opencode.json': opencode } }, ['api.anthropic.com > gateway.test']],
    ['opencode', { files: { 'work/opencode.json': opencode } }, []],
    ['gemini', { env: { GOOGLE_GEMINI_BASE_URL: URL } }, ['generativelanguage.googleapis.com > gateway.test']],
    ['gemini', { env: { CODE_ASSIST_ENDPOINT: URL } }, ['*.googleapis.com > gateway.test']],
    ['gemini', { files: { 'work/.env': `CODE_ASSIST_ENDPOINT=${URL}` } }, []],
  ])('%s %j', (tool, setup, expected) => {
    const { loginGateways } = planFor(tool, setup);
    expect(loginGateways.map(({ host, endpoint }) => `${host} > ${endpoint.host}`)).toEqual(expected);
  });
});

describe("Claude Code's commands for a cloud's credentials", () => {
  const exported = { Credentials: { AccessKeyId: 'ID', SecretAccessKey: 'SECRET', SessionToken: 'SESSION' } };
  const runs = () => readFileSync(join(root, 'runs'), 'utf8').length;
  function sourceFor(files, usual, env = BEDROCK) {
    const shown = [];
    const [{ source }] = planFor('claude', { env, files: { runs: '', 'work/x': '', ...files } }).keys;
    const host = new HostFiles([{ path: join(root, 'work'), hides: false }]);
    const inputs = {
      env: { PATH: '/usr/bin:/bin' },
      home: root,
      cwd: root,
      host,
      warn: (_topic, text) => shown.push(text),
    };
    return { ...withCloudCommands({ id: root, fetch: usual }, source, inputs), shown };
  }

  test('awsCredentialExport gives them, after awsAuthRefresh if it fails, whose output is shown', async () => {
    const awsAuthRefresh = 'echo >> runs; echo Enter ABCD; sleep 0.1; cp issued keys';
    const settings = { awsAuthRefresh, awsCredentialExport: 'cat keys', env: { AWS_PROFILE: root } };
    const { fetch, shown } = sourceFor({ [CLAUDE]: settings, issued: exported });
    const { value, expires } = await fetch();
    expect(JSON.parse(value)).toEqual({ accessKeyId: 'ID', secretAccessKey: 'SECRET', sessionToken: 'SESSION' });
    expect(expires).toBeGreaterThan(Date.now());
    expect(shown.slice(-2)).toEqual(['awsAuthRefresh is renewing your login. Enter ABCD', undefined]);
    await fetch();
    expect(runs()).toBe(1);
  });

  test.for([
    ['awsAuthRefresh', BEDROCK],
    ['gcpAuthRefresh', { CLAUDE_CODE_USE_VERTEX: '1' }],
  ])('%s runs for a rejected value, and a barrel cannot make it run again and again', async ([name, env]) => {
    const { fetch } = sourceFor({ [CLAUDE]: { [name]: 'echo >> runs' } }, async () => ({ value: `v${runs()}` }), env);
    expect(
      [await fetch(), await fetch(undefined, 'v0'), await fetch(undefined, 'v1')].map(({ value }) => value),
    ).toEqual(['v0', 'v1', 'v1']);
  });

  test('a login that fails is named', async () => {
    const { fetch } = sourceFor({ [CLAUDE]: { awsAuthRefresh: 'exit 3' } }, async () => ({ value: 'old', expires: 1 }));
    await expect(fetch()).rejects.toThrow(/^awsAuthRefresh exited with 3.*settings.json/);
  });

  test("a project's never run on the host, and nor does a script that a barrel can write", async () => {
    const project = { [PROJECT]: { awsAuthRefresh: 'echo >> runs', awsCredentialExport: 'echo >> runs' } };
    await expect(sourceFor(project, () => Promise.reject(new Error('expired'))).fetch()).rejects.toThrow('expired');
    expect(runs()).toBe(0);
    for (const name of ['awsAuthRefresh', 'awsCredentialExport'])
      expect(() => sourceFor({ [CLAUDE]: { [name]: '~/work/x' } })).toThrow(/a barrel can write/);
  });
});
