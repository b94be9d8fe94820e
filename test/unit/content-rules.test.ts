import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { readPush } from '../../proxy/content/git-push.ts';
import { readGraphql } from '../../proxy/content/graphql.ts';
import { Suggestions } from '../../src/audit/suggest.ts';
import { gitVariables } from '../../src/barrels/git-access.ts';
import { rulesInForce } from '../../src/config/rules.ts';
import { configSchema } from '../../src/config/schema.ts';
import { Policy } from '../../src/policy/policy.ts';

const SEEDED = { seed: 48, numRuns: 200 };
const [NONE, ONE] = ['0'.repeat(40), '1'.repeat(40)];
const packet = (line) => `${(Buffer.byteLength(line) + 4).toString(16).padStart(4, '0')}${line}`;
const pushOf = (...lines) => Buffer.from(`${lines.map(packet).join('')}0000PACK`);
const move = (ref) => `${ONE} ${ONE} ${ref}`;
const graphqlOf = (body, { search = '', type = 'application/json' } = {}) =>
  readGraphql({
    search,
    contentTypes: [type],
    body: Buffer.from(typeof body === 'string' ? body : JSON.stringify(body)),
  });

function decide(rules, request, grants = []) {
  const policy = new Policy(
    rulesInForce(configSchema.parse({ rules: rules.map((rule) => ({ host: 'git.test', ...rule })) })),
  );
  policy.grants = grants;
  const barrel = { name: 'b', tool: 'shell', workspace: '/w' };
  return policy.decide({ barrel, host: 'git.test', port: 443, method: 'POST', ...request }).action;
}

describe('git_refs', () => {
  const allow = { action: 'allow', git_refs: ['fix/*', 'refs/tags/rc-*'] };
  const everything = { action: 'allow' };
  const deny = { action: 'deny', git_refs: 'main' };
  const pushing = (body) => ({ path: '/a.git/git-receive-pack', push: readPush(body) });

  test('reads what a push does', () => {
    const lines = [`shallow ${ONE}`, `${NONE} ${ONE} refs/heads/é\0 report-status`, `${ONE} ${NONE} refs/tags/b\n`];
    expect(readPush(pushOf(...lines)).refs).toEqual([
      { ref: 'refs/heads/é', change: 'create' },
      { ref: 'refs/tags/b', change: 'delete' },
    ]);
  });

  test.each([
    [[move('refs/heads/fix/a/b'), move('refs/tags/rc-1')], 'allow', 'allow'],
    [[], 'allow', 'allow'],
    [[move('refs/heads/fix/a'), move('refs/heads/main')], 'ask', 'deny'],
    [[move('refs/heads/MAIN')], 'ask', 'deny'],
    [[move('refs/tags/fix/a')], 'ask', 'allow'],
    [[`${ONE} ${NONE} refs/heads/fix/a`], 'ask', 'ask'],
    [[`${move('refs/heads/fix/a')}\0 push-options`], 'ask', 'allow'],
    [[move('refs/heads/fix/../main')], 'ask', 'deny'],
    [[`${move('refs/heads/fix/a')}\n${move('refs/heads/main')}`], 'ask', 'deny'],
    [['push-cert\0', move('refs/heads/fix/a')], 'ask', 'deny'],
  ])('%j: %s under an allow, %s under a deny', (lines, underAllow, underDeny) => {
    const request = pushing(pushOf(...lines));
    expect([decide([allow], request), decide([everything, deny], request)]).toEqual([underAllow, underDeny]);
  });

  test('a deletion is held even under a grant, and only where refs are limited', () => {
    const request = pushing(pushOf(`${ONE} ${NONE} refs/heads/fix/a`));
    const grants = [{ id: 'g', action: 'allow', barrel: 'b', host: 'git.test', port: 443, method: 'POST' }];
    expect([decide([allow], request, grants), decide([], request, grants)]).toEqual(['ask', 'allow']);
  });

  test.each([
    ['GET', '/a.git/info/refs', 'allow'],
    ['POST', '/a.git/git-upload-pack', 'allow'],
    ['POST', '/a.git/info/lfs/objects/batch', 'allow'],
    ['POST', '/a/settings', 'ask'],
    ['DELETE', '/a.git/info/refs', 'ask'],
    ['POST', '/a.git/git%2dreceive-pack;/git-upload-pack', 'ask'],
  ])('an allow covers only git: %s %s', (method, path, action) =>
    expect(decide([allow], { method, path })).toBe(action),
  );

  test('wherever a push is cut, it reads whole or not at all', () => {
    const names = fc.array(fc.stringMatching(/^[a-z]{1,9}$/), { minLength: 1, maxLength: 5 });
    const property = fc.property(names, fc.nat(), (branches, at) => {
      const body = pushOf(...branches.map((name) => move(`refs/heads/${name}`)));
      const length = at % body.length;
      expect(readPush(body.subarray(0, length))).toEqual(length < body.length - 4 ? 'unreadable' : readPush(body));
      expect(readPush(body).refs).toHaveLength(branches.length);
    });
    fc.assert(property, SEEDED);
  });

  test.each(['main, dev', 'heads/main', 'origin/main', '!main', 'fix/'])('%j is refused as a slip', (glob) =>
    expect(() => decide([{ action: 'deny', git_refs: glob }], {})).toThrow('must be'),
  );
});

describe('graphql', () => {
  const [QUERY, MUTATION] = ['{ viewer { login } }', 'mutation M { merge { id } }'];
  const outcomes = (graphql) =>
    [[{ action: 'allow', graphql: 'query' }], [{ action: 'allow' }, { action: 'deny', graphql: 'mutation' }]].map(
      (rules) => decide(rules, { path: '/graphql', graphql }),
    );

  test.each([
    [{ query: QUERY, variables: { mutation: 1 } }],
    [{ query: '# mutation\nquery mutation { mutation(a: "} mutation {") ...F } fragment F on Q { a }' }],
    [[{ query: QUERY }, { query: QUERY }]],
    [{ query: QUERY }, { type: 'application/x-www-form-urlencoded' }],
    [QUERY, { type: 'application/graphql' }],
    ['', { search: `?query=${encodeURIComponent(QUERY)}` }],
  ])('a query: %j %j', (body, more) => expect(outcomes(graphqlOf(body, more))).toEqual(['allow', 'allow']));

  test.each([
    [{ query: MUTATION }],
    [{ query: `query Q { a } ${MUTATION}`, operationName: 'Q' }],
    [[{ query: QUERY }, { query: MUTATION }]],
    [{ query: QUERY }, { search: `?query=${encodeURIComponent(MUTATION)}` }],
    [`{"query": "${QUERY}", "query": "${MUTATION}"}`],
    [{ query: QUERY, Query: MUTATION }],
    [{ query: QUERY, extensions: { persistedQuery: { sha256Hash: 'a' } } }],
    [{ query: QUERY, variables: { a: '&query=mutation{a}&' } }, { type: 'application/x-www-form-urlencoded' }],
    [{ query: `{ a } #\u2028${MUTATION}` }],
    [{ query: 'subscription { a }' }],
    [{ query: '{ a'.repeat(20_000) }],
    [{ query: `{ ${'a '.repeat(60_000)} }` }],
    ['', { search: '?extensions={"persistedQuery":{}}' }],
    ['not JSON'],
  ])('no allow, and every deny: %#', (body, more) => expect(outcomes(graphqlOf(body, more))).toEqual(['ask', 'deny']));

  test('no text before or after a mutation makes a query of it', () => {
    const filler = fc.array(
      fc.constantFrom(QUERY, ',', '\n', '# }\n', '\ufeff', 'fragment F on T { a }', '{', '}', 'x'),
    );
    const property = fc.property(filler, filler, (before, after) => {
      const read = graphqlOf({ query: [...before, '\n', 'mutation { merge @x(a: 1) }', ...after].join(' ') });
      // Inside a selection, `mutation` is a field's name.
      if (!before.includes('{')) expect(outcomes(read)).toEqual(['ask', 'deny']);
    });
    fc.assert(property, SEEDED);
  });
});

test('a suggested rule is limited to the refs, or the type, that were approved', () => {
  const suggestions = new Suggestions();
  const approved = { decision: 'allowed', reason: 'approved', method: 'POST' };
  const push = { repository: 'a', refs: [{ ref: 'refs/heads/fix', change: 'create' }] };
  suggestions.add({ ...approved, url: 'https://git.test/a/git-receive-pack', push });
  suggestions.add({ ...approved, url: 'https://git.test/graphql', graphql: [{ type: 'query', fields: [] }] });
  expect(suggestions.rules()).toMatchObject([{ git_refs: ['refs/heads/fix'] }, { graphql: 'query' }]);
});

test.each([
  ['https://GitHub.com/a', 'for-git'],
  ['https://git.example.com:8443/a', 'other'],
  ['http://github.com/a', undefined],
  ['https://notgithub.com/a', undefined],
])('git is given a placeholder for its secret’s hosts alone: %s', (url, password) => {
  const secrets = [
    { env: 'OTHER', hosts: ['github.com', '.example.com'] },
    { env: 'GH_TOKEN', hosts: ['github.com'] },
  ];
  const variables = gitVariables(configSchema.parse({ secrets }), { OTHER: 'other', GH_TOKEN: 'for-git' });
  const env = { PATH: process.env.PATH, GIT_CONFIG_NOSYSTEM: '1', GIT_ASKPASS: 'true', ...variables };
  const filled = execFileSync('git', ['credential', 'fill'], {
    env,
    cwd: '/',
    input: `url=${url}\n\n`,
    encoding: 'utf8',
  });
  expect(/^password=(.+)/m.exec(filled)?.[1]).toBe(password);
});
