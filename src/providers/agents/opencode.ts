import { dirname, join, resolve } from 'node:path';
import { COMMON, DEFAULTS } from '../../agents/opencode-providers.ts';
import { isCredentialName } from '../../setup/credentials.ts';
import { isTable, tableOf, type Table } from '../../text/settings-format.ts';
import type { Api } from '../apis.ts';
import { awsCredentials, awsHost, awsRegion, googleCredentials, vertexUrl } from '../clouds.ts';
import { label, refuse, type Endpoint, type ProviderPlan } from '../plan.ts';
import { flagValues, foldersUp, lookUp, tableAt, type Found, type HostSettings, type Layer } from '../settings.ts';
import { knownProvider } from './opencode-catalog.ts';

const FILES = ['opencode.json', 'opencode.jsonc'];
const MANAGED = ['/etc/opencode', '/Library/Application Support/opencode'];
const CLOUD = /^(amazon-bedrock$|google-vertex|azure$)/;
const GENERATED = 'opencode/opencode.json';
/** Each model may name its own SDK, so a provider gets the paths of all. */
const APIS: Api[] = ['openai', 'messages', 'gemini'];

/** Lowest precedence first. */
function configLayers({ env, home, workspace, read, readSystem, parse }: HostSettings): Layer[] {
  const inFolder = (folder: string): Layer[] => FILES.flatMap((name) => read(join(folder, name), 'json'));
  const global = join(env.XDG_CONFIG_HOME || join(home, '.config'), 'opencode');
  const project = foldersUp(workspace).reverse();
  return [
    ...read(join(global, 'config.json'), 'json'),
    ...inFolder(global),
    ...(env.OPENCODE_CONFIG ? read(env.OPENCODE_CONFIG, 'json') : []),
    ...project.flatMap(inFolder),
    ...[...project, home].flatMap((folder) => inFolder(join(folder, '.opencode'))),
    ...(env.OPENCODE_CONFIG_DIR ? inFolder(env.OPENCODE_CONFIG_DIR) : []),
    ...(env.OPENCODE_CONFIG_CONTENT ? [parse(env.OPENCODE_CONFIG_CONTENT, 'json', 'OPENCODE_CONFIG_CONTENT')] : []),
    ...MANAGED.flatMap((folder) => FILES.flatMap((name) => readSystem(join(folder, name), 'json'))),
  ];
}

/** Fills in `{env:NAME}` and `{file:path}`. */
function expand(host: HostSettings, found: Found): Found {
  const variables = [{ data: host.env }, host.configured];
  const value = found.value.replace(/\{(env|file):([^}]+)\}/g, (_whole, kind: string, name: string) => {
    if (kind === 'env') return lookUp(variables, name)?.value ?? '';
    return host.readText(resolve(dirname(found.source ?? ''), name.replace(/^~(?=\/)/, host.home)))?.trim() ?? '';
  });
  return { ...found, value };
}

/** The model that was used last on the host. */
function recentModel({ env, home, read }: HostSettings): Found | undefined {
  const state = read(join(env.XDG_STATE_HOME || join(home, '.local/state'), 'opencode/model.json'), 'json');
  const [provider, model] = ['providerID', 'modelID'].map((key) => lookUp(state, 'recent', '0', key));
  return provider && model && { ...provider, value: `${provider.value}/${model.value}` };
}

/** The key that `opencode auth login` was given on the host. */
const storedKey = (host: HostSettings, id: string): Found | undefined => lookUp(hostLogins(host), id, 'key');

const hostLogins = ({ env, home, read }: HostSettings): Layer[] =>
  read(join(env.XDG_DATA_HOME || join(home, '.local/share'), 'opencode/auth.json'), 'json');

/** The other providers that have a key on the host, and one fixed address in the catalogue. */
function loggedInProviders(host: HostSettings): Found[] {
  return Object.keys(tableAt(hostLogins(host))).flatMap((value) => {
    const key = DEFAULTS.has(value) || COMMON.has(value) || CLOUD.test(value) ? undefined : storedKey(host, value);
    return key && /^https:\/\/[\w.-]+(\/[\w./-]*)?$/.test(knownProvider(host, value).url ?? '')
      ? [{ ...key, value }]
      : [];
  });
}

const providerOf = (model: Found): Found => ({ ...model, value: model.value.split('/')[0]! });

export function opencode(plan: ProviderPlan, host: HostSettings): void {
  const layers = configLayers(host);
  const variables = [{ data: host.env }, host.configured];
  const models = Object.entries({
    model: lookUp(layers, 'model') ?? recentModel(host),
    small_model: lookUp(layers, 'small_model'),
  }).flatMap(([key, found]) => (found ? [[key, expand(host, found)] as const] : []));
  const flags = flagValues(host.args, '--model', '-m').map((value) => ({ name: '--model', value }));
  plan.args.push(...flags.flatMap(({ name, value }) => [name, value]));
  const chosen = [...flags, ...models.map(([, found]) => found)].map(providerOf);
  // Any provider that is configured or has a key is one keystroke away.
  const configured = layers.flatMap((layer) =>
    Object.keys(tableAt([layer], 'provider')).map((value) => ({ name: 'provider', value, source: layer.source })),
  );
  const byVariable = [...DEFAULTS, ...COMMON].flatMap(([value, { keys, variable }]) => {
    const found = (DEFAULTS.has(value) ? [variable ?? ''] : keys).map((name) => lookUp(variables, name)).find(Boolean);
    const from = found ?? (DEFAULTS.has(value) ? undefined : storedKey(host, value));
    return from ? [{ ...from, value }] : [];
  });
  const all = [...chosen, ...configured, ...byVariable, ...loggedInProviders(host)];
  const disabled = [tableAt(layers).disabled_providers].flat();
  for (const from of all.filter(({ value }, index) => all.findIndex((one) => one.value === value) === index))
    if (!disabled.includes(from.value)) addProvider({ plan, host, layers, variables, from }, chosen.includes(from));
  for (const [key, model] of models)
    if (!DEFAULTS.has(providerOf(model).value)) plan.addSettings(GENERATED, { [key]: model.value });
}

interface Context {
  plan: ProviderPlan;
  host: HostSettings;
  layers: Layer[];
  variables: Layer[];
  /** Its value is the provider's name. */
  from: Found;
}

function option({ host, layers, from }: Context, ...path: string[]): Found | undefined {
  const found = lookUp(layers, 'provider', from.value, ...path);
  const expanded = found && expand(host, found);
  return expanded?.value ? expanded : undefined;
}

function addProvider(context: Context, isChosen: boolean): void {
  const { plan, host, layers, variables, from } = context;
  const id = from.value;
  const table = tableAt(layers, 'provider', id);
  const given =
    option(context, 'options', 'baseURL') ?? option(context, 'options', 'endpoint') ?? option(context, 'api');
  let endpoints = cloudEndpoints(context, given);
  if (!endpoints) {
    const known = given && table.npm && !DEFAULTS.has(id) ? (COMMON.get(id) ?? { keys: [] }) : knownProvider(host, id);
    const inVariable = lookUp(variables, known.variable ?? '');
    if (inVariable && !given) plan.env[inVariable.name] = inVariable.value;
    const url = given ?? inVariable ?? (known.url ? { ...from, value: known.url } : undefined);
    if (!url && isChosen && Object.keys(table).length === 0) {
      // Its model is set all the same, so OpenCode fails, or its requests are held, and no other provider is used.
      return void plan.notes.push(`Cooper does not know the provider "${id}". Give it a \`baseURL\` in opencode.json.`);
    }
    const defaults = DEFAULTS.has(id) ? [new URL(known.url!).host] : [];
    const apis: Api[] = /ollama/.test(String(table.npm)) ? [...APIS, 'ollamaChat'] : APIS;
    endpoints = url ? [plan.endpoint(url, apis, defaults)] : [];
    const hasKey = plan.keyVariables(variables, [...known.keys, ...[table.env ?? []].flat().map(String)], endpoints);
    if (!hasKey && known.url && endpoints[0] && !option(context, 'options', 'apiKey') && (given ?? inVariable))
      plan.sendLoginTo(endpoints[0], new URL(known.url).hostname);
    if (id === 'google' && plan.env.GEMINI_API_KEY) plan.env.GOOGLE_GENERATIVE_AI_API_KEY ??= plan.env.GEMINI_API_KEY;
  }
  const stored = storedKey(host, id);
  // A default provider's key is a login, like any other.
  if (stored && endpoints.some(({ paths }) => paths.length > 0) && !option(context, 'options', 'apiKey')) {
    const apiKey = plan.key(stored, { kind: 'value', value: stored.value }, endpoints);
    plan.addSettings(GENERATED, { provider: { [id]: { options: { apiKey } } } });
  }
  if (Object.keys(table).length > 0)
    plan.addSettings(GENERATED, { provider: { [id]: withPlaceholders(context, table, [], endpoints) } });
}

/** Undefined unless the provider is a cloud. */
function cloudEndpoints(context: Context, given: Found | undefined): Endpoint[] | undefined {
  const { plan, host, variables, from } = context;
  const at = (url: () => string, ...apis: Api[]): Endpoint[] => [
    plan.endpoint(given ?? { ...from, value: url() }, apis),
  ];
  if (from.value === 'amazon-bedrock') {
    const layers = [...variables, { data: { AWS_PROFILE: option(context, 'options', 'profile')?.value } }];
    const region = awsRegion(plan, host, layers, option(context, 'options', 'region'));
    const endpoints = at(() => awsHost('bedrock-runtime', region), 'bedrock');
    // Some of its models are served in OpenAI's protocol.
    if (!given) endpoints.push(...at(() => `https://bedrock-mantle.${region}.api.aws`, 'anyOpenai'));
    if (!option(context, 'options', 'apiKey') && !storedKey(host, from.value))
      awsCredentials(plan, layers, from, endpoints);
    return endpoints;
  }
  if (from.value.startsWith('google-vertex')) {
    const names = ['GOOGLE_VERTEX_LOCATION', 'GOOGLE_CLOUD_LOCATION', 'VERTEX_LOCATION'];
    const location =
      option(context, 'options', 'location') ?? names.map((name) => lookUp(variables, name)).find(Boolean);
    const locations = location ? [location] : ['global', 'us-central1'].map((value) => ({ ...from, value }));
    const endpoints = locations.flatMap((one) => at(() => vertexUrl(one), 'gemini', 'vertex'));
    plan.pass(variables, /^((GOOGLE_VERTEX|GOOGLE_CLOUD|VERTEX)_LOCATION|(GOOGLE_VERTEX|GCP)_PROJECT)$/);
    // Both of its Vertex providers read the one credentials file.
    const earlier = plan.keys.find(({ source }) => source.kind === 'google')?.endpoints ?? [];
    googleCredentials(plan, host, variables, from, [...earlier, ...endpoints]);
    return endpoints;
  }
  if (from.value !== 'azure') return undefined;
  plan.pass(variables, /^AZURE_RESOURCE_NAME$/);
  const resource = option(context, 'options', 'resourceName') ?? lookUp(variables, 'AZURE_RESOURCE_NAME');
  if (!resource && !given) refuse(from, 'chooses Azure, which needs AZURE_RESOURCE_NAME. Set it');
  const endpoints = at(() => `https://${label(resource!)}.openai.azure.com/openai`, 'anyOpenai');
  plan.keyVariables(variables, ['AZURE_API_KEY'], endpoints);
  return endpoints;
}

/** A provider's table as the barrel gets it: references filled in, and a placeholder for each credential. */
function withPlaceholders(context: Context, table: Table, path: string[], endpoints: Endpoint[]): Table {
  const { plan, layers, from } = context;
  const entries = Object.entries(table).flatMap(([key, value]): [string, unknown][] => {
    if (isTable(value)) return [[key, withPlaceholders(context, tableOf(value), [...path, key], endpoints)]];
    if (typeof value !== 'string') return [[key, value]];
    // The barrel has no ~/.aws, and signs with placeholders.
    if (from.value === 'amazon-bedrock' && /^(profile|accessKeyId|secretAccessKey|sessionToken)$/.test(key)) return [];
    const variable = /^(?:Bearer )?\{env:(\w+)\}$/.exec(value)?.[1];
    if (variable && plan.hasSecretsEntry(variable)) return [[key, value]];
    const found = option(context, ...path, key);
    if (!found) return lookUp(layers, 'provider', from.value, ...path, key) ? [] : [[key, value]];
    const isKey = isCredentialName(key) || value.includes('{file:') || isCredentialName(variable ?? '');
    if (isKey && variable) plan.withheld.add(variable);
    const isHeader = path.at(-1) === 'headers';
    return [[key, isKey || isHeader ? plan.header(found, key, found.value, endpoints, isKey) : found.value]];
  });
  return Object.fromEntries(entries);
}
