import { matchesHost } from '../src/protocol/host-name.ts';
import type { Secret } from '../src/protocol/link.ts';
import type { Target } from './target.ts';

/** Text to take out of an answer, and a stand-in of the same length. */
export interface Swap {
  real: string;
  standIn: string;
}

const FITS_A_HEADER = /^[\t -~\x80-\xff]+$/;

export function secretsFor(secrets: Secret[], target: Target): Secret[] {
  if (target.scheme !== 'https' || secrets.length === 0) return [];
  return secrets.filter(
    ({ hosts, value }) => hosts.some((pattern) => matchesHost(pattern, target.host)) && FITS_A_HEADER.test(value),
  );
}

const swap = (real: string, standIn: string): Swap => ({
  real,
  standIn: standIn.length === real.length ? standIn : '*'.repeat(real.length),
});

/** Puts the real values into `headers`, in place, and returns what must not come back. */
export function injectSecrets(headers: string[], secrets: Secret[]): Swap[] {
  const swaps = secrets.map((secret) => swap(secret.value, secret.placeholder));
  const reveal = (text: string): string =>
    secrets.reduce(
      (result, { placeholder, value }) =>
        result.includes(placeholder) ? result.split(placeholder).join(value) : result,
      text,
    );
  for (let at = 1; at < headers.length; at += 2) {
    const value = headers[at]!;
    const basic = /^basic +([A-Za-z0-9+/]+=*)$/i.exec(value)?.[1];
    if (!basic) headers[at] = reveal(value);
    else {
      const plain = Buffer.from(basic, 'base64').toString('latin1');
      if (reveal(plain) === plain) continue;
      const encoded = Buffer.from(reveal(plain), 'latin1').toString('base64');
      headers[at] = `Basic ${encoded}`;
      swaps.push(swap(encoded, basic));
    }
  }
  // An echo may come back inside a URL or a JSON string.
  for (const { value } of secrets) {
    if (/^[\w.-]*$/.test(value)) continue;
    const json = JSON.stringify(value).slice(1, -1);
    for (const form of new Set([encodeURIComponent(value), json, json.replaceAll('/', '\\/')])) {
      if (form !== value) swaps.push(swap(form, ''));
    }
  }
  return swaps;
}
