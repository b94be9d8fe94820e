import { join } from 'node:path';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { planWorkspace } from '../../src/workspace/plan.ts';
import { watchWorkspace } from '../../src/workspace/watch.ts';
import { sleep, until } from '../harness/lab.ts';
import { COMMIT, shell, useRepositories } from '../harness/repositories.ts';
import { asOrdinaryUser, inotify, useInotify } from '../harness/watching.ts';

vi.mock('node:fs', async (original) => (await import('../harness/inotify.ts')).withFaults(await original()));
vi.mock('../../src/workspace/limits.ts', () => ({ MAX_SCANNED: 3000, MAX_OPTIONAL_WATCHERS: 100 }));

useInotify();
const place = useRepositories();
const sh = (script) => shell(place.project, script);
let watcher;
afterEach(() => watcher.close());

async function watch({ folder = place.project, since, afterPlanning } = {}) {
  const seen = { reports: [], replaced: [], failures: [] };
  const plan = await planWorkspace(place.installation, folder, { forbidden: [] });
  afterPlanning?.();
  watcher = await watchWorkspace(
    folder,
    plan,
    {
      report: (text) => seen.reports.push(text.replaceAll(`${place.project}/`, '')),
      replaced: (paths) => seen.replaced.push(...paths),
      failed: (error) => seen.failures.push(error.message),
    },
    since,
  );
  return seen;
}

test.each([
  ['.git/commondir appeared', 'echo ../x > .git/commondir'],
  ['.git/config.worktree appeared', 'git config -f .git/config.worktree core.fsmonitor x'],
  ['alternates appeared', 'echo /x > .git/objects/info/alternates'],
  ['.git/logs/HEAD appeared', 'ln -sf ~/.bashrc .git/logs/HEAD'],
  ['a/b/.git appeared', 'git init -q a/b'],
  ['node_modules/x/.git appeared', 'mkdir -p node_modules/x; echo "gitdir: y" > node_modules/x/.git'],
  ['fixture appeared', 'git init -q --bare fixture'],
  ['.git/modules/lib appeared', 'git init -q --bare .git/modules/lib; touch .git/modules/lib/hooks/pre-push'],
  ['lib/.git appeared', 'mkdir lib; echo "gitdir: ../.git/modules/lib/objects/x" > lib/.git'],
  ['.envrc appeared', 'echo x > .envrc'],
  ['cooper.yaml appeared', 'echo x > cooper.yaml'],
  ['deep/.vscode/tasks.json appeared', 'mkdir -p deep/.vscode; echo x > deep/.vscode/tasks.json'],
  ['.claude/hooks appeared', 'mkdir -p .claude/hooks/a; echo x > .claude/hooks/a/b'],
  ['.vscode appeared', 'ln -s ~ .vscode'],
  ['.devcontainer/a/devcontainer.json appeared', 'mkdir -p .devcontainer/a; touch .devcontainer/a/devcontainer.json'],
  ['.devcontainer/a appeared', 'mkdir .devcontainer; ln -s ~ .devcontainer/a'],
  ['a\\x1b[2J/.envrc appeared', "mkdir $'a\\e[2J'; touch $'a\\e[2J/.envrc'"],
])('reports, unasked and once: %s', async (text, script) => {
  const { reports } = await watch();
  sh(script);
  await until(() => reports.length > 0, 'a report', 10_000);
  await watcher.check();
  await watcher.check();
  expect(reports).toEqual([expect.stringContaining(text)]);
});

test('ordinary work, and what was there before, raise no report', async () => {
  sh('mkdir old; echo x | tee .envrc old/.envrc; git init -q old/repo; echo old > .gitignore');
  const { reports, replaced, failures } = await watch();
  sh(`echo more >> a.txt; ${COMMIT}; git checkout -qb other; git gc -q; git worktree add -q ../tree
    git -C old/repo commit -q --allow-empty -m x; echo edited by the user >> .envrc
    mkdir -p node_modules/p/.vscode .claude; touch node_modules/p/.vscode/tasks.json .claude/notes.md`);
  await watcher.check();
  expect([reports, replaced, failures]).toEqual([[], [], []]);

  sh('echo y >> old/.envrc; touch old/repo/.git/hooks/post-merge; echo /x > .git/worktrees/tree/commondir');
  await watcher.check();
  expect(reports.map((text) => text.split(' while')[0]).sort()).toEqual([
    '.git/worktrees/tree appeared',
    'old/.envrc changed',
    'old/repo/.git changed',
  ]);
});

test('a change is found although its folder’s time was set back, and again in a later run', async () => {
  sh('mkdir sub; touch -t 202001010000 sub');
  await sleep(80);
  const { reports } = await watch();
  sh('touch sub/.envrc; touch -t 202001010000 sub sub/.envrc');
  await watcher.check();
  sh('echo x > sub/.envrc');
  await watcher.check();
  expect(reports).toEqual([expect.stringContaining('appeared'), expect.stringContaining('changed')]);
});

test('a new .git in a plain folder is reported', async () => {
  sh('rm -rf .git');
  const { reports } = await watch();
  sh('git init -q');
  await watcher.check();
  expect(reports).toEqual([expect.stringMatching(/^\.git appeared/)]);
});

test.runIf(process.platform === 'linux')('a folder whose name is not UTF-8 cannot hide a repository', async () => {
  const { reports } = await watch();
  sh("git init -q $'\\xff'");
  await watcher.check();
  expect(reports).toEqual([expect.stringContaining('cannot read the folder')]);
  sh("rm -rf $'\\xff'");
});

test('a flood is summed up', async () => {
  const { reports } = await watch();
  sh('mkdir d{1..50}; touch d{1..50}/.envrc');
  await watcher.check();
  expect(reports).toHaveLength(21);
  expect(reports.at(-1)).toMatch(/^30 more/);
});

test('`git config` on the host asks for the mount again, and only a setting that runs is reported', async () => {
  sh('git config alias.old status');
  const { reports, replaced } = await watch();
  sh('git config user.name A; git config user.name B');
  await until(() => replaced.length > 0, 'replaced', 10_000);
  await watcher.check();
  expect(new Set(replaced)).toEqual(new Set([join(place.project, '.git/config')]));
  expect(reports).toEqual([]);

  sh('printf "[core]\\nfsmonitor = ./x\\n" >> .git/config');
  await watcher.check();
  expect(reports).toEqual([expect.stringContaining('run commands: core.fsmonitor = ./x. ')]);
});

test('a guarded file that is replaced is mounted again and reported, but never as a link', async () => {
  sh('touch .envrc .mcp.json');
  const { reports, replaced } = await watch();
  sh('echo x > new; mv new .envrc; ln -sf ~/.gitconfig .mcp.json');
  await watcher.check();
  expect(replaced).toEqual([join(place.project, '.envrc')]);
  expect(reports.map((text) => text.split(' while')[0])).toEqual(['.envrc changed', '.mcp.json changed']);
});

test('a write through a second name of a guarded file is reported', async () => {
  sh('touch .envrc; ln .envrc alias');
  const { reports } = await watch();
  sh('echo x > alias');
  await watcher.check();
  expect(reports).toEqual([expect.stringMatching(/^\.envrc changed/)]);
});

test('a worktree’s git folder, which lies outside, is watched too', async () => {
  sh('git worktree add -q ../tree');
  const { reports } = await watch({ folder: join(place.root, 'tree') });
  sh('echo x > .git/commondir');
  await watcher.check();
  expect(reports).toEqual([expect.stringContaining('.git/commondir appeared')]);
});

const inProject = (...paths) => paths.map((path) => join(place.project, path));
const subjects = (reports) => reports.map((text) => text.split(' ')[0]).sort();
/** Well inside the 15 s after which a timed scan would find it anyway. */
const soon = (condition) => until(condition, 'the listener', 8000);

describe('a mount is asked for again', () => {
  test('for a folder that was deleted and made again, and for its file after that', async () => {
    sh('mkdir .vscode; touch .vscode/tasks.json');
    const { replaced, failures } = await watch();
    sh('rm -r .vscode; sleep 0.05; mkdir .vscode; touch .vscode/tasks.json');
    await soon(() => replaced.length > 0);
    await sleep(600);
    expect(replaced.splice(0)).toEqual(inProject('.vscode/tasks.json', '.vscode'));
    sh('cd .vscode; touch new; mv new tasks.json');
    await soon(() => replaced.length > 0);
    expect([replaced, failures]).toEqual([inProject('.vscode/tasks.json'), []]);
  });

  test('for a file that was put back from a hard link', async () => {
    sh('touch .envrc');
    const { replaced } = await watch();
    sh('sleep 0.05; ln .envrc kept; rm .envrc; mv kept .envrc');
    await soon(() => replaced.length > 0);
    expect(replaced).toEqual(inProject('.envrc'));
  });

  test('for a file that was replaced between the plan and the watch', async () => {
    const { replaced } = await watch({ afterPlanning: () => sh('git config user.name A') });
    expect(replaced).toEqual(inProject('.git/config'));
  });

  test.runIf(process.platform === 'linux')('although the kernel’s queue overflowed', async () => {
    sh('touch x y');
    const { replaced } = await watch();
    await sleep(500);
    // The event loop is blocked meanwhile. Writes alternate, because the kernel merges a repeated event.
    sh(
      'for i in $(seq $(cat /proc/sys/fs/inotify/max_queued_events)); do echo >> x; echo >> y; done; git config a.b c',
    );
    await soon(() => replaced.length > 0);
    expect(replaced).toEqual(inProject('.git/config'));
  });
});

describe('an adopted barrel', () => {
  async function adopt(unwatchedWork) {
    sh('mkdir old harmless; touch .mcp.json old/.envrc harmless/tasks.json; git config alias.old status');
    await sleep(50);
    const since = Date.now();
    await sleep(50);
    sh(unwatchedWork);
    return watch({ since });
  }

  test('that did ordinary work raises nothing', async () => {
    expect(await adopt(`echo more >> a.txt; ${COMMIT}`)).toEqual({ reports: [], replaced: [], failures: [] });
  });

  test.each([
    ['git init -q nested', ['nested/.git'], []],
    ['echo . > old/.envrc', ['old/.envrc'], []],
    ['touch .envrc', ['.envrc'], ['.envrc']],
    ['touch new; mv new .mcp.json', ['.mcp.json'], ['.mcp.json']],
    ['mv harmless .vscode', ['.vscode/tasks.json'], ['.vscode/tasks.json']],
    ['mv harmless old/.vscode', ['old/.vscode/tasks.json'], []],
    ['rm -r .git/hooks; mkdir .git/hooks; touch .git/hooks/pre-commit', ['.git/hooks'], ['.git/hooks']],
    ['git config core.fsmonitor ./x', ['.git/config'], ['.git/config']],
    ['git config --unset alias.old', [], ['.git/config']],
  ])('is caught up on `%s`', async (script, reported, remounted) => {
    const { reports, replaced } = await adopt(script);
    await watcher.check();
    expect([subjects(reports), replaced]).toEqual([reported, inProject(...remounted)]);
  });
});

describe('a guard that cannot hold fails once, and leaves no watcher', () => {
  test.each([
    ['too many folders', 'mkdir d{1..3000}', /over 3000 folders.*--task/],
    ['too many files that the host could run', 'mkdir .husky; touch .husky/{1..3001}', /over 3000 hooks/],
    ['git’s config as a link', 'cp .git/config x; ln -sf ../x .git/config', /config was replaced by a link/],
    ['a workspace that was replaced', 'mv "$PWD" ../old; mkdir ../project', /moved, replaced or deleted/],
  ])('%s', async (_, script, message) => {
    const { failures } = await watch();
    expect([failures, inotify.watched()]).toEqual([[], expect.arrayContaining(inProject('.git'))]);
    sh(script);
    await soon(() => failures.length > 0);
    await watcher.check();
    expect([failures, inotify.watched()]).toEqual([[expect.stringMatching(message)], []]);
  });

  test.each([
    ['ENOSPC', 'max_user_watches'],
    ['EMFILE', 'ulimit -n'],
  ])('%s for the folder of a read-only file', async (code, remedy) => {
    inotify.refuse = (folder) => folder.endsWith('/.git') && code;
    const { failures } = await watch();
    expect([failures, inotify.watched()]).toEqual([[expect.stringContaining(remedy)], []]);
  });

  test('a watcher’s error', async () => {
    const { failures } = await watch();
    inotify.break(place.project);
    expect([failures, inotify.watched()]).toEqual([[expect.stringContaining('cannot watch')], []]);
  });
});

describe('the guard holds, and the barrel runs on,', () => {
  test('in a folder for which the kernel has no watch left', async () => {
    sh('mkdir -p src/deep');
    inotify.refuse = (folder) => folder.includes('/src') && 'ENOSPC';
    const { reports, failures } = await watch();
    await sleep(500);
    sh('touch src/deep/.envrc');
    await until(() => reports.length > 0, 'a report', 14_000);
    expect([subjects(reports), failures]).toEqual([['src/deep/.envrc'], []]);
  });

  test('for an edit among thousands of files that the host could run', async () => {
    sh('mkdir -p sub/.husky; touch sub/.husky/{1000..3500}');
    const { reports, failures } = await watch();
    await watcher.check();
    expect(reports).toEqual([]);
    sh('echo x > sub/.husky/3500');
    await soon(() => watcher.check().then(() => reports.length > 0));
    expect([subjects(reports), failures]).toEqual([['sub/.husky'], []]);
  });

  test('with folders that cannot be read, of which a new one is reported', async () => {
    sh('mkdir old new; chmod 0 old');
    await asOrdinaryUser(place.root, async () => {
      await sleep(20);
      const { reports, failures } = await watch();
      expect(reports).toEqual([]);
      sh('chmod 0 new');
      await watcher.check();
      expect([reports, failures]).toEqual([[expect.stringContaining('cannot read the folder new')], []]);
    }).finally(() => sh('chmod 700 old new'));
  });
});
