/** The endpoints and credentials of AWS, Google Cloud and Azure, which several agents use alike. */
import { join } from 'node:path';
import { GENERATED_DIR } from '../protocol/barrel-paths.ts';
import { parseTable } from '../text/settings-format.ts';
import { CONFIGURED, label, type CloudCommands, type Endpoint, type KeySource, type ProviderPlan } from './plan.ts';
import { lookUp, lookUpAll, valueAt, type Found, type HostSettings, type Layer, type Variables } from './settings.ts';

const variables = (layers: Layer[], pattern: RegExp): Variables =>
  Object.fromEntries(lookUpAll(layers, pattern).map(([name, { value }]) => [name, value]));

/** The user has given barrels credentials of their own. */
export const isForBarrels = (layers: Layer[], variable: string): boolean =>
  lookUp(layers, variable)?.source === CONFIGURED;

/** The barrel has no ~/.aws, so it is told the region, even if that comes from the profile. */
export function awsRegion(plan: ProviderPlan, host: HostSettings, layers: Layer[], chosen?: Found): string {
  const ofProfile = (): Found | undefined => {
    const file = lookUp(layers, 'AWS_CONFIG_FILE')?.value ?? join(host.home, '.aws/config');
    const name = lookUp(layers, 'AWS_PROFILE')?.value ?? 'default';
    const profiles = parseTable(host.readText(file) ?? '', 'ini');
    const region = valueAt(profiles, [`profile ${name}`, 'region']) ?? valueAt(profiles, [name, 'region']);
    return typeof region === 'string' ? { name: 'region', value: region, source: file } : undefined;
  };
  const found = chosen ?? lookUp(layers, 'AWS_REGION') ?? lookUp(layers, 'AWS_DEFAULT_REGION') ?? ofProfile();
  return (plan.env.AWS_REGION = found ? label(found) : 'us-east-1');
}

export const awsHost = (service: string, region: string): string =>
  `https://${service}.${region}.amazonaws.com${region.startsWith('cn-') ? '.cn' : ''}`;

/** An API key if there is one, else the user's usual chain of credentials, with which the proxy signs anew. */
export function awsCredentials(
  plan: ProviderPlan,
  layers: Layer[],
  from: Found,
  endpoints: Endpoint[],
  { apiKey = 'AWS_BEARER_TOKEN_BEDROCK', ...commands }: CloudCommands & { apiKey?: string } = {},
): void {
  if (plan.keyVariables(layers, [apiKey], endpoints) || isForBarrels(layers, 'AWS_ACCESS_KEY_ID')) return;
  // With a `secrets` entry, the barrel has that entry's identity.
  const own = plan.hasSecretsEntry('AWS_SECRET_ACCESS_KEY')
    ? { env: {} }
    : { env: variables(layers, /^AWS_/), ...commands };
  plan.key(from, { kind: 'aws', ...own }, endpoints);
}

export function vertexUrl(location: Found): string {
  const name = label(location);
  if (name === 'global') return 'https://aiplatform.googleapis.com';
  return /^(us|eu)$/.test(name)
    ? `https://aiplatform.${name}.rep.googleapis.com`
    : `https://${name}-aiplatform.googleapis.com`;
}

export const googleCredentialsFile = (env: Variables, home: string): string =>
  env.GOOGLE_APPLICATION_CREDENTIALS ??
  join(env.CLOUDSDK_CONFIG ?? join(home, '.config/gcloud'), 'application_default_credentials.json');

/** Returns the placeholder for an access token, and the user's credentials file. */
export function googleToken(
  plan: ProviderPlan,
  host: HostSettings,
  layers: Layer[],
  from: Found,
  endpoints: Endpoint[],
  login?: Found,
): { placeholder: string; stored: Layer[] } {
  const env = variables(layers, /^(GOOGLE_APPLICATION_CREDENTIALS|CLOUDSDK_CONFIG|METADATA_SERVER_DETECTION)$/);
  const stored = host.read(googleCredentialsFile(env, host.home), 'json');
  plan.pass(layers, /^(GOOGLE_CLOUD_(QUOTA_)?PROJECT|GCLOUD_PROJECT)$/);
  return { placeholder: plan.key(from, { kind: 'google', env, login }, endpoints), stored };
}

/**
 * The barrel gets credentials of the kind for an outside identity provider: Google's libraries ask the bridge for an
 * access token, and get the placeholder.
 */
export function googleCredentials(
  plan: ProviderPlan,
  host: HostSettings,
  layers: Layer[],
  from: Found,
  endpoints: Endpoint[],
): void {
  if (isForBarrels(layers, 'GOOGLE_APPLICATION_CREDENTIALS')) return;
  const { placeholder, stored } = googleToken(plan, host, layers, from, endpoints);
  const file = `google-${placeholder.slice(-12)}.json`;
  plan.env.GOOGLE_APPLICATION_CREDENTIALS = `${GENERATED_DIR}/${file}`;
  const [project, quota] = [lookUp(stored, 'project_id'), lookUp(stored, 'quota_project_id')];
  if (project) plan.env.GOOGLE_CLOUD_PROJECT ??= project.value;
  plan.addSettings(file, {
    type: 'external_account',
    audience: 'cooper',
    subject_token_type: 'urn:ietf:params:oauth:token-type:access_token',
    token_url: `http://localhost:${host.bridgePort}/cooper/google-token?placeholder=${placeholder}`,
    // Any file will do: the bridge ignores what it is sent.
    credential_source: { file: '/etc/group' },
    quota_project_id: quota?.value,
  });
}

/** A Microsoft Entra token. The Azure CLI hands out one that is good for five minutes at least. */
export const azureToken = (layers: Layer[]): KeySource => ({
  kind: 'command',
  argv: 'az account get-access-token --resource https://cognitiveservices.azure.com --query accessToken -o tsv'.split(
    ' ',
  ),
  label: '`az account get-access-token`',
  lifetimeMs: 4 * 60_000,
  env: variables(layers, /^AZURE_/),
});
