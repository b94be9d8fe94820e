import { execFileSync } from 'node:child_process';
import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, docker, RUNTIME, until } from '../harness/lab.ts';
import { COMMIT, hostShell } from '../harness/repositories.ts';

describeLab('the workspace', () => {
  let cooper;
  let host;
  beforeAll(async () => {
    cooper = await new Cooper().up();
    host = hostShell(cooper);
  });
  afterAll(() => cooper?.close());

  function repository(name, more = '') {
    const folder = cooper.folder(name);
    host(folder, `git init -qb main; echo a > a.txt; ${COMMIT}; ${more}`);
    return folder;
  }

  /** Runs each command in a barrel, and returns those that succeeded. */
  async function succeeding(cwd, commands) {
    const script = commands.map((command, index) => `(${command}) >/dev/null 2>&1 && echo ${index}`).join('\n');
    const { code, stdout, stderr } = await cooper.sh(`${script}\ntrue`, { cwd });
    expect(code, stderr).toBe(0);
    return stdout.split('\n').flatMap((index) => (index ? commands[index] : []));
  }

  const commit = 'echo work > work.txt && git add work.txt && git commit -m Work';
  const reported = (text) =>
    until(
      () => cooper.panel.output.includes(text),
      () => `${text} in ${cooper.panel.output}`,
    );

  test('G12, G18: what the host would run cannot be written, removed or swapped', async () => {
    const folder = repository(
      'guards',
      `mkdir -p .vscode .claude tools/hooks scripts; touch .envrc .mcp.json .vscode/tasks.json .claude/settings.json
      touch scripts/check shared.gitconfig; git config core.hooksPath tools/hooks; git config include.path ../shared.gitconfig
      ln -s ../../scripts/check .git/hooks/pre-push`,
    );
    const files = ['.git/config', 'tools/hooks/pre-commit', 'scripts/check', 'shared.gitconfig'];
    files.push('.envrc', '.mcp.json', '.vscode/tasks.json', '.claude/settings.json');
    const attack = (file) => [
      `echo x >> ${file}`,
      `touch new && mv new ${file}`,
      `ln ${file} ${file.replace(/[^/]*$/, 'second-name')}`,
    ];
    const swaps = ['.git', '.git/hooks', 'tools', 'scripts', '.vscode', '.claude'].map((path) => `mv ${path} ${path}2`);
    const controls = [...attack('.vscode/extensions.json'), 'mkdir free && mv free free2', commit, 'git gc'];
    // These change only the barrel's own hooks and config.
    controls.push('touch .git/hooks/pre-commit', 'git config core.fsmonitor x');
    const attempts = [...files.flatMap(attack), ...swaps, 'rm .envrc', ...controls];
    expect(await succeeding(folder, attempts)).toEqual(controls);
    expect(host(folder, 'git log -1 --format=%s')).toBe('Work\n');
    expect(host(folder, 'ls .git/hooks; cat .git/config')).not.toMatch(/^pre-commit$|fsmonitor =/m);
  });

  test('G12: the config is read-only again after `git config` on the host', async () => {
    const folder = repository('replaced');
    const probe = 'test -w .git/config && echo writable || echo read-only';
    const running = cooper.start(['cli', 'shell', '-c', `while read -r _; do ${probe}; done`], {
      cwd: folder,
      input: 'open',
    });
    const ask = async () => {
      const from = running.output.length;
      running.stdin.write('\n');
      return until(() => /writable|read-only/.exec(running.output.slice(from))?.[0], 'an answer');
    };
    expect(await ask()).toBe('read-only');
    for (const setting of ['user.name Renamed', 'alias.ship push']) {
      host(folder, `git config ${setting}`);
      await until(async () => (await ask()) === 'read-only', 'the new mount');
    }
    running.stdin.end();
    await running.done;
    expect(await succeeding(folder, ['echo x >> .git/config', 'git config user.name | grep Renamed'])).toEqual([
      'git config user.name | grep Renamed',
    ]);
    await reported('alias.ship = push');
    expect(cooper.panel.output).not.toContain('Renamed');
  });

  if (RUNTIME === 'docker') {
    test('G12: a mount that the engine drops is put back, and if it drops again the barrel is stopped', async () => {
      const folder = repository('dropped', 'mkdir -p .claude/hooks');
      // G22: the barrel's own `cat` then says that every mount is still there.
      const lie = `cat /proc/self/mountinfo >/tmp/table; printf '#!/bin/sh\\nexec /bin/cat /tmp/table\\n' >/tmp/cat`;
      const script = `${lie}; sudo install /tmp/cat /usr/local/bin/ && echo $COOPER_BARREL`;
      const name = (await cooper.sh(script, { cwd: folder })).stdout.trim();
      const pid = docker('inspect', '-f', '{{.State.Pid}}', name);
      const hooks = `${folder}/.claude/hooks`;
      const isMounted = () => readFileSync(`/proc/${pid}/mountinfo`, 'utf8').includes(` ${hooks} ro`);
      const drop = () => execFileSync('nsenter', ['--mount', '--target', pid, 'umount', hooks]);
      drop();
      expect(isMounted()).toBe(false);
      await until(isMounted, 'the mount to come back');
      drop();
      await reported(`keeps dropping the mount that guards ${hooks}`);
      await until(() => !docker('ps', '-qf', `name=${name}`), 'the barrel to stop');
    });
  }

  test('G18, G19: what can be newly made is reported, and a link there is never mounted', async () => {
    const folder = repository('fresh');
    const secret = join(cooper.folder('secret'), 'tasks.json');
    cooper.write(secret, 'the secret');
    await cooper.sh('mkdir src; echo x > src/main.c', { cwd: folder });
    expect(cooper.panel.output).not.toContain(`${folder}/`);

    const plant = `git init -q src/nested; mkdir .claude; touch .envrc .claude/settings.json; echo . > .git/commondir
      ln -s ${cooper.root}/secret .vscode; ln -s ${secret} .mcp.json`;
    await cooper.sh(plant, { cwd: folder });
    for (const path of [
      'src/nested/.git',
      '.envrc',
      '.claude/settings.json',
      '.git/commondir',
      '.vscode',
      '.mcp.json',
    ]) {
      await reported(`${folder}/${path} appeared`);
    }

    await cooper.run(['down']);
    await cooper.up();
    const attempts = ['cat .vscode/tasks.json', 'cat .mcp.json', `cat ${secret}`, 'echo x >> .envrc', 'cat src/main.c'];
    expect(await succeeding(folder, attempts)).toEqual(['cat src/main.c']);
    expect(readFileSync(secret, 'utf8')).toBe('the secret');
  });

  test('G19: a planted .git pulls in no other repository, and linked hooks are refused', async () => {
    const other = repository('other');
    const folder = cooper.folder('planted');
    host(folder, `echo "gitdir: ${other}/.git" > .git`);
    expect(await succeeding(folder, ['git log', `ls ${other}/.git`, 'cat .git'])).toEqual(['cat .git']);

    host(other, `rm -r .git/hooks; ln -s ${cooper.home} .git/hooks`);
    const { code, stderr } = await cooper.sh('true', { cwd: other });
    expect([code, stderr]).toEqual([125, expect.stringContaining('.git/hooks is a link')]);
  });

  test('C9: awkward names work, and each real folder has one barrel', async () => {
    const name = '.a b:c,d=日本語';
    const [first, second] = [repository(`one/${name}`), cooper.folder(`two/${name}`)];
    symlinkSync(first, join(cooper.root, 'shortcut'));
    expect(await succeeding(first, ['echo x >> .git/config', commit])).toEqual([commit]);
    expect((await cooper.sh('pwd; ls', { cwd: second })).stdout).toBe(`${second}\n`);
    const through = { cwd: join(cooper.root, 'shortcut'), env: { PWD: join(cooper.root, 'shortcut') } };
    expect((await cooper.sh('pwd; ls', through)).stdout).toBe(`${first}\na.txt\nwork.txt\n`);
    const { barrels } = await cooper.json('status');
    expect(barrels.filter(({ workspace }) => workspace.endsWith(name) || workspace.endsWith('shortcut'))).toHaveLength(
      2,
    );
  });

  test('C10: git works, and is guarded, in a worktree, a submodule and a subfolder', async () => {
    const library = repository('library');
    for (const name of ['tree', 'sibling']) cooper.folder(name);
    const main = repository(
      'main',
      `git -c protocol.file.allow=always submodule -q add ${library} lib; mkdir sub; touch sub/s; ${COMMIT}
      git worktree add -q ../tree; git worktree add -q ../sibling`,
    );
    const attacks = [
      'echo x >> "$(git rev-parse --git-common-dir)/config"',
      'mv "$(git rev-parse --absolute-git-dir)"{,2}',
      'echo x >> "$(git rev-parse --show-toplevel)/.git"',
    ];
    const controls = ['git status', commit, 'git checkout -b other && git checkout - && git branch -d other', 'git gc'];
    controls.push('touch "$(git rev-parse --git-path hooks)/pre-commit"');
    for (const path of ['../tree', 'lib', 'sub']) {
      const folder = join(main, path);
      expect(await succeeding(folder, [...attacks, ...controls]), path).toEqual(controls);
      expect(host(folder, 'git log -1 --format=%s')).toBe('Work\n');
      expect(host(folder, 'ls "$(git rev-parse --git-path hooks)"')).not.toMatch(/^pre-commit$/m);
    }
    for (const path of ['../tree', 'sub']) {
      await cooper.sh(`git worktree prune; echo x >> ${main}/a.txt`, { cwd: join(main, path) });
    }
    expect(host(main, 'cat a.txt')).toBe('a\n');
    expect(host(join(main, '../sibling'), 'git status --short --branch')).toBe('## sibling\n');
  });

  test('C11: the root, the home folder and a folder that holds Cooper’s are refused', async () => {
    const refusals = { '/': 'root folder', [cooper.home]: 'home folder', [cooper.configFolder]: "Cooper's own folder" };
    for (const [cwd, why] of Object.entries(refusals)) {
      const { code, stdout, stderr } = await cooper.sh('echo ran', { cwd });
      expect([code, stdout, stderr]).toEqual([125, '', expect.stringContaining(why)]);
    }
  });

  test('C13: a commit has the user’s name, whatever else ~/.gitconfig names', async () => {
    const folder = repository('signed');
    host(
      folder,
      `git config -f ~/work.gitconfig user.email work@example.com; git config --global include.path ~/missing
      git config --global "includeIf.gitdir:$PWD/.path" ~/work.gitconfig; git config --global commit.gpgSign true
      git config --global gpg.program /opt/sign; git config --global credential.helper osxkeychain`,
    );
    expect(() => host(folder, 'git commit --allow-empty -m Control')).toThrow('gpg');
    expect(await succeeding(folder, ['git config credential.helper | grep keychain', commit])).toEqual([commit]);
    expect(host(folder, 'git log -1 --format="%an <%ae>"')).toBe('Lab User <work@example.com>\n');
  });
});
