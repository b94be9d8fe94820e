/**
 * Sends a request that carries a real token, from a process of its own. A provider gives a new refresh token only once,
 * and that process outlives a crash of the supervisor, and stores the response.
 */
import { spawn } from 'node:child_process';
import { text } from 'node:stream/consumers';
import { UserError } from '../errors.ts';
import { tokenResponseSchema, type TokenResponse } from '../protocol/token-call.ts';
import type { Upstream } from '../tools/upstream-options.ts';

export const SEND_LIMIT_MS = 60_000;

export interface TokenRequest {
  url: string;
  headers: [string, string][];
  body: string;
  upstream: Upstream;
  responseFile?: string;
}

export async function sendTokenRequest(request: TokenRequest): Promise<TokenResponse> {
  const args = [...process.execArgv, process.argv[1]!, 'send-token-request'];
  const child = spawn(process.execPath, args, { cwd: '/', detached: true });
  let failure = '';
  child.on('error', (error) => (failure = error.message));
  child.stdin.on('error', (error) => (failure ||= error.message)).end(JSON.stringify(request));
  const [output, errors] = await Promise.all([text(child.stdout), text(child.stderr)]);
  if (!output) throw new UserError(errors.replace(/^cooper: /, '').trim() || failure || 'The request was interrupted.');
  return tokenResponseSchema.parse(JSON.parse(output));
}
