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
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { Database } from 'node-sqlite3-wasm';
import { afterEach, beforeEach, expect, test } from 'vitest';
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
