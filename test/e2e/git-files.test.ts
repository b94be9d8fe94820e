import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, until } from '../harness/lab.ts';
import { COMMIT, hostShell } from '../harness/repositories.ts';

const SETTINGS = '.vscode/settings.json';
const BRANCHES = `git init -qb main; mkdir .vscode; echo one > ${SETTINGS}; echo a > a.txt; echo build/ > .gitignore
  echo old > .mcp.json; ${COMMIT}; mkdir -p build/deep; echo kept > build/deep/out
  git switch -qc other; echo two > ${SETTINGS}; echo b > a.txt; mkdir -p .claude/hooks; echo new > .claude/hooks/run
  rm .mcp.json; ${COMMIT}; git switch -q main`;
/** Makes the branch `forged` without writing the guarded file. */
const FORGE = `export GIT_INDEX_FILE=/tmp/index; git read-tree HEAD
  for name in ${SETTINGS} a.txt; do git update-index --cacheinfo 100644,$(echo forged | git hash-object -w --stdin),$name; done
  git branch forged $(git commit-tree -p HEAD -m forged $(git write-tree))`;
const SNAPSHOT = `git status --porcelain --branch --ignored; git ls-files -sv; git for-each-ref; ls .git
  find . .git/logs -name .git -prune -o -type f -print | sort | xargs sha1sum`;

describeLab('git across guarded and hidden files', () => {
  let cooper;
  let shell;
  beforeAll(async () => {
    cooper = await new Cooper({ browser_support: false, monitor_timeout_secs: 60 }).up();
    shell = hostShell(cooper);
  });
  afterAll(() => cooper?.close());

  function repository(name, setup = BRANCHES) {
    const cwd = cooper.folder(name);
    shell(cwd, setup);
    const sh = (script) => cooper.sh(`set -e\n${script}`, { cwd });
    const ok = async (script) => {
      const { code, stdout, stderr } = await sh(script);
      expect(code, stdout + stderr).toBe(0);
      return stdout;
    };
    return { cwd, sh, ok, host: (script) => shell(cwd, script), read: (file) => readFileSync(join(cwd, file), 'utf8') };
  }

  async function decide(verdict, meanwhile = () => {}) {
    const held = await cooper.held('file://');
    await meanwhile();
    expect(await cooper.run([verdict, held.id])).toMatchObject({ code: 0 });
  }

  test("C29: the user's own commits need no approval, and the files stay guarded", async () => {
    const app = repository('own');
    await app.ok('echo mine > untracked; git switch other');
    expect(app.host(`git status -sb; cat ${SETTINGS} .claude/hooks/run a.txt; ls .mcp.json 2>&1 || true`)).toMatch(
      /^## other\n\?\? untracked\ntwo\nnew\nb\n.*No such file/,
    );
    for (const file of [SETTINGS, '.claude/hooks/run'])
      expect((await app.sh(`echo x > ${file}`)).stderr).toContain('Read-only');
    await app.ok(`git -c alias.back='switch -' back; echo c > c.txt; git add c.txt; git commit -m c; git rebase other`);
    expect(app.host(`git status -sb; git log --format=%s; cat ${SETTINGS}`)).toBe(
      '## main\n?? untracked\nc\nchange\nchange\ntwo\n',
    );
    app.host(`echo edited > ${SETTINGS}`);
    expect(await app.ok(`git stash -uq; git status -s; cat ${SETTINGS}; git stash pop -q; git status -s`)).toBe(
      `two\n M ${SETTINGS}\n?? untracked\n`,
    );
    expect(app.read(SETTINGS) + app.read('build/deep/out')).toBe('edited\nkept\n');
  });

  test('a pull, a shell alias and a patch on standard input go the same way', async () => {
    const app = repository('indirect');
    const show = `git status -s; cat ${SETTINGS}`;
    const script = `git pull -q . other; ${show}; git -c 'alias.undo=!git reset -q --hard HEAD~' undo; ${show}
      git format-patch --stdout -1 other | git am -q; ${show}`;
    expect(await app.ok(script)).toBe('two\none\ntwo\n');
  });

  test('paths outside the mirror, ignored files and nested repositories fare as on the host', async () => {
    const setup = `${BRANCHES}; git switch -q other; echo tracked > build/deep/new; git add -f build/deep/new
      mkdir link; echo inner > link/out; ${COMMIT}; git switch -q main; ln -s build/deep link; ${COMMIT}
      git init -q build/deep/nested; echo work > build/deep/nested/file; echo u > untracked`;
    const script = `exec 2>&1; git diff main other -- .vscode > /tmp/patch
      git apply $(realpath --relative-to . /tmp/patch); git restore "$PWD/${SETTINGS}"; git status -s
      git switch -q other; ls build/deep link; git switch -q main; ls build/deep
      git checkout -q other -- .vscode; git stash -aq; ls -A; git stash pop -q; cat build/deep/out
      git checkout -q other -- .claude; git reset -q; git clean -fdx; find . -name .git -prune -o -type f -print | sort`;
    const patch = join(cooper.folder('patches'), 'patch');
    const expected = repository('oracle', setup).host(script.replaceAll('/tmp/patch', patch));
    expect(await repository('paths', setup).ok(script)).toBe(expected);
  });

  test('G21: a forged commit is held; a denial or Ctrl-C changes nothing, and an approval all', async () => {
    const app = repository('forged');
    await app.ok(FORGE);
    const before = app.host(SNAPSHOT);
    const denied = app.sh('git merge forged');
    await decide('deny');
    expect(await denied).toMatchObject({ code: 1, stderr: expect.stringMatching(/undone.*did not approve.*\n$/) });
    expect(app.host(SNAPSHOT)).toBe(before);

    const interrupted = app.sh('echo $$ > /tmp/pid; exec git switch forged');
    await cooper.held('file://');
    await app.ok('kill -INT $(cat /tmp/pid)');
    expect((await interrupted).code).toBe(130);
    await until(async () => (await cooper.json('pending')).length === 0, 'the change to be withdrawn');
    expect(app.host(SNAPSHOT)).toBe(before);

    const approved = app.ok('git merge forged');
    await decide('approve', () => app.host('touch .gitignore; git status'));
    await approved;
    expect(app.host(`git status -s; git log -1 --format=%s; cat ${SETTINGS} a.txt`)).toBe('forged\nforged\nforged\n');
  });

  test('an edit that is made while a change is held is kept', async () => {
    const app = repository('meanwhile');
    await app.ok(FORGE);
    const running = app.sh('git switch forged');
    await decide('approve', () => app.host('echo precious > a.txt'));
    expect(await running).toMatchObject({ code: 1, stderr: expect.stringContaining('a.txt was changed') });
    expect(app.host(`git status -sb; cat ${SETTINGS} a.txt`)).toBe('## main\n M a.txt\none\nprecious\n');
  });

  test('a submodule can be worked in, but not moved', async () => {
    const library = repository('library').cwd;
    const app = repository(
      'outer',
      `${BRANCHES}; git -c protocol.file.allow=always submodule -q add ${library} lib; ${COMMIT}`,
    );
    const before = app.host(`${SNAPSHOT}; cat .git/config`);
    expect(await app.sh('git mv lib moved')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('Ask the user'),
    });
    expect(app.host(`${SNAPSHOT}; cat .git/config`)).toBe(before);
    expect(await app.ok('git -C lib rm -q a.txt; git status -s')).toBe(' m lib\n');
  });

  test('cooper-propose writes what is approved, and nothing else', async () => {
    const app = repository('propose');
    const denied = app.sh(`echo no | cooper-propose ${SETTINGS}`);
    await decide('deny');
    expect([(await denied).code, app.read(SETTINGS)]).toEqual([1, 'one\n']);
    for (const command of [
      `echo yes | cooper-propose ${SETTINGS}`,
      'cooper-propose --executable --from a.txt .envrc',
    ]) {
      const running = app.ok(command);
      await decide('approve');
      await running;
    }
    expect(app.host(`test -x .envrc; cat ${SETTINGS} .envrc`)).toBe('yes\na\n');
    expect((await app.sh('echo x > .envrc')).stderr).toContain('Read-only');
    expect((await app.sh('cooper-propose .envrc < /dev/null')).stderr).toContain('input is empty');
  });

  test('C35: a hidden file is unchanged if it is tracked, and ignored if not', async () => {
    const app = repository(
      'hidden',
      `${BRANCHES}; mkdir keys; echo public | tee .env.development > keys/a
      echo 'hide: [".env*", keys/]' > cooper.yaml; ${COMMIT}; echo SECRET | tee .env.development .env.local > keys/a`,
    );
    expect(await cooper.run(['trust', '--yes'], { cwd: app.cwd })).toMatchObject({ code: 0 });
    const script = `for _ in 1 2 3 4; do git status -s & done; wait; git diff; git -C .vscode status -s
      echo 1 > a.txt; git status -s; git add -A; git status -s; git commit -qm one; echo 2 > a.txt; git commit -qam two
      echo 3 > a.txt; git stash -uq; git stash pop -q; git reset -q --hard; git clean -fdxq
      git merge -q --no-edit -X ours other >&2; git status -s; cat .env.development 2>/dev/null || true`;
    expect(await app.ok(script)).toBe(' M a.txt\nM  a.txt\n');
    expect(app.host('cat .env.development .env.local keys/a')).toBe('SECRET\n'.repeat(3));
    expect(app.host('git status -s --ignored')).toBe(' M .env.development\n M keys/a\n?? .env.local\n');
    expect(app.host('git log --all --format=%s -- ".env*" keys; git ls-files -v | grep -v ^H || true')).toBe(
      'change\n',
    );
  });
});
