import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, until } from '../harness/lab.ts';
import { COMMIT, hostShell } from '../harness/repositories.ts';

describeLab('git’s config and hooks', () => {
  let cooper;
  let host;
  beforeAll(async () => {
    cooper = await new Cooper({ monitor_timeout_secs: 60 }).up();
    host = hostShell(cooper);
    host(cooper.root, 'git config --global protocol.file.allow always; git config --global init.defaultBranch main');
  });
  afterAll(() => cooper?.close());

  /** Its `origin` is a bare repository that a barrel can reach. */
  function repository(name, more = '') {
    const folder = cooper.folder(name);
    host(
      folder,
      `git init -q; echo a > a.txt; ${COMMIT}; mkdir .git/lfs; git init -q --bare .git/lfs/origin
      git remote add origin "$PWD/.git/lfs/origin"; git push -qu origin main; ${more}`,
    );
    return folder;
  }

  async function barrel(cwd, script, options = {}) {
    const { code, stdout, stderr } = await cooper.sh(`set -e\n${script}`, { cwd, ...options });
    expect(code, stderr).toBe(0);
    expect(stderr).not.toMatch(/could not|cooper:/i);
    return stdout;
  }

  const hostConfig = (folder) => readFileSync(join(folder, '.git/config'), 'utf8');
  const hostHooks = (folder) => readdirSync(join(folder, '.git/hooks')).filter((name) => !name.endsWith('.sample'));
  const restart = async () => (await cooper.run(['down']), cooper.up());

  test('C30, G21: upstreams and remotes reach the host, and the rest stays the barrel’s own, and lasts', async () => {
    const folder = repository('settings', 'git branch theirs; git push -q origin theirs; git branch -qD theirs');
    await barrel(
      folder,
      `git switch -q theirs; git switch -qc feat; git push -qu origin feat; git push -q; git branch -m renamed
      git remote add fork git@example.com:me/fork.git; git remote add helper 'ext::sh -c id'; git remote add near ./near
      git config core.pager own-pager; git config credential.helper own-helper; git config user.name Barrel
      "$(git --exec-path)/git" config remote.fork.prune true; git status
      git init -q /tmp/other; git -C /tmp/other remote add other https://example.com/o; test ! -L /tmp/other/.git/config`,
    );
    expect(host(folder, 'git config --local --get-regexp "^(branch|remote.fork)"').trim().split('\n').sort()).toEqual([
      'branch.main.merge refs/heads/main',
      'branch.main.remote origin',
      'branch.renamed.merge refs/heads/feat',
      'branch.renamed.remote origin',
      'branch.theirs.merge refs/heads/theirs',
      'branch.theirs.remote origin',
      'remote.fork.fetch +refs/heads/*:refs/remotes/fork/*',
      'remote.fork.prune true',
      'remote.fork.url git@example.com:me/fork.git',
    ]);
    expect(hostConfig(folder)).not.toMatch(/own-|helper|near|Barrel|other/);

    const show = 'git config core.pager; git config user.name; git config core.abbrev';
    host(folder, 'git config core.abbrev 9; git config user.name Host');
    expect(await barrel(folder, show)).toBe('own-pager\nBarrel\n9\n');
    host(folder, 'printf "[core]\\nabbrev = 10\\n" >> .git/config');
    expect(await barrel(folder, show)).toBe('own-pager\nBarrel\n10\n');

    cooper.panel.kill('SIGKILL');
    await cooper.panel.done;
    await cooper.up();
    await barrel(folder, 'git config core.editor own-editor; touch .git/hooks/own; echo "# own-line" >> .git/config');
    await restart();
    expect(await barrel(folder, `${show}; ls .git/hooks`)).toBe('own-pager\nBarrel\n10\nown\n');
    expect(hostConfig(folder)).not.toContain('own-');
    expect(hostHooks(folder)).toEqual([]);
  });

  test('G21: a changed URL is held, also by way of a removal, and a denial changes nothing', async () => {
    const folder = repository('urls', 'git remote add up https://example.com/up.git');
    const decide = async (script, verdict) => {
      const running = cooper.sh(`${script}; echo "exit $?"; git remote get-url --push up`, { cwd: folder });
      await cooper.run([verdict, (await cooper.held('.git/config')).id]);
      return (await running).stdout;
    };
    const before = hostConfig(folder);
    for (const script of [
      'git remote set-url up https://example.org/x',
      'git config remote.up.pushurl a@example.org:x',
    ])
      expect(await decide(script, 'deny')).toBe('exit 1\nhttps://example.com/up.git\n');
    expect(hostConfig(folder)).toBe(before);
    await barrel(folder, 'git remote rename up old');
    expect(await decide('git remote add up https://example.org/x', 'deny')).toBe('exit 1\n');
    expect(hostConfig(folder)).not.toContain('example.org');
    await barrel(folder, 'git remote rename old up');
    expect(await decide('git remote set-url up https://example.org/y', 'approve')).toBe(
      'exit 0\nhttps://example.org/y\n',
    );
    expect(host(folder, 'git remote get-url up')).toBe('https://example.org/y\n');
  });

  test('C30, G21: a new submodule or worktree raises an alert only if it runs something', async () => {
    const folder = repository(
      'modules',
      `git submodule -q add "$PWD/.git/lfs/origin" lib; ${COMMIT}; git submodule -q deinit lib; rm -rf .git/modules`,
    );
    await barrel(
      folder,
      `git submodule -q update --init; test ! -w .git/modules/lib/config; git submodule -q update
      git -C lib config core.pager own-pager; git submodule -q add "$PWD/.git/lfs/origin" second
      git worktree add -q gone; sleep 0.5; git worktree remove gone; git worktree add -q inside; git worktree add -q /tmp/tree`,
    );
    await barrel(folder, 'git -C /tmp/tree commit -q --allow-empty -m Work');
    expect(host(folder, 'git submodule status')).toMatch(/^ \w+ lib.*\n \w+ second/);
    expect(host(folder, 'cat .git/modules/lib/config')).not.toContain('own-pager');

    await barrel(
      folder,
      `touch inside/unsaved; git worktree remove inside 2>/dev/null && exit 1; test -f inside/.git
      git worktree remove --force inside; git worktree remove /tmp/tree; ${COMMIT}
      git submodule -q deinit lib; test -z "$(ls -A lib)"; git submodule -q update --init lib; test ! -w lib/.git
      git rm -q second`,
    );
    expect(host(folder, 'git worktree list | wc -l; ls . lib').replace(/\s+/g, ' ')).toBe('1 .: a.txt lib lib: a.txt ');
    expect(cooper.panel.output).not.toContain('while a barrel could write it');

    await cooper.sh('git init -q --separate-git-dir .git/modules/third third; git -C third config core.fsmonitor x', {
      cwd: folder,
    });
    await until(() => /modules\/third \w+ while a barrel could write it/.test(cooper.panel.output), 'the alert');
  });

  test('a sparse checkout is one on the host too', async () => {
    const folder = repository('sparse', `mkdir in out; touch in/f out/f; ${COMMIT}`);
    await barrel(folder, 'git sparse-checkout set in');
    expect(host(folder, 'git sparse-checkout list; git status --short; ls')).toBe('in\na.txt\nin\n');
    expect(hostConfig(folder)).not.toMatch(/extensions/);
    await barrel(folder, 'git sparse-checkout disable');
    expect(host(folder, 'git config core.sparseCheckout; ls out')).toBe('false\nf\n');
  });

  test('C31: the user’s ignores, attributes and aliases hold, in a task too, and follow an edit', async () => {
    const folder = repository('ignores');
    host(
      folder,
      `mkdir -p ~/.config/git; echo .env.local > ~/.config/git/ignore; echo '*.txt eol=crlf' > ~/attributes
      git config --global core.attributesFile '~/attributes'; git config --global alias.up 'push -u origin HEAD'
      git config --global alias.run '!id'`,
    );
    const script = `touch .env.local plain; git add -A; git clean -fd; ls .env.local; git diff --cached --name-only
      git check-attr eol a.txt; git config alias.run || true`;
    for (const task of ['one', undefined])
      expect(await barrel(folder, script, { task })).toBe('.env.local\nplain\na.txt: eol: crlf\n');
    host(folder, 'echo later >> ~/.config/git/ignore; rm ~/attributes');
    for (const task of ['one', undefined]) await barrel(folder, 'git check-ignore later', { task });
    await barrel(folder, 'git switch -qc aliased; git up -q');
    expect(host(folder, 'git config branch.aliased.remote')).toBe('origin\n');
  });

  test('G19: a repository’s own config brings no file of the host’s into a barrel', async () => {
    const folder = repository('named', 'echo private-text > ~/private; git config core.excludesFile ~/private');
    const script = 'cat /opt/cooper/git/ignore';
    expect(await barrel(folder, script)).not.toContain('private-text');
    host(folder, 'git config --global core.excludesFile ~/private');
    expect(await barrel(folder, script)).toContain('private-text');
    host(folder, 'git config --global --unset core.excludesFile');
  });

  test('C32: LFS files are checked out whole, and committed as pointers', async () => {
    const folder = repository(
      'lfs',
      `git lfs install; git lfs track '*.bin'; echo one > big.bin; ${COMMIT}
      git switch -qc other; echo two > big.bin; ${COMMIT}; git switch -q main`,
    );
    const script = `git switch -q other; cat big.bin; echo three > new.bin; ${COMMIT}; git status --short; git push -qu origin other >&2`;
    expect(await barrel(folder, script)).toBe('two\n');
    expect(host(folder, 'git show HEAD:new.bin')).toMatch(/^version https:\/\/git-lfs/);
    expect(host(folder, 'find .git/lfs/origin/lfs/objects -type f | wc -l').trim()).toBe('3');
  });

  test('C33: the host’s hooks run and are followed, and one that lacks its program is skipped with a line', async () => {
    const folder = repository('hooks');
    const hook = (name, text) => cooper.write(join(folder, '.git/hooks', name), text, 0o755);
    const commit = async () => {
      const { code, stderr } = await cooper.sh('git commit -q --allow-empty -m Work', { cwd: folder });
      return [code, ...stderr.trim().split('\n')];
    };
    hook('pre-commit', '#!/bin/sh\necho first; exit 1\n');
    expect(await commit()).toEqual([1, 'first']);
    hook('pre-commit', '#!/bin/bash\n# File generated by pre-commit: x\nINSTALL_PYTHON=/opt/venv/python\nexit 1\n');
    hook('commit-msg', '#!/opt/venv/ruby9\n');
    const skipped = (name) => expect.stringContaining(`The ${name} hook was skipped`);
    expect(await commit()).toEqual([0, skipped('pre-commit'), skipped('commit-msg')]);
    await barrel(folder, 'printf "#!/bin/sh\\necho own" > .git/hooks/pre-commit');
    hook('pre-commit', '#!/bin/sh\necho second\n');
    host(folder, 'rm .git/hooks/commit-msg');
    expect(await commit()).toEqual([0, 'own']);

    // A folder that the host replaces loses its mount, and comes back read-only.
    host(folder, 'mv .git/hooks .git/old; cp -r .git/old .git/hooks');
    expect(await commit()).toEqual([0, 'second']);
    await cooper.sh('touch .git/hooks/post-commit', { cwd: folder });
    expect(hostHooks(folder)).toEqual(['pre-commit']);
  });

  const managers = {
    'husky@8': [
      'husky install',
      `mkdir .husky; printf '#!/bin/sh\\n. "$(dirname "$0")/_/husky.sh"\\ntouch ran\\n' > .husky/pre-commit; chmod +x .husky/*`,
    ],
    'husky@9': ['husky', 'mkdir .husky; echo "touch ran" > .husky/pre-commit'],
    'lefthook@2': [
      'lefthook install',
      'printf "pre-commit:\\n  commands:\\n    mark:\\n      run: touch ran\\n" > lefthook.yml',
    ],
  };
  test.each(Object.keys(managers))('C33, G21: %s installs hooks that run in the barrel alone', async (manager) => {
    const [prepare, setUp] = managers[manager];
    const folder = repository(
      manager,
      `echo '{"scripts": {"prepare": "${prepare}"}}' > package.json; printf 'node_modules\\nran\\n' > .gitignore; ${setUp}
      npm install --silent --ignore-scripts --no-audit -D ${manager}; ${COMMIT}`,
    );
    const script = `npm install --offline --no-fund >&2; date +%N > b; ${COMMIT}; rm ran; git status --short`;
    const before = hostConfig(folder);
    expect(await barrel(folder, script)).toBe('');
    host(folder, `echo host > b; ${COMMIT}`);
    expect([existsSync(join(folder, 'ran')), hostConfig(folder), hostHooks(folder)]).toEqual([false, before, []]);
    expect(host(folder, 'ls -A .husky/_ 2>/dev/null || true')).toBe('');

    host(folder, `npm run prepare; echo again > b; ${COMMIT}; rm ran`);
    expect((await cooper.run(['reset'], { cwd: folder })).code).toBe(0);
    expect(await barrel(folder, `echo seeded > b; ${COMMIT}; rm ran; ${script}`)).toBe('');
  });
});
