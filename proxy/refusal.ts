/** What a barrel is told when its request does not go through. The reader is an agent, so each says what to do next. */
import { STATUS_CODES } from 'node:http';
import type { Reason } from '../src/protocol/link.ts';
import { printable } from '../src/text/printable.ts';
import { errorContent, serviceOf } from './aws/error.ts';
import type { Reply } from './message.ts';

const ADVICE =
  'If you need it, tell the user: they can allow it in the Cooper panel or with a rule. Do not work around it.';

const EXPLANATIONS: Partial<Record<Reason, string>> = {
  denied: `The user denied this request. ${ADVICE}`,
  timeout: `Nobody approved it in time, so this request was denied. ${ADVICE}`,
  grant: `The user denied this host for a while. ${ADVICE}`,
  profile: "This sandbox's profile does not allow it, and asks no questions. Tell the user what you needed.",
  locked: 'The user has locked all traffic. They can allow it again with `cooper unlock`.',
  shutdown: 'Cooper is stopping. The user can allow this request once it runs again.',
  limit: 'A limit was reached. Try again when the user has allowed or denied what is waiting.',
  address: 'This address is off limits. The user can allow a private one by naming its host in their configuration.',
  malformed: 'The request is malformed.',
  misdirected: 'The request is inconsistent.',
};

export const statusFor = (reason: Reason): number =>
  reason === 'malformed' ? 400 : reason === 'misdirected' ? 421 : 403;

function textResponse(reason: string, text: string): { headers: string[]; body: Buffer } {
  const body = Buffer.from(`${printable(text)}\n`);
  const headers = ['Content-Type', 'text/plain; charset=utf-8', 'Content-Length', String(body.length)];
  return { headers: [...headers, 'X-Cooper-Reason', reason], body };
}

export function refusalText(reason: Reason, detail = ''): string {
  const explanation = EXPLANATIONS[reason] ?? `A rule denies this request. ${ADVICE}`;
  return `Blocked by Cooper, the proxy of this sandbox. ${explanation} ${detail}`.trimEnd();
}

const refusalResponse = (reason: Reason, detail?: string): ReturnType<typeof textResponse> =>
  textResponse(reason, refusalText(reason, detail));

function send(reply: Reply, status: number, { headers, body }: ReturnType<typeof textResponse>): void {
  reply.head(status, undefined, headers);
  reply.write(body);
  reply.end();
}

/** `sent` is the request's headers. */
export function refuse(reply: Reply, reason: Reason, detail?: string, sent: string[] = []): void {
  const plain = refusalResponse(reason, detail);
  if (!serviceOf(sent)) return send(reply, statusFor(reason), plain);
  const { headers, body } = errorContent(sent, 'BlockedByCooper', plain.body.toString().trimEnd());
  send(reply, statusFor(reason), { headers: [...headers, 'X-Cooper-Reason', reason], body });
}

const failureResponse = (cause: string): ReturnType<typeof textResponse> =>
  textResponse('upstream', `Cooper allowed this request, but could not complete it: ${cause}`);

export function reportFailure(reply: Reply, cause: string): void {
  send(reply, 502, failureResponse(cause));
}

function raw(status: number, { headers, body }: ReturnType<typeof textResponse>): string {
  const lines = headers.map((text, at) => (at % 2 ? `${text}\r\n` : `${text}: `)).join('');
  return `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${lines}Connection: close\r\n\r\n${body}`;
}

/** For a socket that has no HTTP server behind it. */
export const rawRefusal = (reason: Reason, detail?: string, status = statusFor(reason)): string =>
  raw(status, refusalResponse(reason, detail));

export const rawFailure = (cause: string): string => raw(502, failureResponse(cause));
