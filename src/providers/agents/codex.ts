import { join } from 'node:path';
import { isCredentialName } from '../../setup/credentials.ts';
import { tableOf, type Table } from '../../text/settings-format.ts';
import { awsCredentials, awsRegion } from '../clouds.ts';
import { refuse, type Endpoint, type ProviderPlan } from '../plan.ts';
import {
  flagValues,
  isOn,
  lookUp,
  lookUpAll,
  tableAt,
  valueAt,
  type Found,
  type HostSettings,
  type Layer,
} from '../settings.ts';

const HOSTS = ['api.openai.com', 'chatgpt.com'];
const KEYS = ['OPENAI_API_KEY', 'CODEX_API_KEY'];
const FILE = 'codex/config.toml';
const LOCAL_PORTS: Record<string, number> = { ollama: 11434, lmstudio: 1234 };
const AUTH_MS = 5 * 60_000;

/** Lowest precedence first. A project's own config.toml cannot choose a provider. */
function configLayers({ env, home, args, read, readSystem, parse }: HostSettings): { files: Layer[]; all: Layer[] } {
  const folder = env.CODEX_HOME || join(home, '.codex');
  const flags = flagValues(args, '--config', '-c').flatMap((pair) => {
    const [, key, value] = /^\s*(profile|oss_provider|model_provider\S*?|\w+_base_url)\s*=\s*(.*)$/s.exec(pair) ?? [];
    // A value that is not TOML counts as a string.
    const isToml = /^(["'[{]|(true|false|\d+)$)/.test(value ?? '');
    return key ? parse(`${key} = ${isToml ? value : JSON.stringify(value)}`, 'toml', '--config') : [];
  });
  const base = [...readSystem('/etc/codex/config.toml', 'toml'), ...read(join(folder, 'config.toml'), 'toml')];
  const profile = flagValues(args, '--profile', '-p').at(-1) ?? lookUp([...base, ...flags], 'profile')?.value;
  // Older versions keep a profile in a table, and newer ones in a file.
  const ofProfile = profile
    ? [
        ...base.map(({ source, data }) => ({ source, data: valueAt(data, ['profiles', profile]) })),
        ...read(join(folder, `${profile}.config.toml`), 'toml'),
      ]
    : [];
  const managed = readSystem('/etc/codex/managed_config.toml', 'toml');
  return { files: [...base, ...managed], all: [...base, ...ofProfile, ...flags, ...managed] };
}

export function codex(plan: ProviderPlan, host: HostSettings): void {
  const { files, all: layers } = configLayers(host);
  const variables = [{ data: host.env }, host.configured];
  const chosen = host.args.includes('--oss') ? localProvider(host, layers) : lookUp(layers, 'model_provider');
  plan.usesKeyArgs = [chosen, lookUp(host.readState('.codex/config.toml', 'toml'), 'model_provider')].every(
    (found) => !found || found.value === 'openai',
  );
  plan.addSettings(FILE, {
    model_provider: lookUp(files, 'model_provider')?.value,
    oss_provider: lookUp(files, 'oss_provider')?.value,
  });

  if (!chosen || ['openai', 'openai-key'].includes(chosen.value)) return openAi(plan, layers, variables);
  const profile = flagValues(host.args, '--profile', '-p').at(-1);
  if (profile) plan.args.push('--profile', profile);
  if (chosen.source === '--config') plan.args.push('--config', `model_provider=${chosen.value}`);
  plan.addSettings(FILE, { model: lookUp(files, 'model')?.value });
  // Its own key must not open OpenAI to an agent that was told to stay elsewhere.
  for (const name of KEYS) plan.withheld.add(name);
  const isDefined = ['name', 'base_url'].some((key) => lookUp(layers, 'model_providers', chosen.value, key));
  if (chosen.value === 'amazon-bedrock') bedrock(plan, host, layers, variables, chosen);
  else if (isDefined) defined(plan, layers, variables, chosen);
  else if (Object.hasOwn(LOCAL_PORTS, chosen.value)) local(plan, variables, chosen);
}

function localProvider({ args }: HostSettings, layers: Layer[]): Found {
  const named = flagValues(args, '--local-provider').at(-1) ?? lookUp(layers, 'oss_provider')?.value;
  return { name: '--oss', value: named ?? 'ollama' };
}

function openAi(plan: ProviderPlan, layers: Layer[], variables: Layer[]): void {
  const account = lookUp(layers, 'chatgpt_base_url');
  if (account) {
    plan.sendLoginTo(plan.endpoint(account, ['chatgpt'], HOSTS), HOSTS[1]!);
    plan.addSettings(FILE, { chatgpt_base_url: account.value });
  }
  const url = lookUp(layers, 'openai_base_url') ?? lookUp(variables, 'OPENAI_BASE_URL');
  const endpoint = url && plan.endpoint(url, ['openai'], HOSTS);
  if (!url || !endpoint || (endpoint.paths.length === 0 && !endpoint.isInBarrel)) return;
  plan.addSettings(FILE, { openai_base_url: url.value, model_providers: { 'openai-key': { base_url: url.value } } });
  ownKey(plan, variables, endpoint);
}

function ownKey(plan: ProviderPlan, variables: Layer[], endpoint: Endpoint): boolean {
  const hasKey = plan.keyVariables(variables, KEYS, [endpoint]);
  if (plan.env.OPENAI_API_KEY) plan.env.CODEX_API_KEY ??= plan.env.OPENAI_API_KEY;
  if (!hasKey) plan.sendLoginTo(endpoint, HOSTS[0]!);
  return hasKey;
}

function local(plan: ProviderPlan, variables: Layer[], chosen: Found): void {
  plan.pass(variables, /^CODEX_OSS_(BASE_URL|PORT)$/);
  const port = lookUp(variables, 'CODEX_OSS_PORT')?.value ?? LOCAL_PORTS[chosen.value];
  const url = lookUp(variables, 'CODEX_OSS_BASE_URL') ?? { ...chosen, value: `http://localhost:${port}/v1` };
  plan.endpoint(url, ['openai']);
  if (chosen.value === 'ollama') plan.endpoint({ ...url, value: url.value.replace(/\/v1\/?$/, '') }, ['ollama']);
}

function bedrock(plan: ProviderPlan, host: HostSettings, layers: Layer[], variables: Layer[], chosen: Found): void {
  const field = (...path: string[]): Found | undefined => lookUp(layers, 'model_providers', chosen.value, ...path);
  const withProfile = [...variables, { data: { AWS_PROFILE: field('aws', 'profile')?.value } }];
  const region = awsRegion(plan, host, withProfile, field('aws', 'region'));
  const url = field('base_url') ?? { ...chosen, value: `https://bedrock-mantle.${region}.api.aws/openai/v1` };
  awsCredentials(plan, withProfile, chosen, [plan.endpoint(url, ['openai'])]);
  plan.addSettings(FILE, {
    model_providers: { [chosen.value]: { base_url: field('base_url')?.value, aws: { region } } },
  });
}

/** A provider of the user's own. The barrel gets its table, with a placeholder for each credential. */
function defined(plan: ProviderPlan, layers: Layer[], variables: Layer[], chosen: Found): void {
  const path = ['model_providers', chosen.value];
  const field = (...inner: string[]): Found | undefined => lookUp(layers, ...path, ...inner);
  const { auth, gateway_oauth: signIn, ...table }: Table = tableAt(layers, ...path);
  if (signIn)
    refuse(chosen, 'chooses a provider whose gateway_oauth would leave a token in the barrel. Use its `auth`');
  const url = field('base_url') ?? { ...chosen, value: 'https://api.openai.com/v1' };
  const endpoint = plan.endpoint(url, ['openai'], HOSTS);
  for (const [name, found] of lookUpAll(layers, /./, ...path, 'query_params'))
    if (isCredentialName(name)) refuse(found, 'is a credential that the barrel could read. Put it in `http_headers`');

  const keyVariable = field('env_key')?.value;
  if (keyVariable) plan.keyVariables(variables, [keyVariable], [endpoint]);
  const token = field('experimental_bearer_token');
  if (token) table.experimental_bearer_token = plan.key(token, { kind: 'value', value: token.value }, [endpoint]);
  const command = field('auth', 'command');
  if (command) {
    const argv = [command.value, ...[tableOf(auth).args ?? []].flat().map(String)];
    const lifetimeMs = Number(field('auth', 'refresh_interval_ms')?.value) || AUTH_MS;
    table.experimental_bearer_token = plan.key(command, { kind: 'command', argv, lifetimeMs }, [endpoint]);
  }
  if (isOn(field('requires_openai_auth')) && !keyVariable && ownKey(plan, variables, endpoint))
    Object.assign(table, { env_key: 'CODEX_API_KEY', requires_openai_auth: false });

  const headers = lookUpAll(layers, /./, ...path, 'http_headers');
  table.http_headers = Object.fromEntries(
    headers.map(([name, found]) => [name, plan.header(found, name, found.value, [endpoint])]),
  );
  for (const [name, { value: variable }] of lookUpAll(layers, /./, ...path, 'env_http_headers')) {
    const found = lookUp(variables, variable);
    if (found && isCredentialName(variable)) plan.keyVariables(variables, [variable], [endpoint]);
    else if (found) plan.env[variable] = plan.header(found, name, found.value, [endpoint]);
  }
  plan.addSettings(FILE, { model_providers: { [chosen.value]: table } });
}
