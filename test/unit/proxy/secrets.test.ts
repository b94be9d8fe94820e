import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { Credentials } from '../../../proxy/credentials.ts';
import { Scrubber } from '../../../proxy/scrubber.ts';
import { injectSecrets, secretsFor } from '../../../proxy/secrets.ts';
import { fingerprint } from '../../../src/text/fingerprint.ts';
import { looksLikeKey, maskHeaders, maskUrl } from '../../../src/text/masking.ts';
import { printable, printableJson } from '../../../src/text/printable.ts';
import { splitAt, splitPoints, forAll, textOf } from './seeded.ts';

const basic = (pair) => `Basic ${btoa(pair)}`;
const secret = { placeholder: 'key-stand-in-1', value: 'key-real-value', hosts: ['api.a.com'] };

describe('G16: secrets', () => {
  test('a secret is for its own hosts, over TLS, and cannot add a header', () => {
    const count = (scheme, host, one = secret) => secretsFor([one], { scheme, host }).length;
    expect([count('https', 'api.a.com'), count('http', 'api.a.com'), count('https', 'a.com')]).toEqual([1, 0, 0]);
    expect(count('https', 'api.a.com', { ...secret, value: 'a\r\nHost: b' })).toBe(0);
  });

  test('C19: each placeholder becomes its own secret, and every form of it is taken out again', () => {
    const other = { ...secret, placeholder: 'key-stand-in-2', value: 'pa$$/w"rd+$&' };
    const headers = ['X-Key', secret.placeholder, 'Authorization', basic(`git:${other.placeholder}`)];
    const scrubber = new Scrubber(injectSecrets(headers, [secret, other]));
    expect(headers).toEqual(['X-Key', secret.value, 'Authorization', basic(`git:${other.value}`)]);
    for (const form of [headers[1], headers[3], encodeURIComponent(other.value), JSON.stringify(other.value)]) {
      expect(scrubber.text(form)).not.toBe(form);
      expect(scrubber.text(form)).toHaveLength(form.length);
    }
  });

  const scrub = (text, places) => {
    const redactions = [
      ['abcabd-1', 'abcXXXXX'],
      ['bd-1bd-2', 'YYYYYYYY'],
    ].map(([real, replacement]) => ({ real, replacement, bytes: Buffer.from(real) }));
    const [scrubber, bytes] = [new Scrubber(redactions), Buffer.from(text)];
    const output = Buffer.concat([...splitAt(bytes, places).map((piece) => scrubber.push(piece)), scrubber.flush()]);
    expect(String(bytes)).toBe(text);
    return String(output);
  };

  test('no split lets a secret through, and other text is untouched', () => {
    forAll(textOf('abcabd-1', 'bd-1bd-2', 'abc', 'abd', '-1', 'a', ' '), splitPoints, (text, places) => {
      const output = scrub(text, places);
      expect(output).not.toMatch(/abcabd-1|bd-1bd-2/);
      expect(output).toHaveLength(text.length);
      if (!/abcabd-1|bd-1bd-2/.test(text)) expect(output).toBe(text);
    });
  });

  test('an event is not held back', () => {
    const scrubber = new Scrubber(injectSecrets([], [secret]));
    for (const event of ['data: 1\n\n', 'ends in ke']) expect(String(scrubber.push(Buffer.from(event)))).toBe(event);
  });
});

describe('G17: whose credential', () => {
  const barrel = { tool: 'claude', secrets: [secret] };
  const make = (signedIn = ['claude']) => {
    const credentials = new Credentials({ send() {} });
    credentials.configure({ hosts: ['login.a.com'], tokenEndpoints: [], known: [fingerprint('mine')], signedIn });
    return credentials;
  };
  const foreignFingerprints = ({ headers = [], query = '', host = 'api.a.com', login }, credentials = make()) =>
    credentials.foreignFingerprints(barrel, { host, query }, headers, login).length;

  test.each([
    (key) => ({ headers: ['X-Api-Key', key] }),
    (key) => ({ headers: ['x-api-key', secret.placeholder, 'Authorization', `bearer ${key}`] }),
    (key) => ({ headers: ['Authorization', basic(`git:${key}`)] }),
    (key) => ({ headers: ['Authorization', basic(`${key}:x-oauth-basic`)] }),
    (key) => ({ query: `?key=mine&%6bey=${key}` }),
    (key) => ({ login: `grant_type=refresh_token&refresh_token=${key}` }),
    (key) => ({ login: '', query: `?code=${key}` }),
    (key) => ({ login: `{"a":[" ",": "],"c\\u006fde":"${key}","code":"mine"}` }),
  ])('%s', (request) => {
    expect(['mine', secret.placeholder, 'theirs'].map((key) => foreignFingerprints(request(key)))).toEqual([0, 0, 1]);
    expect(foreignFingerprints({ ...request('theirs'), host: 'no-provider.com' })).toBe(0);
  });

  test('a login that cannot be read is foreign, except the first', () => {
    for (const login of [null, '--part\r\nContent-Disposition: form-data; name="code"\r\n\r\ntheirs']) {
      expect([foreignFingerprints({ login }), foreignFingerprints({ login }, make([]))]).toEqual([1, 0]);
    }
  });

  test('an issued token is the user’s, but not text that the response only quotes', () => {
    const credentials = make();
    credentials.recordIssuedTokens(barrel, '{"access_token":"fresh","scope":"&access_token=theirs&"}');
    expect(['fresh', 'theirs'].map((key) => foreignFingerprints({ headers: ['x-api-key', key] }, credentials))).toEqual(
      [0, 1],
    );
  });
});

describe('masking', () => {
  test('a credential header keeps only its scheme and length', () => {
    const name = fc.constantFrom(
      'Authorization',
      'cookie',
      'Set-Cookie',
      'X-Api-Key',
      'X-Amz-Security-Token',
      'apikey',
    );
    forAll(name, fc.stringMatching(/^[a-z]{12,40}$/), (header, value) => {
      expect(maskHeaders([header, `Bearer ${value}`, 'Accept', '*/*'])).toEqual([
        [header, `Bearer •••• (${value.length} characters)`],
        ['Accept', '*/*'],
      ]);
    });
  });

  test('a URL loses its keys and keeps the rest', () => {
    const key = `ghp_${'a'.repeat(36)}`;
    expect(maskUrl(`https://a.com/${key}?q=cats&access_token=x&author=me`)).toBe(
      'https://a.com/***?q=cats&access_token=***&author=me',
    );
    expect([looksLikeKey(`x=${key}`), looksLikeKey('/task-management-for-busy-people')]).toEqual([true, false]);
  });

  test('G10: printable text hides nothing, and printable JSON means the same', () => {
    forAll(
      fc.oneof(fc.string({ unit: 'binary' }), textOf('\x1b[2J', '\u202e', '\n', '\x9b', '\u2028', '\ud800', 'a')),
      (text) => {
        for (const shown of [printable(text), printableJson(text)])
          expect(shown).not.toMatch(/[\p{Cc}\p{Cf}\p{Zl}\p{Cs}]/u);
        expect(JSON.parse(printableJson(text))).toBe(text);
      },
    );
  });
});
