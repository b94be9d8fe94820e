import { join } from 'node:path';
import { GENERATED_DIR } from '../../protocol/barrel-paths.ts';
import { tableOf, type Table } from '../../text/settings-format.ts';
import type { Api } from '../apis.ts';
import { refuse, shellCommand, type ProviderPlan } from '../plan.ts';
import { flagValues, lookUp, type Found, type HostSettings, type Layer } from '../settings.ts';

const TOKENS = ['COPILOT_GITHUB_TOKEN', 'GH_TOKEN', 'GITHUB_TOKEN'];
const PLAIN =
  /^COPILOT_(MODEL|OFFLINE|PROVIDER_(BASE_URL|TYPE|TRANSPORT|WIRE_API|WIRE_MODEL|MODEL_ID|AZURE_API_VERSION|MAX_\w+_TOKENS))$/;
const APIS: Record<string, Api[]> = { anthropic: ['anthropic', 'messages'], azure: ['anyOpenai'] };
const COMMAND_MS = 5 * 60_000;
const GENERATED = 'copilot-providers.json';

export function copilot(plan: ProviderPlan, host: HostSettings): void {
  const { env, configured } = host;
  const layers = [{ data: env }, configured];
  plan.pass(layers, PLAIN);
  const [flag] = host.args.includes('login')
    ? flagValues(host.args, '--host').map((value) => ({ name: '--host', value }))
    : [];
  const github = flag ?? lookUp(layers, 'COPILOT_GH_HOST') ?? lookUp(layers, 'GH_HOST');
  if (github) enterprise(plan, layers, github);

  const url = lookUp(layers, 'COPILOT_PROVIDER_BASE_URL');
  const named = lookUp(layers, 'COPILOT_PROVIDERS_CONFIG');
  // The variables come before the file in its folder, and after one that is named.
  if (named?.source !== configured.source && (named || !url)) providersFile(plan, host, named);
  if (!url) return;
  const chosen = [plan.endpoint(url, apisOf(lookUp(layers, 'COPILOT_PROVIDER_TYPE')))];
  plan.keyVariables(layers, ['COPILOT_PROVIDER_API_KEY', 'COPILOT_PROVIDER_BEARER_TOKEN'], chosen);
  plan.headerVariable(lookUp(layers, 'COPILOT_PROVIDER_HEADERS'), /(\r?\n|\\n)/, chosen);
  const command = lookUp(layers, 'COPILOT_PROVIDER_API_KEY_COMMAND');
  if (command && command.source !== configured.source)
    plan.env.COPILOT_PROVIDER_API_KEY = plan.key(command, shellCommand(command, COMMAND_MS), chosen);
}

function apisOf(type: Found | undefined): Api[] {
  const name = type?.value.toLowerCase() ?? '';
  return Object.hasOwn(APIS, name) ? APIS[name]! : ['openai'];
}

/** The barrel gets a copy of `providers.json` with placeholders. Any provider in it is one keystroke away. */
function providersFile(plan: ProviderPlan, { env, home, read }: HostSettings, named: Found | undefined): void {
  const layers = read(named?.value ?? join(env.COPILOT_HOME || join(home, '.copilot'), 'providers.json'), 'json');
  const { providers, ...rest } = tableOf(layers[0]?.data);
  if (!Array.isArray(providers)) {
    // Copilot reads a file of the workspace itself, and reports one that is missing.
    if (named) plan.env[named.name] = named.value;
    return;
  }
  const converted = providers.map((given, index) => {
    const provider = { ...tableOf(given) };
    const field = (...path: string[]): Found | undefined => lookUp(layers, 'providers', String(index), ...path);
    const url = field('baseUrl');
    const chosen = url ? [plan.endpoint(url, apisOf(field('type')))] : [];
    for (const name of ['apiKey', 'bearerToken']) {
      const key = field(name);
      if (key) provider[name] = plan.key(key, { kind: 'value', value: key.value }, chosen);
    }
    const headers = Object.keys(tableOf(provider.headers)).flatMap((name) => {
      const header = field('headers', name);
      return header ? [[name, plan.header(header, name, header.value, chosen)]] : [];
    });
    return { ...provider, headers: provider.headers ? (Object.fromEntries(headers) as Table) : undefined };
  });
  plan.addSettings(GENERATED, { ...rest, providers: converted });
  plan.env.COPILOT_PROVIDERS_CONFIG = `${GENERATED_DIR}/${GENERATED}`;
}

/** An enterprise's own GitHub. It is a host name, with or without a scheme. */
function enterprise(plan: ProviderPlan, layers: Layer[], github: Found): void {
  const name = /^(?:https:\/\/)?([\w.-]+)\/?$/.exec(github.value)?.[1]?.toLowerCase();
  if (!name) refuse(github, 'is not a host name. Correct it');
  if (name === 'github.com') return;
  if (github.name !== '--host') plan.env[github.name] = github.value;
  const at = (value: string, ...apis: Api[]) => plan.endpoint({ ...github, value }, apis);
  const endpoints = name.endsWith('.ghe.com')
    ? [at(`https://api.${name}`, 'githubAccount'), at(`https://copilot-api.${name}`, 'copilot', 'openai', 'anthropic')]
    : [at(`https://${name}/api/v3`, 'githubAccount')];
  plan.keyVariables(layers, TOKENS, endpoints);
}
