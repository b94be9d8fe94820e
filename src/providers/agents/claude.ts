import { join } from 'node:path';
import type { Api } from '../apis.ts';
import { awsCredentials, awsHost, awsRegion, azureToken, googleToken, isForBarrels, vertexUrl } from '../clouds.ts';
import { label, refuse, shellCommand, type CloudCommands, type Endpoint, type ProviderPlan } from '../plan.ts';
import {
  flagValues,
  isOn,
  lookUp,
  lookUpAll,
  valueAt,
  type Found,
  type HostSettings,
  type Layer,
} from '../settings.ts';

const HOST = 'api.anthropic.com';
const KEYS = ['ANTHROPIC_API_KEY', 'ANTHROPIC_AUTH_TOKEN', 'CLAUDE_CODE_OAUTH_TOKEN'];
const HELPER_MS = 5 * 60_000;
const MANAGED = ['/etc/claude-code', '/Library/Application Support/ClaudeCode'].flatMap((folder) => [
  `${folder}/managed-settings.json`,
  `${folder}/managed-settings.d`,
]);
/** Models, and what gateways and clouds need beside an address and a key. */
const PLAIN = new RegExp(
  `^(${[
    'ANTHROPIC_(\\w*MODEL\\w*|BETAS|\\w+_(PROJECT|PROJECT_ID|WORKSPACE_ID|LOCATION|RESOURCE)|BEDROCK_(REGION_PREFIX|SERVICE_TIER))',
    'CLAUDE_CODE_(SUBAGENT_MODEL|MAX_OUTPUT_TOKENS|DISABLE_EXPERIMENTAL_BETAS|ENABLE_GATEWAY_MODEL_DISCOVERY|SKIP_\\w+_AUTH)',
    'CLOUD_ML_REGION|VERTEX_REGION_\\w+|DISABLE_PROMPT_CACHING\\w*|MAX_THINKING_TOKENS|API_TIMEOUT_MS',
  ].join('|')})$`,
);

interface Context {
  plan: ProviderPlan;
  host: HostSettings;
  layers: Layer[];
  /** The settings files. */
  files: Layer[];
  /** The variable that turns this cloud on. */
  from: Found;
  /** The endpoints at `urls`, unless `variable` names another. */
  endpoints(variable: string, apis: Api[], urls: () => string[]): Endpoint[];
  /** Lines to add to ANTHROPIC_CUSTOM_HEADERS. */
  headers: string[];
  /** False where a gateway adds the cloud's credentials. */
  needsCredentials: boolean;
}

/** As behind a gateway: it looks for no credentials of Google's, and sends the header that it is given. */
function google(
  { plan, host, layers, files, from, headers, needsCredentials }: Context,
  chosen: Endpoint[],
  projectVariable: string,
): void {
  if (!needsCredentials || isForBarrels(layers, 'GOOGLE_APPLICATION_CREDENTIALS')) return;
  const { placeholder, stored } = googleToken(plan, host, layers, from, chosen, lookUp(files, 'gcpAuthRefresh'));
  plan.env[from.name.replace(/USE_(\w+)/, 'SKIP_$1_AUTH')] = '1';
  const project = plan.env.GOOGLE_CLOUD_PROJECT ?? plan.env.GCLOUD_PROJECT ?? lookUp(stored, 'project_id')?.value;
  if (project) plan.env[projectVariable] ??= project;
  const quota = plan.env.GOOGLE_CLOUD_QUOTA_PROJECT ?? lookUp(stored, 'quota_project_id')?.value;
  headers.push(`Authorization: Bearer ${placeholder}`, ...(quota ? [`X-Goog-User-Project: ${quota}`] : []));
}

const awsCommands = (files: Layer[]): CloudCommands => ({
  login: lookUp(files, 'awsAuthRefresh'),
  exporter: lookUp(files, 'awsCredentialExport'),
});

const CLOUDS: Record<string, (context: Context) => void> = {
  BEDROCK({ plan, host, layers, files, from, endpoints, needsCredentials }) {
    const region = awsRegion(plan, host, layers);
    const small = lookUp(layers, 'ANTHROPIC_SMALL_FAST_MODEL_AWS_REGION');
    const urls = [region, ...(small ? [label(small)] : [])].map((one) => awsHost('bedrock-runtime', one));
    const runtime = endpoints('ANTHROPIC_BEDROCK_BASE_URL', ['bedrock', 'bedrockModels'], () => urls);
    if (!needsCredentials) return;
    const models = plan.endpoint({ ...from, value: awsHost('bedrock', region) }, ['bedrockModels']);
    awsCredentials(plan, layers, from, [...runtime, models], awsCommands(files));
  },
  MANTLE({ plan, host, layers, files, from, endpoints, needsCredentials }) {
    const url = `https://bedrock-mantle.${awsRegion(plan, host, layers)}.api.aws/anthropic`;
    const chosen = endpoints('ANTHROPIC_BEDROCK_MANTLE_BASE_URL', ['anthropic'], () => [url]);
    // Beside Bedrock it has the same credentials, which must then work at both.
    if (needsCredentials)
      awsCredentials(plan, layers, from, plan.endpoints.length > 1 ? [...plan.endpoints] : chosen, awsCommands(files));
  },
  ANTHROPIC_AWS({ plan, host, layers, files, from, endpoints, needsCredentials }) {
    const url = `https://aws-external-anthropic.${awsRegion(plan, host, layers)}.api.aws`;
    const chosen = endpoints('ANTHROPIC_AWS_BASE_URL', ['anthropic'], () => [url]);
    if (needsCredentials)
      awsCredentials(plan, layers, from, chosen, { apiKey: 'ANTHROPIC_AWS_API_KEY', ...awsCommands(files) });
  },
  VERTEX(context) {
    const { layers, from, endpoints } = context;
    const regions = [
      lookUp(layers, 'CLOUD_ML_REGION') ?? { ...from, value: 'us-east5' },
      ...lookUpAll(layers, /^VERTEX_REGION_/).map(([, found]) => found),
    ];
    google(
      context,
      endpoints('ANTHROPIC_VERTEX_BASE_URL', ['vertex'], () => regions.map(vertexUrl)),
      'ANTHROPIC_VERTEX_PROJECT_ID',
    );
  },
  ANTHROPIC_GOOGLE_CLOUD(context) {
    const chosen = context.endpoints('ANTHROPIC_GOOGLE_CLOUD_BASE_URL', ['googleClaude'], () => [
      'https://claude.googleapis.com',
    ]);
    google(context, chosen, 'ANTHROPIC_GOOGLE_CLOUD_PROJECT');
  },
  FOUNDRY({ plan, layers, from, endpoints, needsCredentials }) {
    const chosen = endpoints('ANTHROPIC_FOUNDRY_BASE_URL', ['anthropic'], () => {
      const resource = lookUp(layers, 'ANTHROPIC_FOUNDRY_RESOURCE');
      if (!resource) refuse(from, 'needs ANTHROPIC_FOUNDRY_RESOURCE or ANTHROPIC_FOUNDRY_BASE_URL. Set one');
      return [`https://${label(resource)}.services.ai.azure.com/anthropic`];
    });
    const hasKey = plan.keyVariables(layers, ['ANTHROPIC_FOUNDRY_API_KEY', 'ANTHROPIC_FOUNDRY_AUTH_TOKEN'], chosen);
    if (!hasKey && needsCredentials) plan.env.ANTHROPIC_FOUNDRY_AUTH_TOKEN = plan.key(from, azureToken(layers), chosen);
  },
};

/** The `env` of a settings file overrides the environment. */
export function claude(plan: ProviderPlan, host: HostSettings): void {
  const { env, home, workspace, args, read, readSystem, parse } = host;
  const files = [
    ...read(join(env.CLAUDE_CONFIG_DIR || join(home, '.claude'), 'settings.json'), 'json'),
    ...read(join(workspace, '.claude/settings.json'), 'json'),
    ...read(join(workspace, '.claude/settings.local.json'), 'json'),
    ...flagValues(args, '--settings').flatMap((value) =>
      value.trim().startsWith('{') ? parse(value, 'json', '--settings') : read(value, 'json'),
    ),
    ...MANAGED.flatMap((path) => readSystem(path, 'json')),
  ];
  const inFiles = files.map(({ source, data }) => ({ source, data: valueAt(data, ['env']) }));
  const layers = [{ data: env }, ...inFiles, host.configured];
  const socket = lookUp(layers, 'ANTHROPIC_UNIX_SOCKET');
  if (socket && socket.source !== host.configured.source)
    refuse(socket, 'names a socket, which a barrel cannot reach. Serve it on a port, and set ANTHROPIC_BASE_URL');
  plan.pass(layers, PLAIN);

  const headers: string[] = [];
  const clouds = Object.entries(CLOUDS).flatMap(([name, addCloud]) => {
    const from = lookUp(layers, `CLAUDE_CODE_USE_${name}`);
    if (!isOn(from)) return [];
    plan.env[from.name] = from.value;
    const endpoints: Context['endpoints'] = (variable, apis, urls) => {
      const found = lookUp(layers, variable);
      if (found) plan.env[variable] = found.value;
      return (found ? [found] : urls().map((value) => ({ ...from, value }))).map((one) => plan.endpoint(one, apis));
    };
    const needsCredentials = !isOn(lookUp(layers, `CLAUDE_CODE_SKIP_${name}_AUTH`));
    addCloud({ plan, host, layers, files, from, endpoints, headers, needsCredentials });
    return [needsCredentials];
  });
  let chosen = [...plan.endpoints];
  if (clouds.length === 0) {
    const url = lookUp(layers, 'ANTHROPIC_BASE_URL');
    if (url) plan.env[url.name] = url.value;
    chosen = [plan.endpoint(url ?? { name: 'Claude Code', value: `https://${HOST}` }, ['anthropic'], [HOST])];
  }
  plan.headerVariable(lookUp(layers, 'ANTHROPIC_CUSTOM_HEADERS'), /(\r?\n)/, chosen);
  if (headers.length > 0)
    plan.env.ANTHROPIC_CUSTOM_HEADERS = [plan.env.ANTHROPIC_CUSTOM_HEADERS ?? [], headers].flat().join('\n');
  // A cloud has credentials of its own, and must not be sent Anthropic's.
  if (clouds.includes(true)) return KEYS.forEach((name) => plan.withheld.add(name));
  const hasKey = plan.keyVariables(layers, KEYS, chosen);

  const helper = lookUp(files, 'apiKeyHelper');
  if (!helper && !hasKey && clouds.length === 0) plan.sendLoginTo(chosen[0]!, HOST);
  if (!helper) return;
  const lifetimeMs = Number(lookUp(layers, 'CLAUDE_CODE_API_KEY_HELPER_TTL_MS')?.value) || HELPER_MS;
  plan.env.COOPER_HELPER_OUTPUT = plan.key(helper, shellCommand(helper, lifetimeMs), chosen);
  plan.addSettings('claude/managed-settings.json', { apiKeyHelper: 'printenv COOPER_HELPER_OUTPUT' });
}
