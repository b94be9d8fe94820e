import { visit } from 'jsonc-parser';
import { randomUUID } from 'node:crypto';
import { fingerprint } from '../src/text/fingerprint.ts';
import { matchesHost } from '../src/policy/host-name.ts';
import type { Providers } from '../src/protocol/link.ts';
import { toHandles } from '../src/protocol/login.ts';
import { matchesEndpoint } from '../src/policy/endpoint.ts';
import { pathVariants } from '../src/policy/path.ts';
import { AWS_QUERY_FIELDS, isAwsPlaceholder, keyIdOf } from './aws/key-id.ts';
import type { Barrel } from './barrel.ts';
import type { Link } from './link.ts';
import type { Target } from './target.ts';

const HEADERS = new Set(['authorization', 'x-api-key', 'api-key', 'x-goog-api-key']);
const QUERY_FIELDS = ['key', '$key', 'api_key', 'access_token', 'oauth_token', ...AWS_QUERY_FIELDS];
const LOGIN_FIELDS = [
  'code',
  'device_code',
  'refresh_token',
  'subject_token',
  'assertion',
  'code_verifier',
  'password',
];
const ISSUED_FIELDS = ['access_token', 'refresh_token', 'id_token', 'token', 'raw_key'];

/**
 * Tells the user's credentials from anyone else's. An allowed provider would otherwise take an upload to an
 * attacker's account. A token that a provider issues in exchange for the user's own is the user's too.
 */
export class Credentials {
  #providers: Providers = { hosts: [], tokenEndpoints: [], known: [], signedIn: [] };
  #known = new Set<string>();
  #tokenPaths = new Map<string, string[]>();
  /** Tokens seen in responses, which the host's list may not have yet. */
  readonly #issued = new Set<string>();

  constructor(private readonly link: Link) {}

  configure(providers: Providers): void {
    this.#providers = providers;
    this.#known = new Set(providers.known);
    this.#tokenPaths = new Map();
    for (const endpoint of providers.tokenEndpoints) {
      const host = endpoint.split('/', 1)[0]!;
      this.#tokenPaths.set(host, [...(this.#tokenPaths.get(host) ?? []), endpoint.slice(host.length)]);
    }
    for (const hash of providers.known) this.#issued.delete(hash);
  }

  issuesTokens({ host, path }: Target): boolean {
    const paths = this.#tokenPaths.get(host);
    return paths !== undefined && pathVariants(path).some((variant) => paths.includes(variant));
  }

  /** Whether the response may hold a new token. */
  mayIssueTokens(target: Target): boolean {
    return this.issuesTokens(target) || !!this.#providers.derivedEndpoints?.some((one) => matchesEndpoint(one, target));
  }

  /**
   * Fingerprints of the request's credentials that are not the user's. `login` is the body at a token endpoint, or
   * null if that cannot be read.
   */
  foreignFingerprints(barrel: Barrel, target: Target, headers: string[], login?: string | null): string[] {
    const presented = [...inHeaders(headers), ...inForm(target.query, QUERY_FIELDS)];
    // With no credential yet, no agent has run, so only the user can have started the first login.
    if (login !== undefined && this.#providers.signedIn.includes(barrel.tool)) {
      presented.push(...inLogin(login), ...inForm(target.query, LOGIN_FIELDS));
    }
    const unknown = presented
      .map(toHandles)
      .filter((value) => !barrel.secrets.some((secret) => secret.placeholder === value));
    if (unknown.length === 0 || !this.#isProviderHost(barrel, target.host)) return [];
    return unknown
      .map(keyIdOf)
      .filter((id) => !isAwsPlaceholder(id))
      .map(fingerprint)
      .filter((hash) => !this.#known.has(hash) && !this.#issued.has(hash));
  }

  #isProviderHost(barrel: Barrel, host: string): boolean {
    const matches = (pattern: string): boolean => matchesHost(pattern, host);
    return barrel.secrets.some(({ hosts }) => hosts.some(matches)) || this.#providers.hosts.some(matches);
  }

  /** Records the tokens in the body of a successful response from a token endpoint. */
  recordIssuedTokens(barrel: Barrel, body: string): void {
    const fingerprints = (inJson(body, ISSUED_FIELDS) ?? inForm(body, ISSUED_FIELDS)).map(fingerprint);
    for (const hash of fingerprints) this.#issued.add(hash);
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

/** Every value of these fields in a form or a query. Some servers also split at a semicolon. */
function inForm(text: string, names: string[]): string[] {
  const pairs = text ? [...new URLSearchParams(text.replaceAll(';', '&'))] : [];
  return pairs.filter(([name, value]) => value && isOneOf(name, names)).map(([, value]) => value);
}

/** The same at any depth of JSON. Undefined if the text is not JSON. */
function inJson(text: string, names: string[]): string[] | undefined {
  const found: string[] = [];
  try {
    JSON.parse(text);
    visit(text, {
      onLiteralValue(value: unknown, _offset, _length, _line, _column, path) {
        const name = path().findLast((step) => typeof step === 'string');
        if (value && typeof value === 'string' && isOneOf(name ?? '', names)) found.push(value);
      },
    });
    return found;
  } catch {
    // Not JSON: the caller reads it as a form, or treats it as a foreign credential.
    return undefined;
  }
}

/** Upper case first, since Go's JSON reader takes the Kelvin sign for a k and the long s for an s. */
const isOneOf = (name: string, names: string[]): boolean => names.includes(name.toUpperCase().toLowerCase());

/** The body is read as JSON and as a form, whatever its type claims. Any other body counts as a foreign credential. */
function inLogin(body: string | null): string[] {
  const json = body === null ? undefined : inJson(body, LOGIN_FIELDS);
  if (body === null || (!json && /[^!-~]/.test(body))) return [randomUUID()];
  return [...(json ?? []), ...inForm(body, LOGIN_FIELDS)];
}
