/** What a barrel is told when its request does not go through. The reader is an agent, so each says what to do next. */
import { STATUS_CODES } from 'node:http';
import type { Reason } from '../src/protocol/link.ts';
import { printable } from '../src/text/printable.ts';
import type { Reply } from './message.ts';

const ASK =
  'If you need it, tell the user: they can allow it in the Cooper panel or with a rule. Do not work around it.';

const EXPLANATIONS: Partial<Record<Reason, string>> = {
  denied: `The user denied this request. ${ASK}`,
  timeout: `Nobody answered in time, so this request was denied. ${ASK}`,
  grant: `The user denied this host for a while. ${ASK}`,
  locked: 'The user has locked all traffic. They can allow it again with `cooper unlock`.',
  shutdown: 'Cooper is stopping. The user can allow this request once it runs again.',
  limit: 'A limit was reached. Try again when the user has allowed or denied what is waiting.',
  address: 'This address is off limits. The user can allow a private one by naming its host in their configuration.',
  malformed: 'The request is malformed.',
  misdirected: 'The request is inconsistent.',
};

export const statusFor = (reason: Reason): number =>
  reason === 'malformed' ? 400 : reason === 'misdirected' ? 421 : 403;

function page(reason: string, text: string): { headers: string[]; body: Buffer } {
  const body = Buffer.from(`${printable(text)}\n`);
  const headers = ['Content-Type', 'text/plain; charset=utf-8', 'Content-Length', String(body.length)];
  return { headers: [...headers, 'X-Cooper-Reason', reason], body };
}

function refusalPage(reason: Reason, detail = ''): ReturnType<typeof page> {
  const explanation = EXPLANATIONS[reason] ?? `A rule denies this request. ${ASK}`;
  return page(reason, `Blocked by Cooper, the proxy of this sandbox. ${explanation} ${detail}`.trimEnd());
}

function send(reply: Reply, status: number, { headers, body }: ReturnType<typeof page>): void {
  reply.head(status, undefined, headers);
  reply.write(body);
  reply.end();
}

export function refuse(reply: Reply, reason: Reason, detail?: string): void {
  send(reply, statusFor(reason), refusalPage(reason, detail));
}

const failurePage = (cause: string): ReturnType<typeof page> =>
  page('upstream', `Cooper allowed this request, but could not complete it: ${cause}`);

export function reportFailure(reply: Reply, cause: string): void {
  send(reply, 502, failurePage(cause));
}

function raw(status: number, { headers, body }: ReturnType<typeof page>): string {
  const lines = headers.map((text, at) => (at % 2 ? `${text}\r\n` : `${text}: `)).join('');
  return `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${lines}Connection: close\r\n\r\n${body}`;
}

/** For a socket that has no HTTP server behind it. */
export const rawRefusal = (reason: Reason, detail?: string, status = statusFor(reason)): string =>
  raw(status, refusalPage(reason, detail));

export const rawFailure = (cause: string): string => raw(502, failurePage(cause));
