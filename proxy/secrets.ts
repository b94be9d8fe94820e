import { matchesHost, originKey } from '../src/policy/host-name.ts';
import type { Secret } from '../src/protocol/link.ts';
import { toHandles } from '../src/protocol/login.ts';
import type { Target } from './target.ts';

/** Text to remove from a response, and a replacement of the same length. */
export interface Redaction {
  real: string;
  bytes: Buffer;
  replacement: string;
}

const FITS_A_HEADER = /^[\t -~\x80-\xff]+$/;
const BASIC = /^basic +([A-Za-z0-9+/]+=*)$/i;

const redaction = (real: string, replacement = ''): Redaction => ({
  real,
  bytes: Buffer.from(real, 'latin1'),
  replacement: replacement.length === real.length ? replacement : '*'.repeat(real.length),
});

const cache = new WeakMap<Secret, Redaction[]>();

/** A response may also echo a secret URL-encoded or JSON-escaped. Empty for a value that cannot go in a header. */
export function redactionsOf(secret: Secret): Redaction[] {
  let redactions = cache.get(secret);
  if (!redactions) {
    const { value, placeholder } = secret;
    const json = JSON.stringify(value).slice(1, -1);
    const forms = FITS_A_HEADER.test(value)
      ? [value, encodeURIComponent(value), json, json.replaceAll('/', '\\/')]
      : [];
    redactions = [...new Set(forms)].map((form) => redaction(form, form === value ? placeholder : ''));
    cache.set(secret, redactions);
  }
  return redactions;
}

export const goesTo = ({ hosts, origins }: Secret, target: Target): boolean =>
  origins?.includes(originKey(target)) ??
  (target.scheme === 'https' && hosts.some((pattern) => matchesHost(pattern, target.host)));

export function secretsFor(secrets: Secret[], target: Target): Secret[] {
  return secrets.filter((secret) => goesTo(secret, target) && redactionsOf(secret)[0]);
}

export function carries(headers: string[], placeholder: string): boolean {
  for (let at = 1; at < headers.length; at += 2) {
    const basic = BASIC.exec(headers[at]!)?.[1];
    if ((basic ? Buffer.from(basic, 'base64').toString('latin1') : headers[at]!).includes(placeholder)) return true;
  }
  return false;
}

function substitute(text: string, secrets: Secret[]): string {
  for (const { placeholder, value } of secrets)
    if (text.includes(placeholder)) text = toHandles(text).replaceAll(placeholder, () => value);
  return text;
}

/** Puts the real values into `headers`, in place, and returns what to redact from the response. */
export function injectSecrets(headers: string[], secrets: Secret[]): Redaction[] {
  const redactions: Redaction[] = [];
  for (const secret of secrets) redactions.push(...redactionsOf(secret));
  for (let at = 1; at < headers.length; at += 2) {
    const basic = BASIC.exec(headers[at]!)?.[1];
    if (!basic) headers[at] = substitute(headers[at]!, secrets);
    else {
      const plain = Buffer.from(basic, 'base64').toString('latin1');
      const substituted = substitute(plain, secrets);
      if (substituted === plain) continue;
      const encoded = Buffer.from(substituted, 'latin1').toString('base64');
      headers[at] = `Basic ${encoded}`;
      redactions.push(redaction(encoded, basic));
    }
  }
  return redactions;
}
