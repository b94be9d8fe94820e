/** The AWS secret of a barrel. Its credentials are fetched when a request needs them, so an expired login stops no command. */
import type { Environment } from '../../barrels/environment.ts';
import type { Installation } from '../../config/installation.ts';
import type { Config } from '../../config/schema.ts';
import { AWS_PLACEHOLDER_PREFIX } from '../../protocol/aws.ts';
import type { Secret } from '../../protocol/link.ts';
import type { RenewedValue, RenewedValues, SecretSource } from '../renewal.ts';
import { awsEnvironment, endpointsOf, regionOf } from './environment.ts';
import { awsSource } from './source.ts';

interface Parts {
  installation: Installation;
  renewedValues: RenewedValues;
  /** 64 hex digits that only this installation can work out. */
  derive(text: string): string;
}

type AwsPlaceholders = Secret & { env: string; renewed: RenewedValue; variables: Environment; defaults: Environment[] };

export async function awsSecret(
  parts: Parts,
  config: Config,
  hosts: string[],
  caller: Environment,
  adapt = (usual: SecretSource): SecretSource => usual,
): Promise<AwsPlaceholders> {
  const env = awsEnvironment(caller);
  const source = adapt(awsSource(parts.installation, config, env));
  const derive = (purpose: string): string => parts.derive(`aws ${purpose} ${source.id}`);
  const placeholders = {
    accessKeyId: (AWS_PLACEHOLDER_PREFIX + derive('id').toUpperCase()).slice(0, 20),
    secretAccessKey: `Cooper${derive('secret')}`.slice(0, 40),
    sessionToken: `Cooper${derive('token')}`,
  };
  const renewed = parts.renewedValues.of(source);
  renewed.expireIfOld();
  const region = await regionOf(env);
  return {
    env: 'AWS_SECRET_ACCESS_KEY',
    hosts,
    placeholder: placeholders.secretAccessKey,
    value: '',
    renewed,
    aws: { placeholders, encryptionKey: derive('encryption') },
    variables: { AWS_ACCESS_KEY_ID: placeholders.accessKeyId, AWS_SESSION_TOKEN: placeholders.sessionToken },
    defaults: [region ? { AWS_REGION: region, AWS_DEFAULT_REGION: region } : {}, ...endpointsOf(env)],
  };
}
