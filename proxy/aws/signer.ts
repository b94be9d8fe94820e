/** Checks a request's signature, and makes the same one with other keys. Its time is kept, so AWS judges its age. */
import { escapeUri } from '@smithy/core/protocols';
import { getCanonicalHeaders, SignatureV4 } from '@smithy/signature-v4';
import { createHash, createHmac, type BinaryLike } from 'node:crypto';
import { splitQuery } from '../../src/policy/path.ts';
import type { AwsKeys } from '../../src/protocol/aws.ts';
import { headerValues, withoutHeaders } from '../message.ts';
import { mismatch } from './error.ts';
import { ALGORITHM, asHttp1, parseQuery, TOKEN_NAMES, type Query, type Signature } from './signature.ts';

/** `path` includes the query, and `headers` includes Host. */
export interface RequestHead {
  method: string;
  path: string;
  headers: string[];
}

export const sha256Hex = (data: BinaryLike): string => createHash('sha256').update(data).digest('hex');

/** Node's hashes, in the form that the library asks for. */
class Sha256 {
  readonly #hash;

  constructor(key?: unknown) {
    this.#hash = key === undefined ? createHash('sha256') : createHmac('sha256', key as BinaryLike);
  }

  update(data: unknown): void {
    this.#hash.update(data as BinaryLike);
  }

  digest(): Promise<Uint8Array> {
    return Promise.resolve(this.#hash.digest());
  }
}

const utf8 = (bytes: string): string => Buffer.from(bytes, 'latin1').toString();
const encodeOnce = (path: string): string =>
  path.replace(/%[0-9a-f]{2}|[^\w.~/-]/gi, (text) => {
    const code = text.length === 3 ? parseInt(text.slice(1), 16) : text.charCodeAt(0);
    const character = String.fromCharCode(code);
    return /[\w.~/-]/.test(character) ? character : `%${code.toString(16).toUpperCase().padStart(2, '0')}`;
  });

/** Most services sign the path normalised and encoded twice. S3 signs it encoded once, and some others as it is sent. */
const PATH_FORMS = ['twice', 'once', 'sent'] as const;
export type PathForm = (typeof PATH_FORMS)[number];

export class Signer extends SignatureV4 {
  constructor(
    readonly keys: AwsKeys,
    private readonly signature: Signature,
    private readonly pathForm: PathForm,
  ) {
    const { region, service } = signature;
    super({ credentials: keys, region, service, sha256: Sha256, uriEscapePath: pathForm === 'twice' });
  }

  /** The signature of a string to sign that has this kind and these lines after its time and scope. */
  signLines(kind: string, ...lines: string[]): Promise<string> {
    const { time, scope } = this.signature;
    const signingDate = new Date(time.replace(/^(....)(..)(..).*/, '$1-$2-$3'));
    return this.sign([kind, time, scope, ...lines].join('\n'), { signingDate });
  }

  signatureOf({ method, path: target, headers }: RequestHead, names: string[], payload: string): Promise<string> {
    const [path, search] = splitQuery(target);
    const query = Object.create(null) as Record<string, string[]>;
    for (const [name, value] of parseQuery(search)) (query[name] ??= []).push(value);
    const request = {
      ...{ method, protocol: 'https:', hostname: '', query },
      path: this.pathForm === 'once' ? encodeOnce(path) : utf8(path),
      headers: Object.fromEntries(names.map((name) => [name, utf8(headerValues(headers, asHttp1(name)).join())])),
    };
    const canonical = getCanonicalHeaders(request, undefined, new Set(names));
    return this.signLines(ALGORITHM, sha256Hex(this.createCanonicalRequest(request, canonical, payload)));
  }
}

/** Returns the form of the path that the client signed. */
export async function verify(
  head: RequestHead,
  signature: Signature,
  keys: AwsKeys,
  payload: string,
): Promise<PathForm> {
  for (const form of PATH_FORMS) {
    const expected = await new Signer(keys, signature, form).signatureOf(head, signature.signedHeaders, payload);
    // The barrel has these keys, so the comparison's timing tells it nothing.
    if (expected === signature.value) return form;
  }
  throw mismatch('Its signature');
}

const lowerCased = (...names: string[]): Set<string> => new Set(names.map((name) => name.toLowerCase()));
const REPLACED_HEADERS = lowerCased('Authorization', ...TOKEN_NAMES);
const REPLACED_FIELDS = lowerCased('X-Amz-Credential', 'X-Amz-SignedHeaders', 'X-Amz-Signature', ...TOKEN_NAMES);

/** It covers the headers that the client's signature did, as far as they are forwarded. */
export async function signAnew(
  head: RequestHead,
  signature: Signature,
  signer: Signer,
  payload: string,
): Promise<{ path: string; headers: string[]; value: string }> {
  const { accessKeyId, sessionToken } = signer.keys;
  const credential = `${accessKeyId}/${signature.scope}`;
  const token: Query = sessionToken ? [[signature.token?.name ?? TOKEN_NAMES[0]!, sessionToken]] : [];
  const tokenHeader = signature.presigned ? [] : token.flat();
  const headers = [...withoutHeaders(head.headers, REPLACED_HEADERS), ...tokenHeader];
  const wanted = lowerCased(...signature.signedHeaders.map(asHttp1), ...tokenHeader.slice(0, 1));
  const names = [...wanted].filter((name) => headerValues(headers, name).length > 0).sort();
  if (!signature.presigned) {
    const value = await signer.signatureOf({ ...head, headers }, names, payload);
    headers.push(
      'Authorization',
      `${ALGORITHM} Credential=${credential}, SignedHeaders=${names.join(';')}, Signature=${value}`,
    );
    return { path: head.path, headers, value };
  }
  const [path, search] = splitQuery(head.path);
  const query = parseQuery(search).filter(([name]) => !REPLACED_FIELDS.has(name.toLowerCase()));
  query.push(['X-Amz-Credential', credential], ['X-Amz-SignedHeaders', names.join(';')], ...token);
  const unsigned = `${path}?${query.map((pair) => pair.map(escapeUri).join('=')).join('&')}`;
  const value = await signer.signatureOf({ ...head, path: unsigned, headers }, names, payload);
  return { path: `${unsigned}&X-Amz-Signature=${value}`, headers, value };
}
