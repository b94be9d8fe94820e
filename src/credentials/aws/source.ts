/** Where AWS credentials come from: `from_command`, the variables, or the SDK's chain. A value is `AwsKeys` as JSON. */
import { execFile } from 'node:child_process';
import * as z from 'zod';
import type { Environment } from '../../barrels/environment.ts';
import type { Installation } from '../../config/installation.ts';
import type { Config } from '../../config/schema.ts';
import { UserError } from '../../errors.ts';
import { programFile } from '../../runtime/programs.ts';
import type { AwsKeys } from '../../protocol/aws.ts';
import { memberAt } from '../../text/json-path.ts';
import { readExtraCas } from '../../tools/upstream.ts';
import { fromCommandSource } from '../command-source.ts';
import type { FetchedValue, SecretSource } from '../renewal.ts';
import { AWS_KEY_VARIABLES, identityOf } from './environment.ts';

const CHAIN_MS = 60_000;
const CHECK = 'Try `aws sts get-caller-identity` on the host.';

const word = z.string().regex(/^[!-~]{1,16384}$/);
/** What a `credential_process` prints, which is also what `aws configure export-credentials` does. */
const outputSchema = z.object({
  AccessKeyId: word,
  SecretAccessKey: word,
  SessionToken: word.or(z.literal('')).nullish(),
  Expiration: z.string().nullish(),
});

function valueOf(output: string, origin: string, limit = Infinity): FetchedValue {
  let parsed;
  try {
    const printed: unknown = JSON.parse(output);
    // As STS gives them.
    parsed = outputSchema.parse(memberAt(printed, ['Credentials']) ?? printed);
  } catch {
    // The parser's message would quote the secret.
    throw new UserError(`${origin} gave no AccessKeyId and SecretAccessKey, or one that is not a single word.`);
  }
  const { AccessKeyId: accessKeyId, SecretAccessKey: secretAccessKey, SessionToken, Expiration } = parsed;
  const keys: AwsKeys = { accessKeyId, secretAccessKey, sessionToken: SessionToken || undefined };
  const expires = Math.min(limit, Date.parse(Expiration ?? '') || Infinity);
  return { value: JSON.stringify(keys), expires: expires === Infinity ? undefined : expires };
}

/** The credentials that a command prints as JSON. */
export const exportedBy = (command: SecretSource, label: string, env: Environment): SecretSource => ({
  id: `aws ${JSON.stringify([identityOf(env), command.id])}`,
  async fetch(signal) {
    const { value, expires } = await command.fetch(signal);
    const exported = valueOf(value, label);
    return { ...exported, expires: exported.expires ?? expires };
  },
});

export function awsSource(installation: Installation, config: Config, given: Environment): SecretSource {
  const commands = config.secrets.filter(({ env, from_command }) => from_command && AWS_KEY_VARIABLES.includes(env));
  const fetch: SecretSource['fetch'] = async (signal) => {
    const env = { ...given };
    let limit = Infinity;
    for (const entry of commands) {
      const { value, expires = Infinity } = await fromCommandSource(installation, entry, given).fetch(signal);
      if (value.startsWith('{')) return valueOf(value, `The from_command of ${entry.env}`, expires);
      env[entry.env] = value;
      limit = Math.min(limit, expires);
    }
    const { AWS_ACCESS_KEY_ID: AccessKeyId, AWS_SECRET_ACCESS_KEY: SecretAccessKey, AWS_SESSION_TOKEN } = env;
    // As for the AWS CLI, keys in the environment come before AWS_PROFILE.
    if (AccessKeyId || SecretAccessKey) {
      const output = JSON.stringify({ AccessKeyId, SecretAccessKey, SessionToken: AWS_SESSION_TOKEN });
      return valueOf(output, 'AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY', limit);
    }
    return valueOf(await runChain(installation, config, env, signal), 'The AWS profile');
  };
  return { id: `aws ${JSON.stringify([identityOf(given), commands.map((entry) => entry.from_command)])}`, fetch };
}

/** In a process of its own, since the SDK reads `process.env`, and each caller has other variables. */
function runChain(installation: Installation, config: Config, env: Environment, signal?: AbortSignal): Promise<string> {
  const network = { extraCas: readExtraCas(installation, config), upstreamProxy: config.upstream_proxy };
  const options = { cwd: installation.home, env: { ...env, NODE_OPTIONS: '' }, timeout: CHAIN_MS, signal };
  const profile = `the profile "${env.AWS_PROFILE ?? 'default'}"`;
  return new Promise((resolve, reject) => {
    const child = execFile(process.execPath, [programFile('aws-chain.cjs')], options, (error, stdout) => {
      if (!error) return resolve(stdout);
      const cause = error.killed ? `It took over a minute. ${CHECK}` : stdout.trim() || CHECK;
      reject(new UserError(`There are no AWS credentials for ${profile}. ${cause}`));
    });
    // A child that ends early is reported by its exit code.
    child.stdin?.on('error', () => undefined).end(JSON.stringify(network));
  });
}
