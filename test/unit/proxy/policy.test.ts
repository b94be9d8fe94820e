import fc from 'fast-check';
import { posix } from 'node:path';
import { describe, expect, test } from 'vitest';
import { compileGlob } from '../../../src/policy/glob.ts';
import { matchesHost } from '../../../src/policy/host-name.ts';
import { resolveDots } from '../../../src/policy/path.ts';
import { Policy } from '../../../src/policy/policy.ts';
import { forAll, textOf } from './seeded.ts';

const barrel = { name: 'one', tool: 'claude', workspace: '/work' };
const target = { host: 'a.com', port: 443 };
const policyOf = (...rules) =>
  new Policy(rules.map(([action, more], at) => ({ action, host: 'a.com', kind: 'rule', id: String(at), ...more })));
const decide = (policy, more) => policy.decide({ barrel, ...target, method: 'GET', path: '/', ...more }).action;

describe('G15: paths', () => {
  const allowing = policyOf(['allow', { path: '/pub/**' }]);
  const denying = policyOf(['allow'], ['deny', { path: '/admin/**' }]);

  test.each(['/pub', '/pub/a', '/%70ub/a', '/x/../pub/a', '/pub/@scope%2fname', '/pub//a;v=1'])(
    '%s is in /pub',
    (path) => {
      expect([decide(allowing, { path }), decide(denying, { path })]).toEqual(['allow', 'allow']);
    },
  );

  test.each([
    ...['/pub/../admin', '/pub/%2e%2E/admin', '/pub/..%2fadmin', '/pub/..\\admin', '/pub/..;/admin', '/ADMIN/'],
    ...['/pub/%252e%252e/admin', '/pub/a%2fb%2fc/../..%2fadmin', '//admin', '/admin;x/a', '/%61dmin', '/admin%2fa'],
  ])('%s may be in /admin', (path) => {
    expect([decide(allowing, { path }), decide(denying, { path })]).toEqual(['ask', 'deny']);
  });

  test('however a server reads what is sent, it stays inside what was allowed', () => {
    const segment = fc.constantFrom('pub', 'admin', 'a', '..', '.', '', '%2e%2e', '..;', '%252e%252e', 'a;b');
    const step = fc.tuple(fc.constantFrom('/', '/', '/', '%2f', '\\', '%5c'), segment).map((pair) => pair.join(''));
    const quirks = fc.shuffledSubarray([
      decodeURIComponent,
      decodeURIComponent,
      (path) => path.replaceAll('\\', '/'),
      (path) => path.replace(/;[^/]*/g, ''),
      posix.normalize,
    ]);
    forAll(fc.constantFrom('/pub', '/a'), fc.array(step, { maxLength: 6 }), quirks, (start, steps, server) => {
      const path = start + steps.join('');
      const served = posix.normalize(server.reduce((text, quirk) => quirk(text), resolveDots(path)));
      if (decide(allowing, { path }) === 'allow') expect(served).toMatch(/^\/pub(\/|$)/);
      if (decide(denying, { path }) === 'allow') expect(served).not.toMatch(/^\/admin(\/|$)/);
    });
  });

  test('dots are resolved as a URL parser resolves them', () => {
    forAll(fc.array(fc.constantFrom('a', '.', '..', '%2e', '.%2E', '', '...', 'a.'), { minLength: 1 }), (segments) => {
      const path = `/${segments.join('/')}`;
      expect(resolveDots(path)).toBe(new URL(`http://a.com${path}`).pathname);
    });
  });

  test('a glob agrees with its regular expression', () => {
    const segment = fc.constantFrom('a', 'b', '*', '**', 'a*', '*b', 'a**');
    forAll(fc.array(segment, { minLength: 1, maxLength: 4 }), textOf('a', 'b', '/'), (segments, rest) => {
      const source = segments.map((one) =>
        one === '**' ? '(/.*)?' : `/${one.replace(/\*+/g, (stars) => (stars === '*' ? '[^/]*' : '.*'))}`,
      );
      expect(compileGlob(`/${segments.join('/')}`)(`/${rest}`)).toBe(
        new RegExp(`^${source.join('')}$`).test(`/${rest}`),
      );
    });
  });

  test('many stars against a long path do not explode', () => {
    expect(compileGlob('/**a**a**a**a**a**a**b')(`/${'a'.repeat(60_000)}`)).toBe(false);
  });
});

describe('precedence', () => {
  test('the indexed policy agrees with reading every rule', () => {
    const optional = (...values) => fc.constantFrom(undefined, undefined, ...values);
    const rule = fc.tuple(
      fc.constantFrom('allow', 'ask', 'deny'),
      fc.record({
        host: fc.constantFrom('a.com', '.a.com', '*.a.com', 'x.a.com'),
        ports: optional([443], [8443]),
        methods: optional(['GET'], ['POST']),
        path: optional('/a', '/a/**', '/*/b', '**/b', '/ab*'),
        tools: optional(['claude'], ['codex']),
        workspace: optional('/work', '/other'),
      }),
    );
    const request = fc.record({
      host: fc.constantFrom('a.com', 'x.a.com', 'nota.com'),
      port: fc.constantFrom(443, 8443),
      method: fc.constantFrom('GET', 'POST'),
      path: fc.constantFrom('/', '/a', '/a/b', '/ab', '/c/d/b'),
    });
    forAll(fc.array(rule, { maxLength: 12, size: 'max' }), request, (rules, asked) => {
      const matching = rules.filter(
        ([, { host, ports = [80, 443], methods, path, tools, workspace = '/work' }]) =>
          matchesHost(host, asked.host) &&
          ports.includes(asked.port) &&
          methods?.includes(asked.method) !== false &&
          tools?.includes('claude') !== false &&
          workspace === '/work' &&
          (!path || compileGlob(path)(asked.path)),
      );
      const expected = ['deny', 'ask', 'allow'].find((action) => matching.some(([own]) => own === action)) ?? 'ask';
      expect(decide(policyOf(...rules), asked)).toBe(expected);
    });
  });

  test('a grant covers one barrel, host, port and method, and outranks no restriction', () => {
    const policy = policyOf(['ask', { path: '/ask' }], ['deny', { path: '/deny' }]);
    policy.grants = [{ id: 'g', action: 'allow', barrel: 'one', ...target, method: 'GET' }];
    expect(decide(policy)).toBe('allow');
    const others = [{ barrel: { ...barrel, name: 'two' } }, { host: 'x.a.com' }, { port: 80 }, { method: 'POST' }];
    for (const other of [...others, { path: '/ask' }]) expect(decide(policy, other)).toBe('ask');
    expect(decide(policy, { path: '/deny' })).toBe('deny');
  });

  test('a denial for a while outranks an allow rule', () => {
    const policy = policyOf(['allow']);
    policy.grants = [{ id: 'g', action: 'deny', barrel: 'one', ...target, method: 'POST' }];
    expect([decide(policy), decide(policy, { barrel: { ...barrel, name: 'two' } })]).toEqual(['deny', 'allow']);
  });

  test('a method in an override header must be allowed too', () => {
    const policy = policyOf(['allow', { methods: ['GET', 'HEAD'] }]);
    expect([decide(policy, { overrides: ['HEAD'] }), decide(policy, { overrides: ['DELETE'] })]).toEqual([
      'allow',
      'ask',
    ]);
  });

  test('MCP: an allow covers every call of a batch, a deny any one', () => {
    const bodies = [[], ['read_a'], ['read_a', 'drop'], 'unreadable'];
    const all = (policy) => bodies.map((mcp) => decide(policy, { mcp }));
    expect(all(policyOf(['allow', { mcpTools: ['read_*'] }]))).toEqual(['allow', 'allow', 'ask', 'ask']);
    expect(all(policyOf(['allow'], ['deny', { mcpTools: ['drop'] }]))).toEqual(['allow', 'allow', 'deny', 'deny']);
  });

  test('a tunnel needs its own rule, and gives way to a restriction that must see inside', () => {
    const tunnel = ['allow', { inspect: false }];
    const outcome = (...rules) => policyOf(...rules).decideTunnel(barrel, target)?.action;
    expect([outcome(tunnel), outcome(tunnel, ['deny']), outcome(tunnel, ['ask'])]).toEqual(['allow', 'deny', 'ask']);
    expect([outcome(['allow']), outcome(tunnel, ['deny', { path: '/a' }])]).toEqual([undefined, undefined]);
    expect(policyOf(['allow']).decideTunnel(barrel, target, true).action).toBe('ask');
  });

  test('G6: only the user’s own configuration names a private host', () => {
    const names = (...rule) => policyOf(rule).allowsPrivateAddress(barrel, target);
    expect([names('allow'), names('ask', { path: '/a' }), names('allow', { kind: 'whitelist' })]).not.toContain(false);
    expect([names('deny'), names('allow', { kind: 'project' }), names('allow', { kind: 'default' })]).not.toContain(
      true,
    );
  });
});
