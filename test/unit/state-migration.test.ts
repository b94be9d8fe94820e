/** What the real agents leave only rarely. test/e2e/project-state.test.ts has what they always write. */
import {
  copyFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { Database } from 'node-sqlite3-wasm';
import tar from 'tar-stream';
import { afterEach, beforeEach, describe, expect, test } from 'vitest';
import { listEntries, pack } from '../../src/runtime/docker/archive.ts';
import { migrate } from '../../src/state/migration/migrate.ts';
import { scratchFolder } from '../harness/lab.ts';

const ID = (digit) => `${digit.repeat(8)}-0000-0000-0000-000000000000`;
const TOKEN = `sk-ant-api03-${'a1B2'.repeat(20)}`;
let root, count;

beforeEach(() => ([root, count] = [scratchFolder('migration'), 0]));
afterEach(() => rmSync(root, { recursive: true }));

function place(path) {
  mkdirSync(dirname(join(root, 'from', path)), { recursive: true });
  return join(root, 'from', path);
}
const write = (path, ...lines) =>
  writeFileSync(place(path), lines.map((one) => (typeof one === 'string' ? one : JSON.stringify(one))).join('\n'));

/** `files` has every regular file of the new state, as Latin-1. */
function run(agent, workspace, more = {}) {
  const to = join(root, `to-${count++}`);
  mkdirSync(to);
  const result = migrate({ agent, from: join(root, 'from'), to, workspace, workspaces: [], hadBarrel: false, ...more });
  const list = (folder) =>
    readdirSync(join(to, folder), { withFileTypes: true }).flatMap((one) => {
      const path = join(folder, one.name);
      return one.isDirectory() ? list(path) : one.isFile() ? [[path, readFileSync(join(to, path), 'latin1')]] : [];
    });
  const files = Object.fromEntries(list(''));
  return { ...result, to, files, all: Object.values(files).join('\n') };
}

test('a conversation belongs to the nearest workspace, and keeps its time and what goes with it', () => {
  write(`.claude/projects/-a/${ID('1')}.jsonl`, '{"half a li', { cwd: '/a', slug: 'plan-one', text: 'top' });
  write(`.claude/projects/-a-src/${ID('2')}.jsonl`, { cwd: '/a/src', text: 'below' });
  write(`.claude/projects/-a-inner/${ID('3')}.jsonl`, { cwd: '/a/inner', slug: 'plan-two', text: 'OTHER' });
  write(`.claude/projects/-ab/${ID('4')}.jsonl`, { cwd: '/ab', text: 'OTHER' });
  write('.claude/projects/-a/memory/MEMORY.md', 'remembered');
  write('.claude/plans/plan-one.md', 'planned');
  write('.claude/plans/plan-two.md', 'OTHER');
  write(`.claude/file-history/${ID('1')}/v1`, 'rewound');
  write(`.claude/file-history/${ID('3')}/v1`, 'OTHER');
  write('.claude/paste-cache/c0.txt', 'pasted');
  write(
    '.claude/history.jsonl',
    { project: '/a', display: 'typed', pastedContents: { 1: { contentHash: 'c0' } } },
    { project: '/ab', display: 'OTHER' },
  );
  write('.claude/.claude.json', { theme: 'light', projects: { '/a': {}, '/ab': { lastPrompt: 'OTHER' } } });
  utimesSync(place(`.claude/projects/-a/${ID('1')}.jsonl`), 1000, 1000);

  const workspaces = ['/a', '/a/inner', '/'];
  const { all, to, conversations } = run('claude', '/a', { workspaces });
  for (const word of ['top', 'below', 'remembered', 'planned', 'rewound', 'pasted', 'typed', 'light'])
    expect(all).toContain(word);
  expect(all).not.toContain('OTHER');
  expect([conversations, statSync(join(to, `.claude/projects/-a/${ID('1')}.jsonl`)).mtimeMs]).toEqual([2, 1e6]);
  expect(run('claude', '/a/inner', { workspaces }).all).toContain('OTHER');
});

test('no link is followed, and no name in a file leads out of its folder', () => {
  const outside = join(root, 'outside');
  mkdirSync(outside);
  for (const name of ['x.jsonl', 'x.md', 'settings.json'])
    writeFileSync(join(outside, name), '{"cwd":"/a","text":"OUTSIDE"}');
  write(`.claude/projects/-a/${ID('1')}.jsonl`, { cwd: '/a', slug: '../../../outside/x', text: 'inside' });
  write('.claude/plans/real.md', '');
  for (const path of ['projects/-a-linked', 'projects/-a/memory', 'file-history', 'skills', 'plugins'])
    symlinkSync(outside, place(`.claude/${path}`));
  symlinkSync(join(outside, 'x.jsonl'), place(`.claude/projects/-a/${ID('2')}.jsonl`));
  symlinkSync(join(outside, 'settings.json'), place('.claude/settings.json'));

  const { all } = run('claude', '/a');
  expect(all).toContain('inside');
  expect(all).not.toContain('OUTSIDE');
  expect(readdirSync(outside)).toHaveLength(3);
});

test('settings go only to a project that had them, and tokens to none', () => {
  write('.claude/.credentials.json', { accessToken: TOKEN });
  write('.claude/.claude.json', { primaryApiKey: TOKEN, mcpServers: { db: { env: { KEY: TOKEN, PORT: '80' } } } });
  write('.claude/backups/.claude.json.backup.1', { primaryApiKey: TOKEN });
  write('.claude/settings.json', { hooks: { Stop: [{ command: 'run-me' }] }, env: { ANTHROPIC_API_KEY: TOKEN } });
  write('.claude/skills/deploy/SKILL.md', `Deploy with ${TOKEN}`);
  write('.claude/skills/deploy/.env', 'PASSWORD=hunter2');

  expect(run('claude', '/new').files).toEqual({});
  const { all, notes } = run('claude', '/a', { hadBarrel: true });
  for (const kept of ['run-me', '"PORT"', 'Deploy with']) expect(all).toContain(kept);
  expect(all).not.toMatch(/a1B2|hunter2|ANTHROPIC_API_KEY/);
  expect(notes).toContain('What looks like a credential in ~/.claude/settings.json stays behind.');
});

test('a settings file that needs no change keeps its comments', () => {
  const text = '# Mine\nmodel_provider = "local"\n[model_providers.local]\nenv_key = "LOCAL_API_KEY"\n';
  write('.codex/config.toml', text);
  expect(run('codex', '/a', { hadBarrel: true }).files).toEqual({ '.codex/config.toml': text });
});

test('a database keeps the project’s rows, those in its log too, and no trace of any other', () => {
  const database = new Database(join(root, 'live.db'));
  database.exec(`PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL;
    CREATE TABLE session (id, project_id, directory); CREATE TABLE part (session_id, data);
    CREATE TABLE account (access_token); CREATE TABLE added_later (text); CREATE TABLE migration (id);
    CREATE VIRTUAL TABLE search USING fts5(text, session_id UNINDEXED);
    CREATE TRIGGER undo AFTER DELETE ON part BEGIN INSERT INTO migration VALUES (old.data); END;
    INSERT INTO session VALUES ('one', 'global', '/a'), ('two', 'global', '/b');
    INSERT INTO part VALUES ('one', 'quince'), ('two', 'medlar'), (NULL, 'medlar');
    INSERT INTO search VALUES ('quince', 'one'), ('medlar', 'two');
    INSERT INTO account VALUES ('${TOKEN}'); INSERT INTO added_later VALUES ('medlar')`);
  const path = '.local/share/opencode/opencode.db';
  for (const suffix of ['', '-wal']) copyFileSync(join(root, `live.db${suffix}`), place(path + suffix));
  database.close();
  expect(readFileSync(place(path), 'latin1')).not.toContain('quince');

  const { to, all, files } = run('opencode', '/a');
  expect(Object.keys(files)).toEqual([path]);
  expect(all).not.toMatch(/medlar|a1B2/);
  const copy = new Database(join(to, path));
  expect(copy.all("SELECT data FROM part UNION ALL SELECT session_id FROM search('quince')")).toEqual([
    { data: 'quince' },
    { data: 'one' },
  ]);
  expect(copy.all("SELECT name FROM sqlite_schema WHERE type = 'trigger'")).toEqual([{ name: 'undo' }]);
  copy.close();
});

test('a damaged index is named, and the conversations come over without it', () => {
  const rollout = `.codex/archived_sessions/rollout-${ID('1')}.jsonl`;
  write(rollout, { type: 'session_meta', payload: { cwd: '/a' } });
  write('.codex/state_5.sqlite', 'This is no database. '.repeat(100));
  const { to, files, notes } = run('codex', '/a');
  expect([Object.keys(files), notes]).toEqual([[rollout], ['~/.codex/state_5.sqlite is damaged, and stays behind.']]);
  expect(existsSync(join(to, '.codex/state_5.sqlite'))).toBe(false);
});

describe('Codex’s memories', () => {
  const group = (word, ...digits) =>
    `# Task Group: ${word}\n${digits.map((one) => `- thread_id=${ID(one)}\n`).join('')}`;
  function remember(digit, cwd, word) {
    write(`.codex/sessions/rollout-${ID(digit)}.jsonl`, { type: 'session_meta', payload: { cwd } });
    write(`.codex/memories/rollout_summaries/${digit}.md`, `thread_id: ${ID(digit)}`, `summary of ${word}`);
  }

  test('go to the project whose conversations they are from, and a mixed one to none', () => {
    remember('1', '/a', 'quince');
    remember('2', '/b', 'medlar');
    write(
      '.codex/memories/MEMORY.md',
      group('quince', '1'),
      group('medlar', '2'),
      group('quince and medlar', '1', '2'),
    );
    write('.codex/memories/memory_summary.md', 'quince and medlar');
    write('.codex/memories/extensions/ad_hoc/notes/tabs.md', 'Use tabs.');
    const database = new Database(place('.codex/memories_1.sqlite'));
    database.exec(`CREATE TABLE stage1_outputs (thread_id, raw_memory);
      INSERT INTO stage1_outputs VALUES ('${ID('1')}', 'raw quince'), ('${ID('2')}', 'raw medlar')`);
    database.close();

    const { all } = run('codex', '/a');
    for (const kept of ['raw quince', 'summary of quince', 'Task Group: quince', 'Use tabs.'])
      expect(all).toContain(kept);
    expect(all).not.toContain('medlar');
    expect(run('codex', '/new').all).not.toMatch(/quince|medlar|tabs/);
  });

  test('come over whole if there was one project', () => {
    remember('1', '/a', 'quince');
    write('.codex/memories/MEMORY.md', group('quince', '1'));
    write('.codex/memories/memory_summary.md', 'in short');
    expect(run('codex', '/a').files['.codex/memories/memory_summary.md']).toBe('in short');
  });
});

test('Copilot’s prompt history keeps what was sent in the project, in order', () => {
  const sent = (content) => ({ type: 'user.message', data: { content } });
  const start = (cwd) => ({ type: 'session.start', data: { context: { cwd } } });
  write('.copilot/session-state/one/events.jsonl', start('/a'), sent('first'), sent('second'));
  write('.copilot/session-state/two/events.jsonl', start('/b'), sent('medlar'));
  const history = '.copilot/command-history-state.json';
  write(history, { commandHistory: ['second', 'medlar', 7, 'first'] });
  expect(JSON.parse(run('copilot', '/a').files[history])).toEqual({ commandHistory: ['second', 'first'] });
});

test('OpenCode’s prompt history keeps what was sent in the project, with its pastes', () => {
  const database = new Database(place('.local/share/opencode/opencode.db'));
  database.exec(`CREATE TABLE session (id, project_id, directory); CREATE TABLE part (session_id, data);
    INSERT INTO session VALUES ('one', 'global', '/a'), ('two', 'global', '/b'); INSERT INTO part VALUES ('one', '{')`);
  for (const [session, part] of [
    ['one', { type: 'text', text: 'Read quince' }],
    ['one', { type: 'tool', tool: 'bash', state: { input: { command: 'ls' } } }],
    ['two', { type: 'text', text: 'Read medlar' }],
  ])
    database.run('INSERT INTO part VALUES (?, ?)', [session, JSON.stringify(part)]);
  database.close();
  const pasted = (text) => ({
    input: 'Read [Pasted]',
    parts: [{ type: 'text', text, source: { text: { value: '[Pasted]' } } }],
  });
  const own = [pasted('quince'), { input: 'ls', mode: 'shell', parts: [] }];
  const history = '.local/state/opencode/prompt-history.jsonl';
  write(history, pasted('medlar'), ...own, { input: 'Read quince', parts: [{ type: 'file', url: 'data:medlar' }] });
  expect(run('opencode', '/a').files[history]).toBe(own.map((one) => `${JSON.stringify(one)}\n`).join(''));
});

test('state of any size goes to a remote engine, and a file that cannot be read fails the archive', async () => {
  const size = 257 << 20;
  write('state/empty');
  write('state/large');
  truncateSync(place('state/large'), size);
  const entries = listEntries(place('state'), 'state');
  const sizes = {};
  for await (const entry of pack(entries).pipe(tar.extract())) {
    sizes[entry.header.name] = 0;
    for await (const { length } of entry) sizes[entry.header.name] += length;
  }
  expect(sizes).toEqual({ state: 0, 'state/empty': 0, 'state/large': size });

  rmSync(place('state/empty'));
  await expect(buffer(pack(entries))).rejects.toThrow(/ENOENT/);
});
