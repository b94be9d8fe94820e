import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { classifyAddress, inSubnet, subnetsOverlap } from '../../../src/policy/address.ts';
import { bypassesProxy } from '../../../src/streams/company-proxy.ts';
import * as names from '../../../src/policy/host-name.ts';
import { forAll, textOf } from './seeded.ts';

const { matchesHost, normalizeHost, normalizeHostPattern, parseAuthority, patternsFor } = names;

describe('G4: host names', () => {
  test.each([
    ['EXAMPLE.com.', 'example.com'],
    ['bücher.example', 'xn--bcher-kva.example'],
    ['ｅxample。com', 'example.com'],
    ['0xcb.0.0161.1', '203.0.113.1'],
    ['3405803777', '203.0.113.1'],
    ['[::ffff:203.0.113.1]', '203.0.113.1'],
    ['[2001:DB8:0:0::1]', '2001:db8::1'],
  ])('%s is %s', (text, host) => expect(normalizeHost(text)).toBe(host));

  test.each([
    '',
    '.',
    'a..b',
    'a.com..',
    'me@a.com',
    'a.com/b',
    'a.com\\b',
    'a%2ecom',
    'a\t.com',
    'a.com#',
    '[::1%lo]',
  ])('%j is no host', (text) => expect(normalizeHost(text)).toBeUndefined());

  test.each(['a.com:0', 'a.com:65536', 'a.com:', 'a.com:1:2', 'a.com', '[a.com]:80'])('%s is no target', (text) =>
    expect(parseAuthority(text)).toBeUndefined(),
  );

  test('normalising is final, and a URL parser reads the same host from the result', () => {
    const pieces = textOf('a', 'B', '.', '-', '1', '0x', 'ü', '。', ':', '[', ']', 'xn--', '\u00ad', '@', '::ffff:');
    forAll(fc.oneof(pieces, fc.domain(), fc.ipV4Extended(), fc.ipV6(), fc.string({ unit: 'binary' })), (text) => {
      const host = normalizeHost(text);
      if (host === undefined) return;
      expect(normalizeHost(host)).toBe(host);
      expect(new URL(`http://${names.bracketed(host)}`).hostname).toBe(names.bracketed(host));
    });
  });

  test('patterns match whole labels', () => {
    const hosts = ['example.com', 'a.example.com', 'notexample.com', 'example.com.evil.net'];
    const matched = (pattern) => hosts.filter((host) => matchesHost(normalizeHostPattern(pattern), host));
    expect(matched('Example.com')).toEqual(['example.com']);
    expect(matched('.example.com')).toEqual(['example.com', 'a.example.com']);
    expect(matched('*.example.com')).toEqual(['a.example.com']);
    expect(['*', '*.113.1', 'a.*.com'].map(normalizeHostPattern)).toEqual([undefined, undefined, undefined]);
  });

  test('the index of patterns agrees with matching', () => {
    const host = fc.array(fc.constantFrom('a', 'b', 'ab'), { minLength: 1, maxLength: 4 }).map((all) => all.join('.'));
    forAll(fc.constantFrom('', '.', '*.'), host, host, (prefix, name, other) => {
      expect(patternsFor(other).includes(prefix + name)).toBe(matchesHost(prefix + name, other));
    });
  });
});

describe('G6: addresses', () => {
  const reaches = {
    forbidden:
      '127.0.0.1 ::1 0.0.0.0 :: 169.254.169.254 fe80::1 224.0.0.1 ff02::1 255.255.255.255 fd00:ec2::254 10.99.0.2 x',
    private: '10.0.0.1 172.16.0.1 192.168.1.1 100.64.0.1 198.18.0.1 fd12::1',
    public: '1.1.1.1 203.0.113.1 2606:4700::1',
  };
  test.each(Object.entries(reaches))('%s', (reach, addresses) => {
    for (const one of addresses.split(' ')) expect(classifyAddress(one, ['10.99.0.0/29']), one).toBe(reach);
  });

  test('an IPv4 address inside an IPv6 one is judged as itself', () => {
    const first = fc.constantFrom(0, 10, 127, 169, 192, 224, 8);
    forAll(first, fc.constantFrom(0, 168, 254), fc.nat(255), fc.nat(255), (a, b, c, d) => {
      const hex = `${(a * 256 + b).toString(16)}:${(c * 256 + d).toString(16)}`;
      for (const wrapped of [`::ffff:${hex}`, `64:ff9b::${hex}`, `2002:${hex}::1`]) {
        expect(classifyAddress(wrapped, [])).toBe(classifyAddress(`${a}.${b}.${c}.${d}`, []));
      }
    });
  });

  test('subnets', () => {
    expect(['10.0.0.7', '::ffff:10.0.0.7', '10.0.0.8', ''].map((one) => inSubnet(one, '10.0.0.0/29'))).toEqual([
      true,
      true,
      false,
      false,
    ]);
    expect(inSubnet('10.0.0.1', 'ten/8')).toBe(false);
    expect([subnetsOverlap('10.1.0.0/29', '10.0.0.0/8'), subnetsOverlap('10.0.0.0/29', '10.0.0.8/29')]).toEqual([
      true,
      false,
    ]);
  });
});

test.each([
  ['*', 'a.com', true],
  ['corp.com', 'git.corp.com', true],
  ['.corp.com', 'corp.com', true],
  ['corp.com', 'notcorp.com', false],
  ['corp.com:8443', 'corp.com', false],
  ['10.0.0.0/8', '10.1.2.3', true],
  ['10.0.0.0/8', 'corp.com', false],
  ['2001:db8::1', '2001:db8::1', true],
])('NO_PROXY=%s for %s: %s', (entry, host, bypassed) => {
  expect(bypassesProxy([entry], { host, port: 443 })).toBe(bypassed);
});
