/** Whose key signed a request. */
import { AWS_PLACEHOLDER_PREFIX } from '../../src/protocol/aws.ts';
import type { Secret } from '../../src/protocol/link.ts';
import { headerValues } from '../message.ts';
import { goesTo } from '../secrets.ts';
import type { Target } from '../target.ts';

/** In lower case: where a presigned URL names its key, in versions 4 and 2. */
export const AWS_QUERY_FIELDS = ['x-amz-credential', 'awsaccesskeyid'];

const SCOPED_KEY = String.raw`(\w+)/\d{8}(?:/[\w-]*){1,2}/aws4_request`;
// Each matches a whole value, so that no second credential can hide beside the first.
const FORMS = [
  String.raw`AWS4-[\w-]+ +Credential=${SCOPED_KEY}[, ]+SignedHeaders=[\w;.:-]+[, ]+Signature=[0-9a-f]+`,
  SCOPED_KEY,
  String.raw`AWS (\w+):[\w+/=]+`,
].map((form) => new RegExp(`^${form}$`));
const PLACEHOLDER = new RegExp(`^${AWS_PLACEHOLDER_PREFIX}[0-9A-F]{10}$`);

/** A signature differs with every request, so what stands for it is its key's ID. Any other credential is unchanged. */
export function keyIdOf(credential: string): string {
  if (!credential.startsWith('AWS') && !credential.endsWith('/aws4_request')) return credential;
  return FORMS.map((form) => form.exec(credential)?.[1]).find(Boolean) ?? credential;
}

export const isAwsPlaceholder = (keyId: string): boolean => PLACEHOLDER.test(keyId);

export const awsSecretsFor = (secrets: Secret[], target: Target): Secret[] =>
  secrets.filter((secret) => secret.aws && goesTo(secret, target));

/** Whether the request is signed with a placeholder, and goes to a host for which the proxy signs anew. */
export function needsAwsSignature(secrets: Secret[], target: Target, headers: string[]): boolean {
  if (!secrets.some(({ aws }) => aws) || awsSecretsFor(secrets, target).length === 0) return false;
  const inQuery = [...new URLSearchParams(target.query)].flatMap(([name, value]) =>
    AWS_QUERY_FIELDS.includes(name.toLowerCase()) ? [value] : [],
  );
  return [...headerValues(headers, 'authorization'), ...inQuery].map(keyIdOf).some(isAwsPlaceholder);
}
