import fc from 'fast-check';
import { expect, test } from 'vitest';
import { NameTable } from '../../../images/helper/name-table.ts';
import { isBarrelItself } from '../../../proxy/loopback.ts';
import { Policy } from '../../../src/policy/policy.ts';

const barrel = { name: 'one', tool: 'shell', workspace: '/work' };
const policyOf = (...rules) =>
  new Policy(rules.map(([action, host, more], at) => ({ action, host, kind: 'rule', id: `rules[${at}]`, ...more })));
const TUNNEL = { ports: [27017], inspect: false };

test.each([
  ['db.example.com', 'allow', ['allow', 'db.example.com', TUNNEL]],
  ['_mongodb._tcp.db.example.com', 'allow', ['allow', 'db.example.com', TUNNEL]],
  ['_mongodb._tcp.a.example.com', 'allow', ['allow', '.example.com', TUNNEL]],
  ['example.com', 'allow', ['allow', 'example.com', { methods: ['POST'], path: '/a/**' }]],
  ['example.com', 'allow', ['allow', 'example.com', TUNNEL], ['deny', 'example.com', { ports: [22] }]],
  ['_mongodb._tcp.example.com', 'ask', ['allow', '*.example.com', TUNNEL]],
  ['example.com', 'ask', ['allow', 'example.com', { tools: ['claude'] }]],
  ['example.com', 'ask', ['allow', 'example.com'], ['ask', 'example.com']],
  ['a.example.com', 'deny', ['allow', '.example.com'], ['deny', 'a.example.com']],
])('G3: a look-up of %s is %s (%#)', (name, action, ...rules) => {
  expect(policyOf(...rules).decideLookup(barrel, name).action).toBe(action);
});

test('G3: a grant allows a look-up for its own barrel', () => {
  const policy = policyOf();
  policy.grants = [{ id: 'g', action: 'allow', barrel: 'one', host: 'example.com', port: 27017, method: 'CONNECT' }];
  const actionFor = (name) => policy.decideLookup({ ...barrel, name }, 'example.com').action;
  expect(['one', 'two'].map(actionFor)).toEqual(['allow', 'ask']);
});

test('G3: under a rule for one host, no label can carry data', () => {
  const policy = policyOf(['allow', 'db.example.com', TUNNEL]);
  const prefixes = (data) => [
    data,
    `_${data}._tcp`,
    `_mongodb._${data}`,
    `${data}._mongodb._tcp`,
    `_mongodb._tcp.${data}`,
  ];
  const isRefused = (prefix) => policy.decideLookup(barrel, `${prefix}.db.example.com`).action === 'ask';
  fc.assert(
    fc.property(fc.stringMatching(/^[a-z0-9]{0,20}[0-9]$/), (data) => prefixes(data).every(isRefused)),
    { seed: 1 },
  );
});

test('each name has an address of its own, and a full table gives up the one looked up longest ago', () => {
  const table = new NameTable();
  const addresses = Array.from({ length: 256 * 254 }, (_, at) => table.addressOf(`name${at}`));
  expect([new Set(addresses).size, addresses.at(-1)]).toEqual([addresses.length, '28.78.255.254']);
  expect([table.addressOf('name0'), table.addressOf('new')]).toEqual(addresses.slice(0, 2));
  expect(addresses.slice(0, 2).map((address) => table.nameAt(address))).toEqual(['name0', 'new']);
});

test('the barrel itself is its loopback, but not the part that leads to the proxy', () => {
  const own = ['localhost', 'a.b.localhost', '127.0.0.2', '0.0.0.0', '::', '::1'];
  const others = ['notlocalhost', 'localhost.example.com', '127.0.0.1.example.com', '127.77.0.1', '127.79.0.1', '::2'];
  expect([...own, ...others].filter(isBarrelItself)).toEqual(own);
});
