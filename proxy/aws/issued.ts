/**
 * Credentials that AWS issues to a barrel, as for `sts assume-role`. The barrel gets placeholders, whose session token
 * is the real credentials, encrypted. So nothing is stored, and they outlive the proxy.
 */
import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';
import { AWS_PLACEHOLDER_PREFIX, awsKeysSchema, type AwsKeys } from '../../src/protocol/aws.ts';
import { encodingOf, withoutHeaders } from '../message.ts';
import type { WholeResponse } from '../renewal/buffered-response.ts';
import type { Target } from '../target.ts';
import { SigningError } from './error.ts';

const PREFIX = 'Cooper';
const [IV_BYTES, TAG_BYTES] = [12, 16];
const FIELDS = ['accessKeyId', 'secretAccessKey', 'sessionToken'] as const;
const LENGTH = new Set(['content-length']);

/** By the service in a signature's scope, which AWS checks: the paths and queries that give temporary credentials. */
const ISSUERS = new Map([
  ['sts', /^/],
  ['eks-auth', /^/],
  ['lakeformation', /GetTemporary/i],
  ['s3express', /[?&]session(=|&|$)/],
  ['s3', /\/accessgrantsinstance\/dataaccess/i],
]);

const unescaped = (text: string): string =>
  text.replace(/%([0-9a-f]{2})/gi, (_escape, hex: string) => String.fromCharCode(parseInt(hex, 16)));

export const issuesCredentials = (service: string, { path, query }: Target): boolean =>
  ISSUERS.get(service)?.test(unescaped(path + query)) ?? false;

/** A lasting key is of no use as a placeholder, and AWS shows it only once. So none is made. */
export function refuseLastingKey({ query }: Target, headers: string[], body: Buffer | undefined): void {
  const action = /(^|[?&;])Action=\W*CreateAccessKey/i;
  if (!encodingOf(headers) && !action.test(unescaped(`${query}&${body?.toString('latin1') ?? ''}`))) return;
  throw new SigningError('CooperKeepsKeysOutside', 'A new access key would enter the sandbox. Create it on the host.');
}

function placeholdersOf(real: AwsKeys, key: string, sessionToken: string): Required<AwsKeys> {
  const derive = (purpose: string): string =>
    createHmac('sha256', key)
      .update(purpose + real.accessKeyId)
      .digest('hex');
  const accessKeyId = (AWS_PLACEHOLDER_PREFIX + derive('id').toUpperCase()).slice(0, 20);
  return { accessKeyId, secretAccessKey: (PREFIX + derive('secret')).slice(0, 40), sessionToken };
}

function encrypt(real: AwsKeys, key: string): string {
  const iv = randomBytes(IV_BYTES);
  const cipher = createCipheriv('aes-256-gcm', Buffer.from(key, 'hex'), iv);
  const text = Buffer.concat([cipher.update(JSON.stringify(real)), cipher.final()]);
  return PREFIX + Buffer.concat([iv, cipher.getAuthTag(), text]).toString('base64');
}

export function readIssued(token: string, key: string): { placeholders: AwsKeys; real: AwsKeys } | undefined {
  const bytes = Buffer.from(token.slice(PREFIX.length), 'base64');
  try {
    const options = { authTagLength: TAG_BYTES };
    const decipher = createDecipheriv('aes-256-gcm', Buffer.from(key, 'hex'), bytes.subarray(0, IV_BYTES), options);
    decipher.setAuthTag(bytes.subarray(IV_BYTES, IV_BYTES + TAG_BYTES));
    const text = Buffer.concat([decipher.update(bytes.subarray(IV_BYTES + TAG_BYTES)), decipher.final()]);
    const real = awsKeysSchema.parse(JSON.parse(text.toString()));
    return { placeholders: placeholdersOf(real, key, token), real };
  } catch {
    // Another secret's, or made up. The caller refuses a token that no secret can read.
    return undefined;
  }
}

/** An element of XML or a member of JSON. The groups are what comes before the value, and the value. */
const fieldPattern = (name: string): RegExp => new RegExp(`(<${name}>\\s*|"${name}"\\s*:\\s*")([^<"\\s]+)`, 'gi');

export function withPlaceholders(response: WholeResponse, key: string): WholeResponse {
  const unreadable = new Error('the response may hold credentials, which could not be replaced');
  if (!['', 'identity'].includes(encodingOf(response.headers))) throw unreadable;
  let text = response.body.toString('latin1');
  if (!/SecretAccessKey/i.test(text)) return response;
  const [accessKeyId, secretAccessKey, sessionToken] = FIELDS.map((name) => {
    const [match, other] = text.matchAll(fieldPattern(name));
    if (!match || other) throw unreadable;
    return JSON.parse(`"${match[2]}"`) as string;
  });
  const real = { accessKeyId: accessKeyId!, secretAccessKey: secretAccessKey!, sessionToken };
  const placeholders = placeholdersOf(real, key, encrypt(real, key));
  for (const name of FIELDS)
    text = text.replace(fieldPattern(name), (_all, before: string) => before + placeholders[name]);
  const body = Buffer.from(text, 'latin1');
  return {
    ...response,
    body,
    headers: [...withoutHeaders(response.headers, LENGTH), 'Content-Length', String(body.length)],
  };
}
