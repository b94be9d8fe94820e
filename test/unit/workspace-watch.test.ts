import { join } from 'node:path';
import { afterEach, expect, test } from 'vitest';
import { planWorkspace } from '../../src/workspace/plan.ts';
import { watchWorkspace } from '../../src/workspace/watch.ts';
import { sleep, until } from '../harness/lab.ts';
import { COMMIT, shell, useRepositories } from '../harness/repositories.ts';

const place = useRepositories();
const sh = (script) => shell(place.project, script);
let watcher;
afterEach(() => watcher.close());

async function watch(folder = place.project) {
  const seen = { reports: [], replaced: [] };
  const plan = await planWorkspace(place.installation, folder, { forbidden: [] });
  watcher = await watchWorkspace(folder, plan, {
    report: (text) => seen.reports.push(text.replaceAll(`${place.project}/`, '')),
    replaced: (paths) => seen.replaced.push(...paths),
  });
  return seen;
}

test.each([
  ['.git/commondir appeared', 'echo ../x > .git/commondir'],
  ['.git/config.worktree appeared', 'touch .git/config.worktree'],
  ['alternates appeared', 'echo /x > .git/objects/info/alternates'],
  ['.git/logs/HEAD appeared', 'ln -sf ~/.bashrc .git/logs/HEAD'],
  ['a/b/.git appeared', 'git init -q a/b'],
  ['node_modules/x/.git appeared', 'mkdir -p node_modules/x; echo "gitdir: y" > node_modules/x/.git'],
  ['fixture appeared', 'git init -q --bare fixture'],
  ['.git/modules/lib appeared', 'git init -q --bare .git/modules/lib'],
  ['.envrc appeared', 'echo x > .envrc'],
  ['cooper.yaml appeared', 'echo x > cooper.yaml'],
  ['deep/.vscode/tasks.json appeared', 'mkdir -p deep/.vscode; echo x > deep/.vscode/tasks.json'],
  ['.claude/hooks appeared', 'mkdir -p .claude/hooks/a; echo x > .claude/hooks/a/b'],
  ['.vscode appeared', 'ln -s ~ .vscode'],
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
  const { reports, replaced } = await watch();
  sh(`echo more >> a.txt; ${COMMIT}; git checkout -qb other; git gc -q; git worktree add -q ../tree
    git -C old/repo commit -q --allow-empty -m x; echo edited by the user >> .envrc
    mkdir -p node_modules/p/.vscode .claude; touch node_modules/p/.vscode/tasks.json .claude/notes.md`);
  await watcher.check();
  expect([reports, replaced]).toEqual([[], []]);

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
  expect(reports).toEqual([expect.stringContaining('cannot look into')]);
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
  const { reports } = await watch(join(place.root, 'tree'));
  sh('echo x > .git/commondir');
  await watcher.check();
  expect(reports).toEqual([expect.stringContaining('.git/commondir appeared')]);
});
