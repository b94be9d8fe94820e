import { headerValues } from '../message.ts';
import type { WholeResponse } from '../renewal/buffered-response.ts';

/** Why the proxy does not sign a request. */
export class SigningError extends Error {
  constructor(
    readonly code: string,
    message: string,
    readonly status = 403,
  ) {
    super(message);
  }
}

export const unsupported = (message: string): SigningError => new SigningError('CooperCannotSign', message, 400);

export const mismatch = (what: string): SigningError =>
  new SigningError(
    'CooperSignatureMismatch',
    `${what} does not match the placeholders in AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_SESSION_TOKEN.`,
  );

/** The service that a request is signed for, if it has a signature in a header. */
export const serviceOf = (sent: string[]): string | undefined =>
  /\/([\w-]+)\/aws4_request/.exec(headerValues(sent, 'authorization').join())?.[1];

/** An error in the format of the request's service, since an AWS client shows the message of no other. */
export function errorContent(sent: string[], code: string, text: string): { headers: string[]; body: Buffer } {
  const service = serviceOf(sent) ?? 's3';
  const escaped = text.replace(/[<>&]/g, (character) => `&#${character.charCodeAt(0)};`);
  const error = `<Error><Code>${code}</Code><Message>${escaped}</Message></Error>`;
  const isQuery = /urlencoded/.test(headerValues(sent, 'content-type').join());
  let xml: string | undefined;
  if (service.startsWith('s3')) xml = error;
  else if (service === 'ec2') xml = `<Response><Errors>${error}</Errors></Response>`;
  else if (isQuery || ['route53', 'cloudfront'].includes(service)) xml = `<ErrorResponse>${error}</ErrorResponse>`;
  const body = Buffer.from(xml ?? JSON.stringify({ __type: code, message: text }));
  const type = xml ? 'text/xml' : 'application/json';
  return { headers: ['Content-Type', type, 'Content-Length', String(body.length), 'X-Amzn-ErrorType', code], body };
}

export function errorResponse({ code, message, status }: SigningError, sent: string[]): WholeResponse {
  const text = `Cooper, the proxy of this sandbox, did not sign this request. ${message}`;
  const { headers, body } = errorContent(sent, code, text);
  return { status, text: undefined, headers: [...headers, 'X-Cooper-Reason', 'signature'], body, trailers: [] };
}
