import { expect, test } from 'vitest';
import { delayMs, mayBeNodeAgent } from '../../../proxy/handshake-delay.ts';

test.each([
  ['https-proxy-agent', ['Host', 'a:443', 'Proxy-Connection', 'close'], true],
  ['global-agent', ['host', 'a:443'], true],
  ['Yarn', ['user-agent', 'yarn/1.22.22 npm/? node/v22.24.0 linux x64', 'host', 'a:443'], true],
  ['curl', ['Host', 'a:443', 'User-Agent', 'curl/7.88.1', 'Proxy-Connection', 'Keep-Alive'], false],
  ['Python', ['Host', 'a:443'], false],
])('the handshake of %s may be delayed', (_client, headers, expected) => {
  expect(mayBeNodeAgent(headers)).toBe(expected);
});

test.each([
  ['not at all on an idle machine', 1, 0],
  ['briefly while CPUs are free', 4, 4],
  ['briefly where the kernel does not say', 0, 4],
  ['in proportion to an overload', 8, 24],
  ['up to a limit', 900, 150],
])('it is delayed %s', (_when, threads, expected) => {
  expect(delayMs(threads, 4)).toBe(expected);
});
