import { matchesHost } from '../src/policy/host-name.ts';
import type { Secret } from '../src/protocol/link.ts';
import type { Target } from './target.ts';

/** Text to take out of an answer, and a stand-in of the same length. */
export interface Swap {
  real: string;
  bytes: Buffer;
  standIn: string;
}

const FITS_A_HEADER = /^[\t -~\x80-\xff]+$/;
const BASIC = /^basic +([A-Za-z0-9+/]+=*)$/i;

const swap = (real: string, standIn = ''): Swap => ({
  real,
  bytes: Buffer.from(real, 'latin1'),
  standIn: standIn.length === real.length ? standIn : '*'.repeat(real.length),
});

const known = new WeakMap<Secret, Swap[]>();

/** An echo may also come back inside a URL or a JSON string. None for a value that cannot go in a header. */
function swapsOf(secret: Secret): Swap[] {
  let swaps = known.get(secret);
  if (!swaps) {
    const { value, placeholder } = secret;
    const json = JSON.stringify(value).slice(1, -1);
    const forms = FITS_A_HEADER.test(value)
      ? [value, encodeURIComponent(value), json, json.replaceAll('/', '\\/')]
      : [];
    swaps = [...new Set(forms)].map((form) => swap(form, form === value ? placeholder : ''));
    known.set(secret, swaps);
  }
  return swaps;
}

export function secretsFor(secrets: Secret[], { scheme, host }: Target): Secret[] {
  if (scheme !== 'https' || secrets.length === 0) return [];
  return secrets.filter((secret) => secret.hosts.some((pattern) => matchesHost(pattern, host)) && swapsOf(secret)[0]);
}

function reveal(text: string, secrets: Secret[]): string {
  for (const { placeholder, value } of secrets)
    if (text.includes(placeholder)) text = text.replaceAll(placeholder, () => value);
  return text;
}

/** Puts the real values into `headers`, in place, and returns what must not come back. */
export function injectSecrets(headers: string[], secrets: Secret[]): Swap[] {
  const swaps: Swap[] = [];
  for (const secret of secrets) swaps.push(...swapsOf(secret));
  for (let at = 1; at < headers.length; at += 2) {
    const basic = BASIC.exec(headers[at]!)?.[1];
    if (!basic) headers[at] = reveal(headers[at]!, secrets);
    else {
      const plain = Buffer.from(basic, 'base64').toString('latin1');
      const revealed = reveal(plain, secrets);
      if (revealed === plain) continue;
      const encoded = Buffer.from(revealed, 'latin1').toString('base64');
      headers[at] = `Basic ${encoded}`;
      swaps.push(swap(encoded, basic));
    }
  }
  return swaps;
}
