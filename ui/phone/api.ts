/** The page's requests to Cooper. */
import type { PhoneRequest, PhoneResult } from '../../src/control/phone.ts';

/** Unlike a cookie, storage belongs to one origin, its port included. */
const TOKEN_KEY = 'cooper-token';

/** Cooper itself said no. Any other failure means that it was not reached. */
export class Refused extends Error {
  constructor(
    message: string,
    readonly status: number,
    readonly code?: string,
  ) {
    super(message);
  }
}

export const isPaired = (): boolean => localStorage.getItem(TOKEN_KEY) !== null;

async function post(path: string, body: object, headers: object, signal?: AbortSignal): Promise<unknown> {
  const response = await fetch(path, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body: JSON.stringify(body),
    signal,
  });
  const { result, error, code } = await response.json();
  if (response.ok) return result;
  // A tunnel may answer in Cooper's place.
  throw typeof error === 'string' ? new Refused(error, response.status, code) : new Error(response.statusText);
}

export async function pair(code: string, name: string): Promise<void> {
  const { token } = (await post('/pair', { code, name }, {})) as { token: string };
  localStorage.setItem(TOKEN_KEY, token);
}

export async function ask<R extends PhoneRequest>(request: R, signal?: AbortSignal): Promise<PhoneResult<R['type']>> {
  const token = localStorage.getItem(TOKEN_KEY);
  try {
    return (await post('/api', request, { authorization: `Bearer ${token}` }, signal)) as PhoneResult<R['type']>;
  } catch (error) {
    if (error instanceof Refused && error.status === 401) {
      // Another tab may have paired anew.
      if (localStorage.getItem(TOKEN_KEY) === token) localStorage.removeItem(TOKEN_KEY);
      // This also drops all that a revoked device was showing.
      location.reload();
    }
    throw error;
  }
}

export const describeFailure = (error: unknown): string =>
  error instanceof Refused ? error.message : 'Cooper did not respond, so this may not have been done.';
