/** The host's side of a change to a guarded file, asked for directly, as a barrel that ignores the wrapper could. */
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, until } from '../harness/lab.ts';
import { hostShell } from '../harness/repositories.ts';

const SETTINGS = '.vscode/settings.json';
/** The kernel's error and the hint, with no alert after them. */
const REFUSED = /^.*Read-only file system\n.*cooper-propose.*\n$/;
const blob = (text) =>
  createHash('sha1')
    .update(`blob ${Buffer.byteLength(text)}\0${text}`)
    .digest('hex');

describeLab('G21: changes to guarded files', () => {
  let cooper, cwd;
  let folders = 0;
  const onHost = (script) => hostShell(cooper)(cwd, script);
  const sh = (script, options) => cooper.sh(script, { cwd, ...options });
  const read = (name) => readFileSync(join(cwd, name), 'utf8');
  const post = (route) =>
    `curl -s -H "Authorization: Bearer $COOPER_CLIPBOARD_TOKEN" --data-binary @- $COOPER_BRIDGE_URL/cooper/files/${route}`;
  const settle = `echo {} | ${post('created')}`;
  const changeOf = (name, text, before) => ({
    path: name.startsWith('/') ? name : `${cwd}/${name}`,
    file: text === undefined ? undefined : { kind: 'file', base64: Buffer.from(text).toString('base64') },
    before: before === undefined ? null : blob(before),
  });
  /** Each change is `[name, new text, old text]`. */
  const ask = async (changes, options) => {
    const input = JSON.stringify({ command: 'a test', changes: changes.map((change) => changeOf(...change)) });
    const { code, stdout, stderr } = await sh(post('change'), { input, ...options });
    expect(code, stderr).toBe(0);
    return JSON.parse(stdout);
  };

  beforeAll(async () => {
    cooper = await new Cooper({ monitor_timeout_secs: 60 }).up();
  });
  afterAll(() => cooper?.close());

  beforeEach(() => {
    cwd = cooper.folder(`repository-${folders++}`);
    onHost(`git init -q -b main; mkdir sub; echo a > sub/a; echo top > top.txt; echo KEY=1 > .env; git add -A; git commit -qm empty
      mkdir -p .vscode .claude/commands; echo one > ${SETTINGS}; echo one > .claude/commands/go.md; git add -A; git commit -qm one
      git switch -qc other; echo two > ${SETTINGS}; echo KEY=2 > .env; echo other > top.txt; git commit -qam two; git switch -q main`);
  });

  test("content from the user's commit is written with no question, and the file is never writable", async () => {
    const inode = statSync(join(cwd, SETTINGS)).ino;
    expect(await ask([[SETTINGS, 'two\n', 'one\n']])).toEqual({ create: [] });
    expect([read(SETTINGS), statSync(join(cwd, SETTINGS)).ino]).toEqual(['two\n', inode]);
    const { stdout, stderr } = await sh(`cat ${SETTINGS}; echo evil > ${SETTINGS}`);
    expect([stdout, stderr]).toEqual(['two\n', expect.stringMatching(REFUSED)]);
  });

  test("G18: a file below the top is reported, unless its content is the user's own", async () => {
    onHost('git switch -qc nested; echo mine > sub/.envrc; git add -A; git commit -qm nested; git switch -q main');
    expect((await sh('echo mine > sub/.envrc')).stderr).toBe('');
    expect((await sh('echo other > sub/.envrc')).stderr).toContain('sub/.envrc changed');
  });

  test('other content is held as a diff, all of it or none is written, and it cannot be granted', async () => {
    const changes = [
      [SETTINGS, 'two\n', 'one\n'],
      ['.claude/commands/new/evil.md', 'run this\n'],
    ];
    const denied = ask(changes);
    const held = await cooper.held('evil.md');
    expect(held).toMatchObject({ method: 'EDIT', body_preview: expect.stringContaining('+run this') });
    expect((await cooper.run(['approve', held.id, '--for', '1m'])).stderr).toContain('an approval of its own');
    await cooper.run(['deny', held.id]);
    expect((await denied).error).toContain('did not approve');
    expect([read(SETTINGS), existsSync(join(cwd, '.claude/commands/new'))]).toEqual(['one\n', false]);

    const approved = ask(changes);
    await cooper.run(['approve', (await cooper.held('evil.md')).id]);
    expect(await approved).toEqual({ create: [] });
    expect([read(SETTINGS), read('.claude/commands/new/evil.md')]).toEqual(['two\n', 'run this\n']);
  });

  test('an edit by the user while a change is held is not overwritten', async () => {
    const reply = ask([[SETTINGS, 'proposed\n', 'one\n']]);
    const { id } = await cooper.held(SETTINGS);
    onHost(`echo mine > ${SETTINGS}`);
    await cooper.run(['approve', id]);
    expect((await reply).error).toContain('changed by someone else');
    expect(read(SETTINGS)).toBe('mine\n');
  });

  test('a deleted file comes back guarded and with no alert, but not with other content', async () => {
    expect(await ask([[SETTINGS, undefined, 'one\n']])).toEqual({ create: [] });
    await sh(settle);
    expect(existsSync(join(cwd, '.vscode'))).toBe(false);
    expect(await ask([[SETTINGS, 'two\n']])).toEqual({ create: [join(cwd, SETTINGS)] });
    const created = await sh(`mkdir .vscode; echo two > ${SETTINGS}; ${settle}; echo evil > ${SETTINGS}`);
    expect([read(SETTINGS), created.stderr]).toEqual(['two\n', expect.stringMatching(REFUSED)]);

    await ask([[SETTINGS, undefined, 'two\n']]);
    await sh(`${settle}; mkdir .vscode; echo evil > ${SETTINGS}`);
    await until(() => existsSync(join(cwd, `${SETTINGS}.unapproved`)));
    expect(existsSync(join(cwd, SETTINGS))).toBe(false);
    const again = ask([[SETTINGS, 'evil\n']]);
    await cooper.run(['deny', (await cooper.held(SETTINGS)).id]);
    expect((await again).error).toContain('did not approve');
  });

  test("G19: nothing outside the work tree, in git's folder or behind a link is written or moved", async () => {
    const outside = cooper.write(join(cooper.root, 'outside/settings.json'), 'outside\n');
    await ask([[SETTINGS, undefined, 'one\n']]);
    await sh(`${settle}; ln -s ${cooper.root}/outside .vscode; ${settle}`);
    for (const name of [outside, 'sub/../../x', '.git/config', '.GIT/hooks/pre-commit', 'sub/.git/config', SETTINGS])
      expect((await ask([[name, undefined, 'outside\n']])).error, name).toMatch(
        /not a file of|git's own|behind a link/,
      );
    expect(readFileSync(outside, 'utf8')).toBe('outside\n');
  });

  test("a hidden file follows the user's commits, unless it has an edit of theirs", async () => {
    cooper.write(join(cwd, 'cooper.yaml'), 'hide: [.env]\n');
    await cooper.run(['trust', '--yes'], { cwd });
    expect(await ask([['.env', 'KEY=2\n', 'KEY=1\n']])).toEqual({ create: [] });
    expect([read('.env'), (await sh('cat .env')).stdout]).toEqual(['KEY=2\n', '']);
    onHost('echo KEY=real > .env');
    const replies = [await ask([['.env', 'KEY=1\n', 'KEY=real\n']]), await ask([['.env', 'KEY=1\n', 'wrong guess']])];
    expect(replies[0].error).toContain('is hidden, and has content');
    expect(replies[1]).toEqual(replies[0]);
    expect(read('.env')).toBe('KEY=real\n');
  });

  test("from a subfolder, the rest of the repository follows the user's commits, and their edits there are safe", async () => {
    const options = { cwd: join(cwd, 'sub') };
    expect(await ask([['top.txt', 'other\n', 'top\n']], options)).toEqual({ create: [] });
    onHost('echo edited > top.txt');
    expect((await ask([['top.txt', 'top\n', 'edited\n']], options)).error).toContain('outside the workspace');
    expect(read('top.txt')).toBe('edited\n');
  });
});
