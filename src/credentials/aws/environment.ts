import { homedir } from 'node:os';
import { join } from 'node:path';
import type { Environment } from '../../barrels/environment.ts';

export const AWS_KEY_VARIABLES = ['AWS_ACCESS_KEY_ID', 'AWS_SECRET_ACCESS_KEY', 'AWS_SESSION_TOKEN'];
const CHOOSES_IDENTITY = ['AWS_ACCESS_KEY_ID', 'AWS_PROFILE', 'AWS_DEFAULT_PROFILE', 'AWS_WEB_IDENTITY_TOKEN_FILE'];
const IDENTITY = [...AWS_KEY_VARIABLES, ...CHOOSES_IDENTITY, 'AWS_CREDENTIAL_EXPIRATION', 'AWS_ROLE_ARN'];
const REGION = ['AWS_REGION', 'AWS_DEFAULT_REGION'];

/** The caller's variables over the supervisor's. An identity comes whole from one of them, never half from each. */
export function awsEnvironment(caller: Environment, own: NodeJS.ProcessEnv = process.env): Environment {
  const replaced = [
    ...(CHOOSES_IDENTITY.some((name) => caller[name]) ? [...IDENTITY, ...REGION] : []),
    ...(REGION.some((name) => caller[name]) ? REGION : []),
  ];
  const inherited = Object.entries(own).filter(([name]) => !replaced.includes(name));
  const isSet = (entry: [string, string | undefined]): entry is [string, string] => Boolean(entry[1]);
  const env = Object.fromEntries([...inherited, ...Object.entries(caller)].filter(isSet));
  // The AWS CLI reads both names, and the SDK only one.
  if (env.AWS_DEFAULT_PROFILE) env.AWS_PROFILE ??= env.AWS_DEFAULT_PROFILE;
  return env;
}

/** What tells one identity from another. */
export const identityOf = (env: Environment): string[] =>
  [...IDENTITY, 'AWS_CONFIG_FILE', 'AWS_SHARED_CREDENTIALS_FILE', 'HOME'].map((name) => env[name] ?? '');

/** Without them, a request that the user meant for another server would go to AWS. */
export const endpointsOf = (env: Environment): Environment[] =>
  Object.entries(env)
    .filter(([name]) => /^AWS_(ENDPOINT_URL(_\w+)?|USE_(FIPS|DUALSTACK)_ENDPOINT)$/.test(name))
    .map(([name, value]) => ({ [name]: value.replace(/\/\/[^/]*@/, '//') }));

export async function regionOf(env: Environment): Promise<string | undefined> {
  const given = env.AWS_REGION ?? env.AWS_DEFAULT_REGION;
  if (given) return given;
  const { loadSharedConfigFiles } = await import('@smithy/core/config');
  const folder = join(env.HOME ?? homedir(), '.aws');
  const { configFile, credentialsFile } = await loadSharedConfigFiles({
    configFilepath: env.AWS_CONFIG_FILE ?? join(folder, 'config'),
    filepath: env.AWS_SHARED_CREDENTIALS_FILE ?? join(folder, 'credentials'),
    ignoreCache: true,
  });
  const profile = env.AWS_PROFILE ?? 'default';
  return credentialsFile[profile]?.region ?? configFile[profile]?.region;
}
