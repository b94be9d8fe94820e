import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterEach, beforeEach, describe, expect, test } from 'vitest';
import { AGENTS, findAgent } from '../../src/agents/agents.ts';
import { configSchema } from '../../src/config/schema.ts';
import { UserError } from '../../src/errors.ts';
import { checkProviderChoice, providerVariables } from '../../src/tools/provider-choice.ts';

let root;
beforeEach(() => void (root = realpathSync(mkdtempSync(join(tmpdir(), 'cooper-providers-')))));
afterEach(() => rmSync(root, { recursive: true }));

/** The refusal, or '' if the agent may start. Paths are below home/, work/, state/ and etc/, and `@` is the root. */
function refusal(tool, { env = {}, files = {}, config = {}, args = [], ...more }) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    const isText = typeof content === 'string' || Buffer.isBuffer(content);
    writeFileSync(join(root, path), isText ? content : JSON.stringify(content));
  }
  const agent = findAgent(tool);
  const passed = Object.entries(env).filter(([name]) => [...providerVariables(agent), 'MINE'].includes(name));
  try {
    checkProviderChoice(agent, {
      env: Object.fromEntries(passed.map(([name, value]) => [name, value.replace(/^@/, root)])),
      hostHome: join(root, 'home'),
      workspace: join(root, 'work'),
      stateHome: join(root, 'state'),
      systemRoot: root,
      supervisorEnv: {},
      config: configSchema.parse(config),
      agentArgs: args,
      ...more,
    });
    return '';
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    return error.message.replaceAll(root, '@');
  }
}

const URL = 'https://gateway.test/v1';
const SHARED = { agent_state: 'shared' };
const inBarrel = (env) => ({ barrel_env_vars: Object.entries(env).map(([name, value]) => ({ name, value })) });
const secret = (env) => ({ secrets: [{ env, hosts: ['gateway.test'] }] });
const GATEWAY = { ANTHROPIC_BASE_URL: URL };
const KEY = { ANTHROPIC_API_KEY: 'key' };
const OPENAI_KEY = { OPENAI_API_KEY: 'key' };
const VERTEX = { GOOGLE_GENAI_USE_VERTEXAI: 'true' };
const CLAUDE = 'home/.claude/settings.json';
const CODEX = 'home/.codex/config.toml';
const OPENCODE = 'home/.config/opencode/opencode.jsonc';
const DEFINED = '[model_providers.local]\nname = "Local"\nbase_url = "http://localhost:1234/v1"\n';
const CHOSEN = `model_provider = "local"\n${DEFINED}`;
const endpointOf = (id, baseURL = URL) => ({ provider: { [id]: { options: { baseURL } } } });
const method = (selectedType) => ({ security: { auth: { selectedType } } });

// prettier-ignore
describe('a choice that a barrel would not follow', () => {
  test.for([
    ['claude', { env: { ...GATEWAY, ...KEY } }, 'ANTHROPIC_BASE_URL chooses gateway.test'],
    ['claude', { env: { ANTHROPIC_BASE_URL: 'https://api.anthropic.com.evil.test' } }, 'evil.test'],
    ['claude', { env: { ANTHROPIC_BASE_URL: 'https://api.anthropic.com:8443' } }, ':8443'],
    ['claude', { env: { CLAUDE_CODE_USE_BEDROCK: '1' } }, 'chooses Amazon Bedrock'],
    ['claude', { env: { CLAUDE_CODE_USE_VERTEX: 'True' } }, 'Vertex'],
    ['claude', { files: { [CLAUDE]: { env: { CLAUDE_CODE_USE_FOUNDRY: 1 } } } }, `in @/${CLAUDE} chooses Microsoft`],
    ['claude', { env: { CLAUDE_CONFIG_DIR: '@/other' }, files: { 'other/settings.json': { env: GATEWAY } }, config: SHARED }, '@/other'],
    ['claude', { files: { 'etc/claude-code/managed-settings.d/1.json': { env: GATEWAY } } }, '1.json chooses'],
    ['claude', { files: { 'work/.claude/settings.local.json': { env: GATEWAY } }, isHidden: () => true }, 'local.json'],
    ['claude', { env: { ...GATEWAY, ...KEY }, config: inBarrel(GATEWAY) }, 'would send ANTHROPIC_API_KEY to the default'],
    ['claude', { env: { ...GATEWAY, ...KEY }, config: secret('ANTHROPIC_API_KEY') }, 'does not get that setting'],
    ['claude', { env: KEY, args: ['--settings', JSON.stringify({ env: GATEWAY })] }, 'would send ANTHROPIC_API_KEY'],
    ['claude', { supervisorEnv: { ...GATEWAY, ...KEY } }, 'in the environment of `cooper up`'],
    ['codex', { files: { [CODEX]: CHOSEN } }, `model_provider in @/${CODEX} chooses localhost:1234`],
    ['codex', { files: { [CODEX]: CHOSEN }, env: OPENAI_KEY, config: SHARED }, 'unset OPENAI_API_KEY'],
    ['codex', { files: { 'state/.codex/config.toml': CHOSEN }, env: OPENAI_KEY }, 'unset OPENAI_API_KEY'],
    ['codex', { files: { [CODEX]: `openai_base_url = "${URL}"` }, env: OPENAI_KEY, config: SHARED }, 'openai_base_url'],
    ['codex', { files: { 'x/config.toml': 'model_provider = "ollama"' }, env: { CODEX_HOME: '@/x' } }, 'chooses ollama'],
    ['codex', { files: { [CODEX]: 'profile = "p"\n[profiles.p]\nmodel_provider = "ollama"' } }, 'chooses ollama'],
    ['codex', { files: { 'home/.codex/p.config.toml': CHOSEN }, args: ['exec', '-p', 'p'] }, 'p.config.toml'],
    ['codex', { env: { OPENAI_BASE_URL: URL, ...OPENAI_KEY } }, 'OPENAI_BASE_URL chooses'],
    ['codex', { env: OPENAI_KEY, args: ['-c', `openai_base_url=${URL}`] }, 'unset OPENAI_API_KEY'],
    ['copilot', { env: { COPILOT_PROVIDER_BASE_URL: URL } }, 'COPILOT_PROVIDER_BASE_URL chooses'],
    ['copilot', { env: { GH_HOST: 'company.ghe.test' } }, 'GH_HOST chooses company.ghe.test'],
    ['gemini', { env: { GOOGLE_GEMINI_BASE_URL: URL } }, 'GOOGLE_GEMINI_BASE_URL chooses'],
    ['gemini', { env: VERTEX }, 'Vertex'],
    ['gemini', { env: { ...VERTEX, GEMINI_API_KEY: 'key' }, config: inBarrel(VERTEX) }, 'unset GEMINI_API_KEY'],
    ['gemini', { files: { 'home/.gemini/settings.json': method('vertex-ai') } }, 'selectedType in'],
    ['gemini', { files: { 'home/.env': `export GOOGLE_GEMINI_BASE_URL="${URL}" # work` }, config: SHARED }, '@/home/.env'],
    ['opencode', { env: { ...GATEWAY, ...KEY } }, 'ANTHROPIC_BASE_URL chooses'],
    ['opencode', { files: { [OPENCODE]: '// mine\n{"model": "ollama/small",}' } }, 'chooses ollama'],
    ['opencode', { files: { [OPENCODE]: endpointOf('local') } }, 'chooses local'],
    ['opencode', { files: { 'home/.local/state/opencode/model.json': { recent: [{ providerID: 'ollama' }] } } }, 'ollama'],
    ['opencode', { files: { [OPENCODE]: { model: 'anthropic/a', ...endpointOf('openai') } }, env: OPENAI_KEY }, 'openai.options'],
    ['opencode', { files: { 'work/opencode.json': endpointOf('openai', '{env:MINE}') }, env: { MINE: URL } }, 'gateway.test'],
  ])('%s is refused: %j', ([tool, setup, cause]) => {
    expect(refusal(tool, setup)).toContain(cause);
  });
});

// prettier-ignore
describe('a set-up that reaches the chosen provider', () => {
  test.for([
    ...AGENTS.map(({ name, credentials }) => [name, { env: { [credentials[0].env]: 'key' } }]),
    ['claude', { env: { ANTHROPIC_BASE_URL: 'https://API.anthropic.com:443/', ...KEY } }],
    ['claude', { env: { ANTHROPIC_BASE_URL: ' ', CLAUDE_CODE_USE_BEDROCK: '0', ANTHROPIC_BEDROCK_BASE_URL: URL } }],
    ['claude', { files: { [CLAUDE]: { apiKeyHelper: 'pass anthropic' } } }],
    ['claude', { env: GATEWAY, files: { [CLAUDE]: { env: { ANTHROPIC_BASE_URL: '' } } } }],
    ['claude', { env: { ...GATEWAY, ...KEY }, config: { ...inBarrel(GATEWAY), ...secret('ANTHROPIC_API_KEY') } }],
    ['claude', { env: GATEWAY, projectEnv: { ANTHROPIC_BASE_URL: 'http://localhost:4000' } }],
    ['claude', { env: { CLAUDE_CODE_USE_BEDROCK: '1' }, config: inBarrel({ CLAUDE_CODE_USE_BEDROCK: '0' }) }],
    ['claude', { files: { [CLAUDE]: { env: GATEWAY } }, config: SHARED }],
    ['claude', { files: { 'work/.claude/settings.local.json': { env: GATEWAY } } }],
    ['claude', { env: KEY, supervisorEnv: { ...GATEWAY, ...KEY } }],
    ['codex', { files: { [CODEX]: `${DEFINED}[profiles.p]\nmodel_provider = "local"` }, env: OPENAI_KEY }],
    ['codex', { files: { [CODEX]: CHOSEN }, config: SHARED }],
    ['codex', { files: { [CODEX]: CHOSEN, 'state/.codex/config.toml': CHOSEN.replace('1234', '99') } }],
    ['codex', { files: { [CODEX]: CHOSEN }, env: OPENAI_KEY, config: SHARED, args: ['-c', 'model_provider=local'] }],
    ['codex', { files: { [CODEX]: CHOSEN }, env: OPENAI_KEY, args: ['--config=model_provider="openai"'] }],
    ['codex', { env: OPENAI_KEY, args: ['--oss'] }],
    ['copilot', { env: { GH_HOST: 'company.test', COPILOT_GH_HOST: 'github.com', GH_TOKEN: 'key' } }],
    ['copilot', { env: { COPILOT_PROVIDER_BASE_URL: URL }, config: inBarrel({ COPILOT_PROVIDER_BASE_URL: URL }) }],
    ['gemini', { env: VERTEX, files: { 'home/.gemini/settings.json': method('oauth-personal') } }],
    ['gemini', { env: VERTEX, config: inBarrel(VERTEX) }],
    ['gemini', { files: { 'work/.env/bin/python': '' } }],
    ['gemini', { files: { 'work/.env': 'A=1', 'home/.env': `GOOGLE_GEMINI_BASE_URL=${URL}` } }],
    ['opencode', { files: { [OPENCODE]: { model: 'anthropic/a', ...endpointOf('local') } }, env: KEY }],
    ['opencode', { env: { OPENAI_BASE_URL: URL, ...KEY } }],
    ['opencode', { files: { [OPENCODE]: endpointOf('local') }, config: SHARED }],
    ['opencode', { files: { 'work/opencode.json': endpointOf('openai') }, env: OPENAI_KEY, config: secret('OPENAI_API_KEY') }],
  ])('%s starts: %j', ([tool, setup]) => {
    expect(refusal(tool, setup)).toBe('');
  });
});

test('shared settings that are a link out of the state folder do not reach a barrel', () => {
  const setup = { files: { 'dotfiles/codex.toml': CHOSEN, 'home/.codex/other': '' }, config: SHARED };
  expect(refusal('codex', setup)).toBe('');
  symlinkSync(join(root, 'dotfiles/codex.toml'), join(root, CODEX));
  expect(refusal('codex', setup)).toContain('does not get that setting');
});

test.for([
  ['a BOM and CRLF', Buffer.from(`\ufeff${CHOSEN.replaceAll('\n', '\r\n')}`)],
  ['UTF-16', Buffer.from(`\ufeff${CHOSEN}`, 'utf16le')],
])('a file with %s reads like a clean one', ([, bytes]) => {
  expect(refusal('codex', { files: { [CODEX]: bytes } })).toContain('chooses localhost:1234');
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
])('a credential in %s is not printed', (url) => {
  const message = refusal('claude', { env: { ANTHROPIC_BASE_URL: url } });
  expect(message).toContain('ANTHROPIC_BASE_URL chooses');
  expect(message).not.toContain('hunter2');
});
