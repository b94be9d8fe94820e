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

/** In the format of the service, since an AWS client shows the message of no other. */
export function errorResponse({ code, message, status }: SigningError, service: string, sent: string[]): WholeResponse {
  const text = `Cooper, the proxy of this sandbox, did not sign this request. ${message}`;
  const escaped = text.replace(/[<>&]/g, (character) => `&#${character.charCodeAt(0)};`);
  const error = `<Error><Code>${code}</Code><Message>${escaped}</Message></Error>`;
  const isQuery = /urlencoded/.test(headerValues(sent, 'content-type').join());
  let xml: string | undefined;
  if (service.startsWith('s3')) xml = error;
  else if (service === 'ec2') xml = `<Response><Errors>${error}</Errors></Response>`;
  else if (isQuery || ['route53', 'cloudfront'].includes(service)) xml = `<ErrorResponse>${error}</ErrorResponse>`;
  const body = Buffer.from(xml ?? JSON.stringify({ __type: code, message: text }));
  const headers = ['Content-Type', xml ? 'text/xml' : 'application/json', 'Content-Length', String(body.length)];
  headers.push('X-Amzn-ErrorType', code, 'X-Cooper-Reason', 'signature');
  return { status, text: undefined, headers, body, trailers: [] };
}
