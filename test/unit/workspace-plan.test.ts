import fc from 'fast-check';
import { existsSync, readdirSync, realpathSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { describe, expect, test } from 'vitest';
import { corePath, parseSettings, runsCommands } from '../../src/workspace/git-config.ts';
import { HOST_RUN, isHostRun } from '../../src/protocol/host-run.ts';
import { checkFolder, planWorkspace, taskSettings } from '../../src/workspace/plan.ts';
import { barrelGitConfig } from '../../src/workspace/user-settings.ts';
import { detectMountSwap } from '../../src/workspace/mount-swap.ts';
import { COMMIT, shell, useRepositories } from '../harness/repositories.ts';

const place = useRepositories();
const sh = (script) => shell(place.project, script);

/** Also checks what must hold of every plan. `access` says what a barrel could do with a path. */
async function plan(path = '.', forbidden = []) {
  const folder = join(place.project, path);
  const made = await planWorkspace(place.installation, folder, { forbidden });
  const targets = made.mounts.map(({ target }) => target);
  const holder = (inner) => made.mounts.findLast(({ target }) => `${inner}/`.startsWith(`${target}/`));
  for (const [index, { source, target }] of made.mounts.entries()) {
    expect([source, realpathSync(source)]).toEqual([target, target]);
    expect(targets.slice(index + 1).filter((later) => `${target}/`.startsWith(`${later}/`))).toEqual([]);
    if (holder(dirname(target))?.writable) expect(targets).toContain(dirname(target));
  }
  const access = (inner) => ({ true: 'write', false: 'read' })[holder(join(place.project, inner))?.writable] ?? 'none';
  return { ...made, access, list: made.mounts.map((m) => `${relative(folder, m.target)}:${m.writable ? 'rw' : 'ro'}`) };
}

describe('git guards', () => {
  test('a repository has .git on itself, with config and hooks read-only, made if missing', async () => {
    sh('rm -r .git/hooks');
    const { list, notes, guarded } = await plan();
    expect(list).toEqual([':rw', '.git:rw', '.git/config:ro', '.git/hooks:ro']);
    expect(guarded).toHaveLength(2);
    expect(notes).toEqual([]);
  });

  test('a folder that is no repository is one mount, and gains no file', async () => {
    sh('mkdir ../plain');
    expect((await plan('../plain')).list).toEqual([':rw']);
    expect(readdirSync(join(place.root, 'plain'))).toEqual([]);
  });

  test('hooksPath, includes and the targets of linked hooks are read-only', async () => {
    sh(`mkdir -p tools/git scripts; touch scripts/{check,other} tools/git/second
      git config core.hooksPath tools/deep/hooks; git config include.path ../tools/git/first
      git config includeIf.onbranch:later.path ../later; git config -f tools/git/first include.path second
      git config extensions.worktreeConfig true; ln -s ../../scripts/check .git/hooks/pre-commit`);
    const { access, watched } = await plan();
    const guarded = [
      'tools/deep/hooks',
      'tools/git/first',
      'tools/git/second',
      'scripts/check',
      '.git/config.worktree',
    ];
    expect(guarded.map(access)).toEqual(guarded.map(() => 'read'));
    expect(access('scripts/other')).toBe('write');
    expect(watched).toContain(join(place.project, 'later'));
  });

  test('the guards hold when a barrel has hidden the repository from git', async () => {
    sh('git config core.hooksPath hooks; rm .git/HEAD');
    expect((await plan()).access('hooks')).toBe('read');
  });

  test('a ~/.gitconfig that is a link into the workspace is read-only', async () => {
    sh('mv ~/.gitconfig gitconfig; ln -s "$PWD/gitconfig" ~/.gitconfig');
    expect((await plan()).access('gitconfig')).toBe('read');
  });

  test.each([
    ['.git', 'mv .git ../real; ln -s ../real .git'],
    ['.git/hooks', 'rm -r .git/hooks; ln -s ~ .git/hooks'],
    ['.git/config', 'mv .git/config c; ln -s ../c .git/config'],
    ['.git/modules', 'ln -s ~ .git/modules'],
    ['.git/worktrees/x', 'mkdir .git/worktrees; ln -s ~ .git/worktrees/x'],
    ['tools', 'git config core.hooksPath tools/hooks; ln -s ~ tools'],
    ['hop', 'ln -s ../../hop .git/hooks/pre-push; ln -s a.txt hop'],
  ])('a link at %s is refused, and nothing is made beyond it', async (link, script) => {
    sh(script);
    await expect(plan()).rejects.toThrow(`${join(place.project, link)} is a link`);
    expect(existsSync(join(place.home, 'hooks'))).toBe(false);
  });

  test('hooks in the top folder, and settings that git cannot read, are refused', async () => {
    sh('git config core.hooksPath .');
    await expect(plan()).rejects.toThrow('a folder of their own');
    sh('git config --unset core.hooksPath; echo "[broken" >> .git/config');
    await expect(plan()).rejects.toThrow('bad config line');
  });

  test('an include that never ends gets a refusal', async () => {
    sh('mkfifo pipe; git config include.path ../pipe');
    await expect(plan()).rejects.toThrow('did not finish');
  });

  test('a planted commondir is named at every start', async () => {
    sh('git init -q --bare other; echo ../other > .git/commondir');
    const { notes, access } = await plan();
    expect(notes.join()).toMatch(/\.git\/commondir .*Delete it/);
    expect(access('.git/config')).toBe('read');
  });

  test('thousands of planted worktrees get a refusal', async () => {
    sh('mkdir .git/worktrees; cd .git/worktrees; mkdir $(seq 1100)');
    await expect(plan()).rejects.toThrow('limit');
  });
});

describe('kinds of checkout', () => {
  test('a worktree gets its repository’s git folder, guarded, and not the other checkouts', async () => {
    sh('git worktree add -q ../one; git worktree add -q ../two');
    const { access } = await plan('../one');
    const paths = [
      '../one/.git',
      '.git/config',
      '.git/hooks',
      '.git/worktrees/one/commondir',
      '.git/worktrees/two/HEAD',
    ];
    expect(paths.map(access)).toEqual(paths.map(() => 'read'));
    expect(['.git/objects', '.git/worktrees/one/index'].map(access)).toEqual(['write', 'write']);
    expect(['a.txt', '../two'].map(access)).toEqual(['none', 'none']);
  });

  test('a worktree inside the workspace stays usable, with its pointers read-only', async () => {
    sh('git worktree add -q trees/x');
    const { access } = await plan();
    const paths = ['trees/x/.git', '.git/worktrees/x/gitdir', '.git/worktrees/x/index', 'trees/x/a.txt'];
    expect(paths.map(access)).toEqual(['read', 'read', 'write', 'write']);
  });

  test('worktrees that lie in a bare repository cannot write each other', async () => {
    sh('git clone -q --bare . ../bare; cd ../bare; git worktree add -q w/one; git worktree add -q w/two');
    const { access } = await plan('../bare/w/one');
    expect(['w/one/a.txt', 'w/two/a.txt', 'config'].map((path) => access(`../bare/${path}`))).toEqual([
      'write',
      'read',
      'read',
    ]);
  });

  test('submodules are guarded from above and from within', async () => {
    sh(`git clone -q . ../lib; git submodule -q add ../lib "vendor/my #lib"; git clone -q ../lib own
      git submodule -q add ../lib own; git -C own config core.hooksPath hooks; ${COMMIT}`);
    const module = '.git/modules/vendor/my #lib';
    const paths = [`${module}/config`, `${module}/hooks`, 'vendor/my #lib/.git'];
    expect([...paths, 'own/.git/config', 'own/hooks'].map((await plan()).access)).toEqual(Array(5).fill('read'));
    const { access } = await plan('vendor/my #lib');
    expect([...paths, `${module}/index`, '.git/config'].map(access)).toEqual(['read', 'read', 'read', 'write', 'none']);
  });

  test.each([
    ['a repository', 'echo "gitdir: ../project/.git" > .git'],
    ['another’s worktree', 'git -C ../project worktree add -q ../one; cp ../one/.git .git'],
    [
      'a forged worktree',
      'mkdir f; cp ../project/.git/HEAD f; echo "$PWD/.git" > f/gitdir; echo ../../project/.git > f/commondir; echo "gitdir: f" > .git',
    ],
  ])('a planted .git that names %s mounts nothing outside', async (_, script) => {
    sh(`mkdir ../planted; cd ../planted; ${script}`);
    const { list, notes } = await plan('../planted');
    expect(list.filter((mount) => mount.startsWith('..'))).toEqual([]);
    expect(notes).toHaveLength(1);
  });

  test('a subfolder can read its repository and commit to it', async () => {
    sh('mkdir -p deep/sub');
    const { access, notes } = await plan('deep/sub');
    expect(['deep/sub/x', 'a.txt', '.git/index', '.git/config'].map(access)).toEqual([
      'write',
      'read',
      'write',
      'read',
    ]);
    expect(notes.join()).toContain('rest of the repository');
  });

  test('a repository in the home folder is not shown to a project under it', async () => {
    sh('git init -q ~; mkdir ~/notes');
    const { list, notes } = await plan('../home/notes');
    expect(list).toEqual([':rw']);
    expect(notes.join()).toContain('your home folder');
  });
});

describe('what the host would run', () => {
  test('each such file is read-only, and its neighbours are not', async () => {
    sh(HOST_RUN.map(({ path }) => `mkdir -p ${dirname(path)}; touch ${path}`).join('\n'));
    const { access } = await plan();
    expect(HOST_RUN.filter(({ path }) => access(path) !== 'read')).toEqual([]);
    expect(['.vscode/extensions.json', '.github/workflows/ci.yml'].map(access)).toEqual(['write', 'write']);
  });

  test('so is each named dev container’s configuration', async () => {
    sh('mkdir -p .devcontainer/api .devcontainer/feature; cd .devcontainer; touch api/devcontainer.json api/setup.sh');
    const { access } = await plan();
    const paths = ['api/devcontainer.json', 'api/setup.sh', 'feature/install.sh'].map(
      (path) => `.devcontainer/${path}`,
    );
    expect(paths.map(access)).toEqual(['read', 'write', 'write']);
    expect(paths.map(isHostRun)).toEqual([true, false, false]);
  });

  test('so is Cooper’s own program', async () => {
    sh('mkdir dist; touch dist/cooper.js');
    expect((await plan()).access('dist/cooper.js')).toBe('write');
    const [program] = process.argv.splice(1, 1, join(place.project, 'dist/cooper.js'));
    const { access } = await plan().finally(() => (process.argv[1] = program));
    expect(access('dist/cooper.js')).toBe('read');
  });

  test('a link in such a place is watched, and never mounted', async () => {
    sh(
      'mkdir ~/secret; touch ~/secret/tasks.json; ln -s ~/secret .vscode; ln -s a.txt .envrc; ln -s .mcp.json .mcp.json',
    );
    const { list, watched } = await plan();
    expect(list).toEqual([':rw', '.git:rw', '.git/config:ro', '.git/hooks:ro', 'a.txt:ro']);
    expect(watched).toEqual(expect.arrayContaining(['.vscode', '.envrc'].map((name) => join(place.project, name))));
  });

  test('they are known at any depth and in any case', () => {
    expect(['a/b/.ENVRC', '.claude/hooks/x.sh', 'x/.vscode'].map(isHostRun)).toEqual([true, true, true]);
    expect(['.envrc.example', '.claude/notes.md', 'src/tasks.json'].map(isHostRun)).toEqual([false, false, false]);
  });

  test('a source that was swapped for a link and back is noticed', async () => {
    sh('mkdir .vscode; touch .vscode/tasks.json; sleep 0.02');
    const { mounts } = await plan();
    const busy = detectMountSwap(mounts);
    sh('git commit -q --allow-empty -m busy');
    expect(busy()).toBeUndefined();
    const swapped = detectMountSwap(mounts);
    sh('mv .vscode aside; ln -s ~ .vscode; rm .vscode; mv aside .vscode');
    expect(swapped()).toBe(join(place.project, '.vscode'));
  });
});

test('folders that no barrel may see are refused, with the reason', () => {
  const check = (folder) => () => checkFolder(place.installation, folder, [join(place.root, 'engine/docker.sock')]);
  expect(check('/')).toThrow('root folder');
  for (const folder of ['/etc', '/usr/local/bin', '/var', '/proc/1']) expect(check(folder)).toThrow(/system|home/);
  expect(check(place.home)).toThrow('is your home folder');
  expect(check(place.root)).toThrow('holds your home folder');
  expect(check(join(place.installation.home, 'tasks'))).toThrow("Cooper's own folder");
  expect(check(join(place.root, 'engine'))).toThrow('docker.sock');
  expect(check(join(place.project, '.git/hooks'))).toThrow('.git folder');
  const inside = { ...place.installation, home: join(place.project, 'config') };
  expect(() => checkFolder(inside, place.project, [])).toThrow("holds Cooper's own folder");
  for (const folder of [place.project, `${place.home}-2`, '/usr/src/app', '/opt/app'])
    expect(check(folder)).not.toThrow();
});

describe('git settings', () => {
  test('a barrel gets the identity for its folder, and nothing that runs', async () => {
    sh(`git config -f ~/work user.email work@example.com; git config --global "includeIf.gitdir:$PWD/.path" ~/work
      git config --global credential.helper store; git config --global commit.gpgSign true
      git config --global gpg.program /opt/sign; git config --global pull.rebase true`);
    const gitConfig = (await plan()).userSettings.settings;
    const settings = await parseSettings(gitConfig);
    expect(settings.map(({ key, value }) => `${key}=${value}`)).toEqual(
      expect.arrayContaining(['user.name=Lab User', 'user.email=work@example.com', 'pull.rebase=true']),
    );
    expect(gitConfig).not.toMatch(/helper|sign|include/);
    expect((await taskSettings(place.project)).settings).toBe(gitConfig);
    expect((await taskSettings(place.home)).settings).toContain('user@example.com');
  });

  const awkward = fc.string({ unit: fc.constantFrom(...'a "\\#;[]=日'), minLength: 1 });

  test('any name stays one value', async () => {
    const others = (await parseSettings(barrelGitConfig([]))).length;
    const property = fc.asyncProperty(awkward, awkward, async (first, second) => {
      const value = `${first}\n[core]\npager=${second}`;
      const settings = await parseSettings(barrelGitConfig([{ origin: '', key: 'user.name', value }]));
      expect([settings[0].value, settings.length]).toEqual([value, others + 1]);
    });
    await fc.assert(property, { seed: 1, numRuns: 30 });
  });

  test('core.worktree is read as git wrote it', () => {
    const property = fc.property(awkward, (value) => {
      writeFileSync(join(place.root, 'value'), value);
      expect(corePath(sh('git config -f ../c core.worktree "$(cat ../value)"; cat ../c'), 'worktree')).toBe(value);
    });
    fc.assert(property, { seed: 1, numRuns: 25 });
  });

  test('settings that run commands are told from those that do not', () => {
    const runs = (key) => runsCommands({ origin: '', key, value: 'x' });
    const risky = [
      'core.fsmonitor',
      'core.sshcommand',
      'alias.st',
      'filter.a.clean',
      'diff.a.textconv',
      'include.path',
    ];
    expect(risky.filter((key) => !runs(key))).toEqual([]);
    expect(['user.name', 'branch.main.remote', 'remote.origin.url', 'submodule.a.update'].filter(runs)).toEqual([]);
  });
});
