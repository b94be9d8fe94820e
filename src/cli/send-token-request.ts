/** The process that `sendTokenRequest` starts. The request is on stdin, where no other process can see it. */
import { json } from 'node:stream/consumers';
import { writeAtomically } from '../files/atomic.ts';
import { SEND_LIMIT_MS, type TokenRequest } from '../logins/send.ts';
import type { TokenResponse } from '../protocol/token-call.ts';
import { fetchBytes } from '../tools/fetch-text.ts';

export async function run(): Promise<void> {
  // A logout from the desktop, or a shut-down, sends these to every process.
  for (const signal of ['SIGHUP', 'SIGINT', 'SIGTERM']) process.on(signal, () => {});
  const { url, headers, body, upstream, responseFile } = (await json(process.stdin)) as TokenRequest;
  const fetched = await fetchBytes(url, upstream, Object.fromEntries(headers), { body, timeLimitMs: SEND_LIMIT_MS });
  const response: TokenResponse = {
    status: fetched.status,
    headers: ['content-type', 'retry-after'].flatMap((name) => {
      const value = fetched.headers.get(name);
      return value ? [[name, value] as [string, string]] : [];
    }),
    body: fetched.body.toString(),
  };
  try {
    if (responseFile) writeAtomically(responseFile, JSON.stringify(response));
  } finally {
    process.stdout.write(JSON.stringify(response));
  }
}
