/** Reads a request's Signature Version 4, from its Authorization header or from a presigned URL. */
import { headerValues } from '../message.ts';
import { unsupported } from './error.ts';

export const ALGORITHM = 'AWS4-HMAC-SHA256';
/** As a header and in a query. S3 Express has a name of its own. */
export const TOKEN_NAMES = ['X-Amz-Security-Token', 'X-Amz-S3session-Token'];

export type Query = [name: string, value: string][];

export interface Signature {
  presigned: boolean;
  keyId: string;
  /** Such as 20260102T030405Z. */
  time: string;
  region: string;
  service: string;
  /** The date, region and service, as they follow the key's ID. */
  scope: string;
  signedHeaders: string[];
  value: string;
  token?: { name: string; value: string };
  /** What the client says of the body, if anything: its hash, or a word such as UNSIGNED-PAYLOAD. */
  payload?: string;
}

const HEADER = /^(\S+) +Credential=([^, ]+)[, ]+SignedHeaders=([^, ]+)[, ]+Signature=(\w+)$/;
const CREDENTIAL = /^(\w+)\/((\d{8})\/([\w-]*)\/([\w-]+)\/aws4_request)$/;

/** Over HTTP/2 the JavaScript SDK signs `:authority` in place of Host. */
export const asHttp1 = (name: string): string => (name === ':authority' ? 'host' : name);

export function parseQuery(query: string): Query {
  const decode = (text: string): string => decodeURIComponent(text.replaceAll('+', ' '));
  try {
    const pairs = query.slice(1).split('&').filter(Boolean);
    return pairs.map((pair) => pair.split('=')).map(([name, ...value]) => [decode(name!), decode(value.join('='))]);
  } catch {
    throw unsupported('Its query is not percent-encoded UTF-8.');
  }
}

function only(values: string[], name: string): string | undefined {
  if (values.length > 1) throw unsupported(`It has more than one ${name}.`);
  return values[0];
}

export function readSignature(headers: string[], query: Query): Signature {
  const inHeader = (name: string): string | undefined => only(headerValues(headers, name.toLowerCase()), name);
  const inQuery = (name: string): string | undefined =>
    only(
      query.flatMap(([key, value]) => (key.toLowerCase() === name.toLowerCase() ? [value] : [])),
      name,
    );
  const authorization = inHeader('Authorization');
  const presigned = authorization === undefined;
  if (!presigned && inQuery('X-Amz-Credential')) throw unsupported('It is signed both in a header and in its URL.');
  const field = presigned ? inQuery : inHeader;
  const [algorithm, credential = '', names = '', value = ''] = presigned
    ? ['Algorithm', 'Credential', 'SignedHeaders', 'Signature'].map((name) => inQuery(`X-Amz-${name}`))
    : (HEADER.exec(authorization)?.slice(1) ?? []);
  if (algorithm !== ALGORITHM)
    throw unsupported('Only Signature Version 4 is supported, not 2 or 4A. In boto3, set signature_version="s3v4".');
  const [, keyId, scope = '', date, region = '', service = ''] = CREDENTIAL.exec(credential) ?? [];
  const time = field('X-Amz-Date') ?? '';
  if (!keyId || !/^\d{8}T\d{6}Z$/.test(time) || time.slice(0, 8) !== date)
    throw unsupported('Its credential scope or its X-Amz-Date is malformed.');
  const signedHeaders = names.split(';');
  // Otherwise the host that gets the real signature could use it at another.
  if (!signedHeaders.map(asHttp1).includes('host')) throw unsupported('Its signature does not cover the Host header.');
  const [token] = TOKEN_NAMES.flatMap((name) => (field(name) ? [{ name, value: field(name)! }] : []));
  const payload =
    inHeader('X-Amz-Content-Sha256') ??
    (presigned ? (inQuery('X-Amz-Content-Sha256') ?? (isS3(service) ? 'UNSIGNED-PAYLOAD' : undefined)) : undefined);
  return { presigned, keyId, time, region, service, scope, signedHeaders, value, token, payload };
}

export const isS3 = (service: string): boolean => service.startsWith('s3');
