import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { plainName } from '../../src/workspace/task/listing.ts';
import { COMMIT, shell, useRepositories } from '../harness/repositories.ts';
import { startTask } from '../harness/tasks.ts';

const place = useRepositories();
const sh = (script) => shell(place.project, script);
const WORK = `echo precious > work; ${COMMIT}`;

test('every kind of other work stops rm, is shown, and is brought', async () => {
  const { agent, tasks, id, apply, remove } = await startTask(place);
  agent(`git switch -qc topic/a; echo 'precious branch' > work; ${COMMIT}; git switch -q cooper/fix
    git switch -q --detach; echo 'precious tag' > work; ${COMMIT}; git tag -am Note v1; git switch -q cooper/fix
    git switch -q --detach; echo 'precious detached' > work; ${COMMIT}; git switch -q cooper/fix
    echo 'precious stash' > work; git stash -qu; echo 'precious second' >> b.txt; git stash -q
    git worktree add -q inside; echo 'precious worktree' > inside/work
    echo vendor >> .git/info/exclude; git init -q vendor; cd vendor; echo 'precious nested' > work; ${COMMIT}
    echo 'precious uncommitted' > more`);
  await expect(remove()).rejects.toThrow(/the branch topic\/a, the stash.*the worktree inside.*the tag v1/);
  expect(await tasks.changes(id)).toMatchObject({ files: 0, applied: false });

  const { patch, notes } = await tasks.diff(id);
  expect(String(patch)).toBe('');
  let shown = '';
  for (const note of notes.slice(1)) shown += (await tasks.diff(id, /--only (\S+)$/.exec(note)[1])).patch;
  const found = (text) => [...new Set(text.match(/(?<=precious )\w+/g))].sort().join(' ');
  const all = 'branch detached nested second stash tag uncommitted worktree';
  expect(found(shown)).toBe(all);

  expect(await tasks.apply(id, { branch: false, only: 'topic/a' })).toBe(
    'Brought the branch topic/a as cooper/fix+topic/a.',
  );
  await expect(remove()).rejects.toThrow('not applied: the stash');
  await apply();
  await remove();
  expect(found(sh('git fsck --no-dangling; git log -p -m --branches="cooper/*" --tags="cooper/*"'))).toBe(all);
  expect(sh('git status --short --branch; git cat-file -t cooper/fix+v1')).toBe('## main\ntag\n');
});

test('what the user or a remote has is no loss, unless the remote is a path', async () => {
  sh(
    `git switch -qc mine; ${WORK}; git tag v0; git switch -q main; git init -q --bare ../up; git remote add origin ${place.root}/up`,
  );
  const { agent, tasks, id } = await startTask(place);
  const summary = async () => (await tasks.losses(id)).summary;
  agent('git switch -q mine');
  expect(await summary()).toBeUndefined();
  agent(
    `git switch -qc topic; echo 1 > one; ${COMMIT}; git switch -q cooper/fix; echo 2 > two; ${COMMIT}; git push -q origin --all`,
  );
  expect(await summary()).toBe('1 commit, 1 changed file and the branch topic');
  agent('git remote set-url origin https://example.com/up.git');
  expect(await summary()).toBeUndefined();
});

test('a nested repository that was committed as a bare id comes as files and as a branch', async () => {
  const { agent, apply, remove } = await startTask(place);
  agent(`git init -q app; (cd app; ${WORK}; echo draft > draft); ${COMMIT}`);
  await apply();
  await remove();
  expect(sh('cat app/work app/draft; git show cooper/fix+repo+app+main:work')).toBe('precious\ndraft\nprecious\n');
});

test('work that cannot be brought is named, stops rm, and does not keep the files from the user', async () => {
  sh(`echo c >> b.txt; ${COMMIT}; echo vendor >> .git/info/exclude`);
  const { agent, apply, remove, tasks, id } = await startTask(place);
  agent(`git clone -q --depth 1 file://${place.project} vendor`);
  expect((await tasks.losses(id)).summary).toBeUndefined();
  agent(`echo new > new; cd vendor; ${WORK}`);
  expect(await apply()).toMatch(/1 file changed.*Still only in the task: the work in vendor/);
  await expect(remove()).rejects.toThrow('the work in vendor');
  agent(String.raw`rm -rf vendor; tree=$(printf '100644 blob %s\t.git\n' $(git rev-parse HEAD:a.txt) | git mktree)
    git branch bad $(git commit-tree -m bad $tree); echo newer > new`);
  expect(await apply()).toMatch(/1 file changed.*could not be read/);
  await expect(remove()).rejects.toThrow('could not be read');
});

test('a worktree that only a stopped barrel could see stops rm', async () => {
  const { agent, tasks, id, barrel } = await startTask(place);
  agent('git worktree add -q --detach w; rm -r w; echo /home/nobody/w/.git > .git/worktrees/w/gitdir');
  expect((await tasks.losses(id)).summary).toBeUndefined();
  barrel.inAgents = () => false;
  expect((await tasks.losses(id)).summary).toContain('uncommitted files of the worktree /home/nobody/w');
  agent('echo /tmp/gone/w/.git > .git/worktrees/w/gitdir');
  expect((await tasks.losses(id)).summary).toBeUndefined();
  barrel.inAgents = () => Promise.reject(new Error('No room.'));
  expect((await tasks.losses(id)).summary).toContain('/tmp/gone/w (No room)');
});

describe('apply after a diff', () => {
  test.each([
    ['a file', 'echo unseen > more', false, '1 changed file'],
    [
      'a branch',
      `git stash -qu; git switch -qc topic; ${WORK}; git switch -q -; git stash pop`,
      false,
      'the branch topic',
    ],
    ['a commit', COMMIT, true, '1 commit'],
  ])('takes nothing while %s has not been shown', async (_, work, branch, text) => {
    const { agent, diff, apply } = await startTask(place);
    agent('echo seen > seen');
    await diff();
    agent(work);
    await expect(apply(branch)).rejects.toThrow(`more than its last diff showed: ${text}.`);
    expect(sh('git status --short; git branch')).toBe('* main\n');
    await diff();
    await apply(branch);
    expect(sh(branch ? 'git show cooper/fix:seen' : 'cat seen')).toBe('seen\n');
  });
});

test('commits that cancel out are not called nothing', async () => {
  const { agent, tasks, id } = await startTask(place);
  agent(`${WORK}; git revert --no-edit HEAD`);
  expect((await tasks.diff(id)).notes.join()).toContain('2 commits');
});

test('any name becomes one that is safe in a ref and a shell, and stays apart from others', () => {
  const name = fc.string({ unit: fc.constantFrom(...'aA/.-+ @{~\n日', '.lock') });
  const property = fc.property(name, name, (one, other) => {
    expect(plainName(one)).toMatch(/^\w[\w./-]*$/);
    expect(plainName(one)).not.toMatch(/\.\.|\/[./]|[./]$|\.lock(\/|$)/);
    expect(plainName(one) === plainName(other)).toBe(one === other);
  });
  fc.assert(property, { seed: 12, numRuns: 1000 });
});
