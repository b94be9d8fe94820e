import type { Api } from '../apis.ts';
import { refuse, shellCommand, type ProviderPlan } from '../plan.ts';
import { lookUp, type Found, type HostSettings, type Layer } from '../settings.ts';

const TOKENS = ['COPILOT_GITHUB_TOKEN', 'GH_TOKEN', 'GITHUB_TOKEN'];
const PLAIN =
  /^COPILOT_(MODEL|OFFLINE|PROVIDER_(BASE_URL|TYPE|TRANSPORT|WIRE_API|WIRE_MODEL|MODEL_ID|AZURE_API_VERSION|MAX_\w+_TOKENS))$/;
const APIS: Record<string, Api[]> = { anthropic: ['anthropic', 'messages'], azure: ['anyOpenai'] };
const COMMAND_MS = 5 * 60_000;

export function copilot(plan: ProviderPlan, { env, configured }: HostSettings): void {
  const layers = [{ data: env }, configured];
  plan.pass(layers, PLAIN);
  const github = lookUp(layers, 'COPILOT_GH_HOST') ?? lookUp(layers, 'GH_HOST');
  if (github) enterprise(plan, layers, github);

  const url = lookUp(layers, 'COPILOT_PROVIDER_BASE_URL');
  if (!url) return;
  const type = lookUp(layers, 'COPILOT_PROVIDER_TYPE')?.value.toLowerCase() ?? '';
  const chosen = [plan.endpoint(url, Object.hasOwn(APIS, type) ? APIS[type]! : ['openai'])];
  plan.keyVariables(layers, ['COPILOT_PROVIDER_API_KEY', 'COPILOT_PROVIDER_BEARER_TOKEN'], chosen);
  plan.headerVariable(lookUp(layers, 'COPILOT_PROVIDER_HEADERS'), /(\r?\n|\\n)/, chosen);
  const command = lookUp(layers, 'COPILOT_PROVIDER_API_KEY_COMMAND');
  if (command && command.source !== configured.source)
    plan.env.COPILOT_PROVIDER_API_KEY = plan.key(command, shellCommand(command, COMMAND_MS), chosen);
}

/** An enterprise's own GitHub. It is a host name, with or without a scheme. */
function enterprise(plan: ProviderPlan, layers: Layer[], github: Found): void {
  const name = /^(?:https:\/\/)?([\w.-]+)\/?$/.exec(github.value)?.[1]?.toLowerCase();
  if (!name) refuse(github, 'is not a host name. Correct it');
  if (name === 'github.com') return;
  plan.env[github.name] = github.value;
  const at = (value: string, ...apis: Api[]) => plan.endpoint({ ...github, value }, apis);
  const endpoints = name.endsWith('.ghe.com')
    ? [at(`https://api.${name}`, 'githubAccount'), at(`https://copilot-api.${name}`, 'copilot', 'openai', 'anthropic')]
    : [at(`https://${name}/api/v3`, 'githubAccount')];
  plan.keyVariables(layers, TOKENS, endpoints);
}
