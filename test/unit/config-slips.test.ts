import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { changeAt } from '../../src/config/keys.ts';
import { parseConfig, parseRoutes } from '../../src/config/load.ts';
import { readProject } from '../../src/config/project/read.ts';
import { refuseMisnamed } from '../../src/config/project/slips.ts';
import { defaultConfig } from '../../src/config/schema.ts';
import { configFolder } from './config-folder.ts';

const parse = (value) => parseConfig(JSON.stringify(value, null, 2), 'config.json');
const rule = (action, more) => ({ rules: [{ action, host: 'example.com', ...more }] });
const LIMITS = ['port', 'methods', 'path', 'tools', 'workspace', 'mcp_tools', 'git_refs', 'graphql'];

function project(text, files = []) {
  const [installation, { home: workspace }] = [configFolder(), configFolder()];
  for (const name of files) writeFileSync(join(workspace, name), '');
  return readProject(installation, workspace, join(workspace, 'cooper.yaml'), text.replace('TOP', workspace)).project;
}

describe('C43: a slip never widens access', () => {
  test.each(LIMITS)('a blank %s in an allow rule is an error in both files, and harmless in a deny', (key) => {
    const blank = new RegExp(`line \\d+: rules\\[0\\].${key}: is blank`);
    expect(() => parse(rule('allow', { [key]: null }))).toThrow(blank);
    expect(() => project(`rules:\n  - action: allow\n    host: example.com\n    ${key}:\n`)).toThrow(blank);
    expect(() => changeAt(defaultConfig(), 'rules[]', JSON.stringify(rule('allow', { [key]: null }).rules[0]))).toThrow(
      'is null',
    );
    expect(parse(rule('deny', { [key]: null })).config.rules).toEqual([{ action: 'deny', host: 'example.com' }]);
  });

  test.each([
    [rule('allow', { host: 'example.com:443' }), 'host: names a port'],
    [rule('deny', { methods: 'DELET' }), 'DELET is no HTTP method'],
    [rule('ask', { methods: ['ALL'] }), 'ALL is no HTTP method'],
    [rule('deny', { mcp_tools: 'merge, delete' }), 'is read as one name'],
    [rule('deny', { path: '/admin/**, /keys/**' }), 'is read as one path'],
    [rule('deny', { path: '/repos/{owner}/**' }), 'is read as one path'],
    [rule('deny', { path: '/users/:id/keys' }), 'is read as one path'],
    [rule('deny', { workspace: '~/work/*' }), 'is read as one folder'],
    [rule('deny', { tools: 'cluade' }), 'Did you mean "claude"?'],
    [rule('deny', { tools: 'gemini-cli' }), 'Did you mean "gemini"?'],
    [{ rule: [] }, 'rule: is not a known key. Did you mean "rules"?'],
    [{ Rules: [] }, 'Did you mean "rules"?'],
    [{ ociRuntime: 'runsc' }, 'Did you mean "oci_runtime"?'],
    [{ upstream_prxy: 'proxy:3128' }, 'Did you mean "upstream_proxy"?'],
    [{ barrel_memry: '1g' }, 'Did you mean "barrel_memory"?'],
    [{ blacklisted_domains: ['example.com'] }, 'blacklisted_domains: is not a known key'],
    [{ hide: ['.env'] }, 'hide: is not a known key'],
    [{ whitelisted_domains: [{ domain: 'example.com', methods: ['GET'] }] }, 'methods: is not a known key. It would'],
    [{ whitelisted_domains: [{ domain: 'example.com', enabled: false }] }, 'enabled: is not a known key'],
    [{ port_forward_rules: [{ container_port: 1, host_port: 1, tools: ['claude'] }] }, 'tools: is not a known key'],
    [{ barrel_env_vars: [{ name: 'TOKEN', value: 'x', secret: true }] }, 'secret: is not a known key'],
    [{ ai_tools: [{ name: 'codex', enable: false }] }, 'Did you mean "enabled"?'],
  ])('config.json: %j', (config, message) => expect(() => parse(config)).toThrow(message));

  test('bridge-routes.json', () => {
    const routes = JSON.stringify([{ api_path: '/deploy', script_path: '/x', disabled: true }]);
    expect(() => parseRoutes(routes, 'routes')).toThrow('routes, line 1: [0].disabled: is not a known key');
  });

  test('what is meant as written still loads', () => {
    const paths = ['/v1/models/*:generateContent', '/my files/**', '/a,b', '/.*'];
    expect(parse({ rules: paths.flatMap((path) => rule('deny', { path }).rules) }).config.rules).toHaveLength(4);
    const notes = { whitelisted_domains: [{ domain: 'example.com', note: 'x', comment: 'y' }], blocked_histroy: 1 };
    expect(parse(notes).warnings).toHaveLength(3);
    const custom = configFolder(rule('deny', { tools: 'claude-work' }));
    expect(custom.load).toThrow('there is no tool claude-work');
    mkdirSync(join(custom.home, 'cli/claude-work'), { recursive: true });
    expect(custom.config().rules).toHaveLength(1);
  });

  test.each([
    ['hide: .env, keys.json', 'is read as one name'],
    ['hide: ".env;keys.json"', 'is read as one name'],
    ['hide: .env keys.json', 'is read as one name'],
    ['hide: secrets keys.json', 'is read as one name'],
    ['hide:\n  .env\n  keys.json', 'is read as one name'],
    ['hide: |\n  first\n  second', 'is read as one name'],
    ['hide:\n  - first\n    - second', 'is read as one name'],
    ['hide:\n  -.env', 'lacks a space'],
    ['hide: .env#keys', 'lacks a space'],
    ['hide: "*.{pem, key}"', 'has a space in { }'],
    ['hide: TOP/.env', 'is a full path'],
    ['hide: $PWD/.env', 'starts with a variable'],
    ['env:\n  A: b\n  hide: .env', 'line 3: env.hide: is indented under env'],
    ['services:\n  hide: secrets', 'is indented under services'],
    ['rules:\n  action: deny\n  host: example.com\n  methods: POTS', 'POTS is no HTTP method'],
  ])('cooper.yaml: %j', (text, message) => expect(() => project(text, ['secrets'])).toThrow(message));

  test('names with spaces, commas and braces can still be hidden', () => {
    const hide = ['My Secrets/', 'docs/Tax Return.pdf', '*.{pem,key}', 'v1.2, final.txt', 'a?b'];
    expect(project(`hide: ${JSON.stringify(hide)}`, ['v1.2, final.txt']).hide).toEqual(hide);
  });

  test('file names that are joined in any usual way never pass as one', () => {
    const name = fc.stringMatching(/^[a-z]{0,5}\.[a-z]{1,4}$/);
    const separator = fc.constantFrom(', ', ',', ' ', '; ', '\n  ', ' - ');
    const joined = fc.property(fc.array(name, { minLength: 2, maxLength: 4 }), separator, (names, between) => {
      expect(() => project(`hide: ${names.join(between)}`)).toThrow('would hide nothing');
    });
    fc.assert(joined, { seed: 43, numRuns: 40 });
  });

  test.each(['cooper.yml', '.cooper.yaml', 'cooper.yaml.txt'])('%s is not passed over', (name) => {
    const workspace = configFolder();
    workspace.write(name, 'hide: .env');
    expect(() => refuseMisnamed(workspace.home)).toThrow(`${name} is not read under that name`);
    workspace.write('cooper.yaml', 'hide: .env');
    expect(() => refuseMisnamed(workspace.home)).not.toThrow();
  });
});
