/** What a response from AWS says of the keys, and what it must not repeat of them. */
import type { AwsKeys } from '../../src/protocol/aws.ts';
import { headerValues } from '../message.ts';
import type { WholeResponse } from '../renewal/buffered-response.ts';
import { redactionsOf, type Redaction } from '../secrets.ts';

// A shorter value, such as an emulator's "test", is no secret, and would be found in ordinary data.
const SHORTEST_REDACTED = 16;
const REJECTION =
  /ExpiredToken|RequestExpired|TokenRefreshRequired|InvalidToken|InvalidClientTokenId|InvalidAccessKeyId|UnrecognizedClient|AuthFailure/;

export const mayRejectKeys = (status: number): boolean => status === 400 || status === 401 || status === 403;

/** AWS has no one status for expired keys. The response to HEAD has no error code, and there S3 uses 400. */
export function rejectsKeys(method: string, { status, headers, body }: WholeResponse): boolean {
  if (status === 401 || (status === 400 && method === 'HEAD')) return true;
  return (
    mayRejectKeys(status) && REJECTION.test(headerValues(headers, 'x-amzn-errortype').join() + body.toString('latin1'))
  );
}

/** The signature too: with it, a presigned URL would work outside the proxy. */
export function redactionsFor(real: AwsKeys, placeholders: AwsKeys, signature: string): Redaction[] {
  const pairs = [
    [real.accessKeyId, placeholders.accessKeyId],
    [real.secretAccessKey, placeholders.secretAccessKey],
    [real.sessionToken, ''],
    [signature, ''],
  ];
  return pairs.flatMap(([value = '', placeholder = '']) =>
    value.length < SHORTEST_REDACTED ? [] : redactionsOf({ value, placeholder, hosts: [] }),
  );
}

/** When S3 rejects a signature, it repeats the request that it checked, also as hex digits with spaces between. */
export function withoutHexOf({ accessKeyId, sessionToken = '' }: AwsKeys, response: WholeResponse): WholeResponse {
  let text = response.body.toString('latin1');
  for (const value of [accessKeyId, sessionToken, encodeURIComponent(sessionToken)].filter(Boolean)) {
    const hex = Buffer.from(value)
      .toString('hex')
      .replace(/..(?!$)/g, '$& ');
    text = text.replaceAll(hex, hex.replace(/\w\w/g, '2a'));
  }
  return { ...response, body: Buffer.from(text, 'latin1') };
}
