import { fingerprint } from '../src/protocol/fingerprint.ts';
import { matchesHost } from '../src/protocol/host-name.ts';
import type { Providers } from '../src/protocol/link.ts';
import { pathReadings } from '../src/protocol/path.ts';
import type { Barrel } from './barrel.ts';
import type { Link } from './link.ts';
import type { Target } from './target.ts';

const HEADERS = new Set(['authorization', 'x-api-key', 'api-key', 'x-goog-api-key']);
const QUERY_FIELDS = ['key', '$key', 'api_key', 'access_token', 'oauth_token'];
const LOGIN_FIELDS = ['code', 'device_code', 'refresh_token', 'subject_token', 'assertion', 'code_verifier'];
const ISSUED_FIELDS = ['access_token', 'refresh_token', 'id_token', 'token', 'raw_key'];

/**
 * Tells the user's credentials from anyone else's. An allowed provider would otherwise take an upload to an
 * attacker's account. A token that a provider issues in exchange for the user's own is the user's too.
 */
export class Credentials {
  #providers: Providers = { hosts: [], tokenEndpoints: [], known: [], signedIn: [] };
  #known = new Set<string>();
  /** Issued here, and perhaps not yet in the host's list. */
  readonly #issued = new Set<string>();

  constructor(private readonly link: Link) {}

  use(providers: Providers): void {
    this.#providers = providers;
    this.#known = new Set(providers.known);
    for (const print of providers.known) this.#issued.delete(print);
  }

  issuesTokens({ host, path }: Target): boolean {
    const endpoints = this.#providers.tokenEndpoints.filter((endpoint) => endpoint.startsWith(host));
    return endpoints.length > 0 && pathReadings(path).some((reading) => endpoints.includes(host + reading));
  }

  /** Fingerprints of the request's credentials that are not the user's. `login` is the body at a token endpoint. */
  foreign(barrel: Barrel, target: Target, headers: string[], login?: string): string[] {
    const presented = [...inHeaders(headers), ...inFields(target.query, QUERY_FIELDS)];
    // With no credential yet, no agent has run, so the first login can only be the user's doing.
    if (login && this.#providers.signedIn.includes(barrel.tool)) presented.push(...inFields(login, LOGIN_FIELDS));
    const unknown = presented.filter((value) => !barrel.secrets.some((secret) => secret.placeholder === value));
    if (unknown.length === 0) return [];
    const hosts = [...this.#providers.hosts, ...barrel.secrets.flatMap((secret) => secret.hosts)];
    if (!hosts.some((pattern) => matchesHost(pattern, target.host))) return [];
    return unknown.map(fingerprint).filter((print) => !this.#known.has(print) && !this.#issued.has(print));
  }

  learn(barrel: Barrel, answer: string): void {
    const fingerprints = inFields(answer, ISSUED_FIELDS).map(fingerprint);
    for (const print of fingerprints) this.#issued.add(print);
    if (fingerprints.length > 0) this.link.send({ type: 'issued', tool: barrel.tool, fingerprints });
  }
}

function inHeaders(headers: string[]): string[] {
  const found: string[] = [];
  for (let at = 0; at < headers.length; at += 2) {
    if (!HEADERS.has(headers[at]!.toLowerCase())) continue;
    const value = headers[at + 1]!;
    if (!/^basic /i.test(value)) found.push(value.replace(/^(bearer|token)( +|$)/i, ''));
    else {
      // Git puts a token in either half, beside a user name or a filler word.
      const [user = '', ...rest] = Buffer.from(value.slice(6), 'base64').toString('latin1').split(':');
      const password = rest.join(':').replace(/^x-oauth-basic$/, '');
      found.push(password, !password || user.length >= 32 ? user : '');
    }
  }
  return found.filter(Boolean);
}

/** Reads JSON and form encoding alike, and every repeat of a field, whatever the content type claims. */
function inFields(text: string, names: string[]): string[] {
  if (!text) return [];
  const pairs = [...new URLSearchParams(text)];
  for (const [, key, value] of text.matchAll(/("(?:[^"\\]|\\.){1,100}")\s*:\s*("(?:[^"\\]|\\.)*")/g)) {
    try {
      pairs.push([JSON.parse(key!) as string, JSON.parse(value!) as string]);
    } catch {
      // Not a JSON string after all.
    }
  }
  return pairs.filter(([name, value]) => value && names.includes(name.toLowerCase())).map(([, value]) => value);
}
