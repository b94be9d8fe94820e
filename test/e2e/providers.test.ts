import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, rmSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, until } from '../harness/lab.ts';
import { canonicalRequest, MockAws, sha256, signerFor } from '../lab/aws.ts';
import { build, expectCounted, pinned, prompting, REAL_AGENTS, startProviders } from '../lab/providers/agents.ts';

const GATEWAY = 'https://gateway.test';
const NO_METADATA = { AWS_EC2_METADATA_DISABLED: 'true', METADATA_SERVER_DETECTION: 'none' };
const madeUp = () => `key-${randomBytes(16).toString('hex')}`;
/** Prints each file that has one of the words on stdin, where an agent's settings and variables are. */
const SEARCH =
  'LC_ALL=C grep -rsalF --devices=skip -f - ~ /opt/cooper /etc/{codex,claude-code} /proc/[0-9]*/{environ,cmdline}';

describeLab('a provider that the user chose', () => {
  let cooper, providers, local, localUrl;
  const written = [];
  const write = (path, content, mode) =>
    written.push(
      cooper.write(join(cooper.root, path), typeof content === 'string' ? content : JSON.stringify(content), mode),
    );
  const hostsThatGot = (text) => [
    ...new Set(providers.requests.filter((request) => JSON.stringify(request).includes(text)).map(({ host }) => host)),
  ];

  /** One turn, with no prompt for the user. Only `host` gets the prompt and the `keys`, and the barrel has no key. */
  async function expectTurn(tool, { env = {}, args = [], host, keys = [], nowhere = [] }) {
    const turn = providers.script(`Prompt ${madeUp().slice(4, 12)}.`, [], 'Heard by the chosen provider.');
    const since = new Date().toISOString();
    const agent = cooper.start([...prompting(tool, turn.prompt), ...args], { env });
    const timer = setTimeout(() => agent.kill(), 120_000);
    const { code, stdout } = await agent.done.finally(() => clearTimeout(timer));
    const input = [...keys, ...nowhere, 'COOPER_BARREL='].join('\n');
    const [log, found] = await Promise.all([
      cooper.log('--since', since),
      cooper.sh(SEARCH.replace('-rsalF', '-rsaohF'), { tool, env, input }),
    ]);
    const undecided = log.filter(({ reason }) => reason !== 'default');
    expect(
      undecided.map(({ method, url }) => `${method} ${url}`),
      agent.output,
    ).toEqual([]);
    expect([code, stdout], agent.output).toEqual([0, expect.stringContaining(turn.reply)]);
    for (const text of [turn.prompt, ...keys]) expect(hostsThatGot(text), text).toEqual([host]);
    for (const text of nowhere) expect(hostsThatGot(text), text).toEqual([]);
    expect(new Set(found.stdout.trim().split('\n')), found.stderr).toEqual(new Set(['COOPER_BARREL=']));
    await expectCounted(cooper, tool, turn);
    return turn.requests.at(-1);
  }

  beforeAll(async () => {
    const config = { ai_tools: pinned(...Object.keys(REAL_AGENTS)), browser_support: false, monitor_timeout_secs: 1 };
    cooper = new Cooper(config, { uid: 501, env: NO_METADATA });
    await build(cooper);
    await cooper.up();
    providers = await startProviders();
    local = http.createServer(providers.handle).listen(0, '127.0.0.1');
    await once(local, 'listening');
    localUrl = `http://localhost:${local.address().port}`;
  });
  afterEach(() => {
    providers.requests.length = 0;
    for (const file of written.splice(0)) rmSync(file);
  });
  afterAll(async () => {
    local?.close();
    await providers?.close();
    await cooper?.close();
  });

  test("C46: Claude Code's gateway gets the key, the headers and the prompt, and nobody else does", async () => {
    const [key, header] = [REAL_AGENTS.claude.key.ANTHROPIC_API_KEY, madeUp()];
    const env = {
      ANTHROPIC_API_KEY: key,
      ANTHROPIC_BASE_URL: `${GATEWAY}/team`,
      ANTHROPIC_MODEL: 'house-model',
      ANTHROPIC_CUSTOM_HEADERS: `X-Team: blue\nX-Gateway-Key: ${header}`,
    };
    const request = await expectTurn('claude', { env, host: 'gateway.test', keys: [key, header] });
    expect(request).toMatchObject({ path: '/team/v1/messages', headers: { 'x-team': 'blue' } });
    expect(request.body.model).toBe('house-model');

    const post = (url) =>
      `curl -so /dev/null -w '%{http_code} ' -H "x-api-key: $ANTHROPIC_API_KEY" -d '{"messages":[]}' ${url};`;
    const urls = [
      `${GATEWAY}/team/v1/messages`,
      `${GATEWAY}/team/key/generate`,
      'https://api.anthropic.com/v1/messages',
    ];
    expect((await cooper.sh(urls.map(post).join(''), { tool: 'claude', env })).stdout).toBe('200 403 200 ');
    const elsewhere = await cooper.sh(post(urls[0]), { tool: 'claude', cwd: cooper.folder('other') });
    expect([elsewhere.stdout, hostsThatGot(key)]).toEqual(['403 ', ['gateway.test']]);
  });

  test("Claude Code's settings choose the gateway, and its apiKeyHelper runs on the host", async () => {
    const key = madeUp();
    write('home/key', key);
    write('home/.claude/settings.json', { apiKeyHelper: 'cat ~/key', env: { ANTHROPIC_BASE_URL: localUrl } });
    await expectTurn('claude', { host: 'localhost', keys: [key] });
  });

  test('a project file cannot redirect a key', async () => {
    write('project/.claude/settings.json', { env: { ANTHROPIC_BASE_URL: 'https://project.test' } });
    const refused = await cooper.run(prompting('claude', 'Never sent.'), { env: REAL_AGENTS.claude.key });
    expect(refused.stderr).toMatch(/chooses project.test, but a barrel can write that file.*ANTHROPIC_API_KEY/);
    expect([refused.code, providers.requests]).toEqual([125, []]);
  });

  test('Claude Code on Microsoft Foundry, with a token of the Azure CLI', async () => {
    const token = madeUp();
    write('bin/az', `#!/bin/sh\n[ "$2" = get-access-token ] && echo ${token}`, 0o755);
    const PATH = `${cooper.root}/bin:${cooper.env.PATH}`;
    const env = { PATH, CLAUDE_CODE_USE_FOUNDRY: '1', ANTHROPIC_FOUNDRY_RESOURCE: 'ours' };
    await expectTurn('claude', { env, host: 'ours.services.ai.azure.com', keys: [token] });
  });

  test.for([
    ['claude', { CLAUDE_CODE_USE_VERTEX: '1', CLOUD_ML_REGION: 'us-east5', ANTHROPIC_VERTEX_PROJECT_ID: 'ours' }],
    ['gemini', { GOOGLE_GENAI_USE_VERTEXAI: 'true', GOOGLE_CLOUD_LOCATION: 'us-east5', GOOGLE_CLOUD_PROJECT: 'ours' }],
    [
      'opencode',
      { GOOGLE_CLOUD_LOCATION: 'us-east5', GOOGLE_CLOUD_PROJECT: 'ours' },
      ['-m', 'google-vertex/gemini-3.1-flash-lite'],
    ],
  ])("%s on Vertex AI, with Google's credentials outside", async ([tool, env, args]) => {
    const user = {
      type: 'authorized_user',
      client_id: 'id',
      client_secret: madeUp(),
      refresh_token: `gcloud-1-${madeUp()}`,
    };
    write('home/.config/gcloud/application_default_credentials.json', user);
    const issued = providers.tokens.length;
    const request = await expectTurn(tool, { env, args, host: 'us-east5-aiplatform.googleapis.com' });
    expect(request.path).toContain('/projects/ours/locations/us-east5/');
    expect(providers.tokens.slice(issued)).toContain(request.credential);
    const input = `${request.credential}\n${user.refresh_token}\n`;
    expect((await cooper.sh(SEARCH, { tool, env, input })).stdout).toBe('');
  });

  /** Checks a request's signature as AWS would, and that the barrel has none of the credentials. */
  async function expectSigned(tool, { method, path, headers, text }, key, env) {
    const [, id, scope, names, given] = /Credential=(\w+)\/(.+?), *SignedHeaders=(.+?), *Signature=(.+)/.exec(
      headers.authorization,
    );
    const canonical = canonicalRequest({ method, url: path, headers }, 'bedrock', names.split(';'), sha256(text));
    const expected = signerFor(key.SecretAccessKey, headers['x-amz-date'], scope)('', sha256(canonical));
    expect([id, given, headers['x-amz-security-token']]).toEqual([key.AccessKeyId, expected, key.SessionToken]);
    const input = [key.AccessKeyId, key.SecretAccessKey, key.SessionToken].join('\n');
    expect((await cooper.sh(SEARCH, { tool, env, input })).stdout).toBe('');
  }

  test('C50: Claude Code on Bedrock, with the profile and the awsAuthRefresh of its settings', async () => {
    const key = new MockAws().issue('work');
    write('home/issued.json', { Version: 1, ...key });
    write('home/aws.json', 'The login has expired.');
    write('home/.aws/config', `[profile work]\nregion = eu-west-1\ncredential_process = cat ${cooper.home}/aws.json\n`);
    write('home/.claude/settings.json', {
      awsAuthRefresh: 'cp ~/issued.json ~/aws.json',
      env: { CLAUDE_CODE_USE_BEDROCK: '1', AWS_PROFILE: 'work' },
    });
    const env = REAL_AGENTS.claude.key;
    const choice = { env, host: 'bedrock-runtime.eu-west-1.amazonaws.com', nowhere: [env.ANTHROPIC_API_KEY] };
    await expectSigned('claude', await expectTurn('claude', choice), key, env);
  });

  test('C50: Codex on Bedrock, with AWS keys as secrets', async ({ onTestFinished }) => {
    const key = new MockAws().issue('keys');
    const env = {
      AWS_ACCESS_KEY_ID: key.AccessKeyId,
      AWS_SECRET_ACCESS_KEY: key.SecretAccessKey,
      AWS_SESSION_TOKEN: key.SessionToken,
      AWS_REGION: 'us-west-2',
    };
    await cooper.reconfigure({ secrets: [{ env: 'AWS_SECRET_ACCESS_KEY', hosts: ['s3.amazonaws.com'] }] });
    onTestFinished(() => cooper.reconfigure({ secrets: [] }));
    write('home/.codex/config.toml', 'model_provider = "amazon-bedrock"\n');
    await expectSigned('codex', await expectTurn('codex', { env, host: 'bedrock-mantle.us-west-2.api.aws' }), key, env);
  });

  test("C47: Codex's local provider wins over OPENAI_API_KEY, and only its inference paths are open", async () => {
    const provider = `[model_providers.local]\nname = "Local"\nbase_url = "${localUrl}/v1"\n`;
    write('home/.codex/config.toml', `model_provider = "local"\n${provider}`);
    const env = REAL_AGENTS.codex.key;
    await expectTurn('codex', { env, host: 'localhost', nowhere: [env.OPENAI_API_KEY] });
    const status = (how) => `curl -so /dev/null -w '%{http_code} ' ${how};`;
    const probes = [
      `${localUrl}/v1/models`,
      `-d {} ${localUrl}/api/pull`,
      `--path-as-is ${localUrl}/v1/models/../../x`,
    ];
    expect((await cooper.sh(probes.map(status).join(''), { tool: 'codex' })).stdout).toBe('200 403 403 ');
    expect((await cooper.sh(status(probes[0]))).stdout).toBe('000 ');

    write('home/.codex/config.toml', provider);
    written.pop();
    expect((await expectTurn('codex', { env, host: 'api.openai.com' })).credential).toBe(env.OPENAI_API_KEY);
  });

  test("Codex's profile chooses Azure", async () => {
    const [key, header] = [madeUp(), madeUp()];
    write('home/.codex/work.config.toml', 'model_provider = "azure"\n');
    write(
      'home/.codex/config.toml',
      `[model_providers.azure]\nname = "Azure"\nbase_url = "https://ours.openai.azure.com/openai"\nenv_key = "AZURE_KEY"
      query_params = { api-version = "preview" }\nhttp_headers = { X-Token = "${header}" }`,
    );
    const choice = { env: { AZURE_KEY: key }, args: ['-p', 'work'], host: 'ours.openai.azure.com' };
    expect((await expectTurn('codex', { ...choice, keys: [key, header] })).query).toEqual({ 'api-version': 'preview' });
  });

  test("an agent keeps its profile's provider and key when the supervisor crashes", async () => {
    const key = madeUp();
    write('home/.codex/work.config.toml', 'model_provider = "ours"\n');
    write(
      'home/.codex/config.toml',
      `[model_providers.ours]\nname = "Ours"\nbase_url = "${localUrl}"\nexperimental_bearer_token = "${key}"`,
    );
    const turn = providers.script('Outlast a crash.', ['touch working; until [ -e go ]; do sleep 0.1; done']);
    const agent = cooper.start([...prompting('codex', turn.prompt), '-p', 'work']);
    await until(
      () => existsSync(join(cooper.workspace, 'working')),
      () => agent.output,
    );
    cooper.panel.kill('SIGKILL');
    await cooper.panel.done;
    await cooper.up();
    write('project/go', '');
    expect((await agent.done).code, agent.output).toBe(0);
    expect([turn.finished, turn.requests.at(-1).credential]).toEqual([true, key]);
  });

  test("Copilot's own provider", async () => {
    const key = madeUp();
    const env = { COPILOT_PROVIDER_BASE_URL: `${GATEWAY}/v1`, COPILOT_PROVIDER_API_KEY: key, COPILOT_MODEL: 'gpt-4.1' };
    await expectTurn('copilot', { env, host: 'gateway.test', keys: [key] });
  });

  test("Copilot's providers.json", async () => {
    const [key, header] = [madeUp(), madeUp()];
    const ours = { name: 'ours', baseUrl: `${GATEWAY}/v1`, apiKey: key, headers: { 'X-Token': header } };
    write('home/providers.json', { providers: [ours], models: [{ id: 'big', provider: 'ours' }] });
    const env = { COPILOT_PROVIDERS_CONFIG: join(cooper.home, 'providers.json') };
    await expectTurn('copilot', { env, args: ['--model', 'ours/big'], host: 'gateway.test', keys: [key, header] });
  });

  test("OpenCode's own provider", async () => {
    const key = madeUp();
    write('home/key', key);
    const options = { baseURL: `${GATEWAY}/v1`, apiKey: '{file:~/key}' };
    const provider = { ours: { npm: '@ai-sdk/openai-compatible', options, models: { big: {} } } };
    write('home/.config/opencode/opencode.json', { model: 'ours/big', provider });
    await expectTurn('opencode', { host: 'gateway.test', keys: [key] });
  });

  test("Gemini CLI's gateway, from the .env in its folder", async () => {
    const key = madeUp();
    write('home/.gemini/.env', `GOOGLE_GEMINI_BASE_URL=${GATEWAY}\nGEMINI_API_KEY=${key}\n`);
    await expectTurn('gemini', { host: 'gateway.test', keys: [key] });
  });
});
