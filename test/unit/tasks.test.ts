import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { recordConsent } from '../../src/config/project/consent.ts';
import { readProject } from '../../src/config/project/read.ts';
import { checkTaskName, findTask } from '../../src/workspace/task/record.ts';
import { isUnsafePath } from '../../src/workspace/task/work.ts';
import { Tasks } from '../../src/workspace/tasks.ts';
import { until } from '../harness/lab.ts';
import { COMMIT, shell, useRepositories } from '../harness/repositories.ts';
import { FILES, startTask } from '../harness/tasks.ts';

const place = useRepositories();
const sh = (script) => shell(place.project, script);
const start = (options) => startTask(place, options);

const EVERY_KIND = String.raw`git mv a.txt renamed.txt; head -c 3000 /dev/urandom > image.bin; ${COMMIT}
  rm b.txt; mkdir -p b.txt 'new folder'; echo in > b.txt/inner; echo x > 'new folder/日本 "語"'; ln -s /etc/hostname link
  echo run > run.sh; chmod +x run.sh; rm -r dir; echo file > dir`;

describe('a new task', () => {
  test('is on its own branch, has the uncommitted changes, and shares no file with the checkout', async () => {
    sh(
      `echo secret > .env; echo .env > .gitignore; echo edit >> a.txt; git rm -q b.txt; ln -s ~ home; echo s > staged; git add staged`,
    );
    const before = sh('cksum .git/index; find .git -type f | sort');
    const { agent, diff, tasks, id } = await start();
    expect(agent('git branch --show-current; git status --short')).toBe(
      'cooper/fix\n M a.txt\n D b.txt\n?? .gitignore\n?? home\n?? staged\n',
    );
    expect(agent(FILES)).toBe(sh(FILES).replace(/.*\.env .*\n/, ''));
    expect(agent('find . -type f -links +1; find .git -name alternates; git remote; git fsck --no-dangling')).toBe('');
    expect(sh('cksum .git/index; find .git -type f | sort')).toBe(before);
    expect(await diff()).toBe('');
    expect(tasks.list()).toEqual([{ ...id, branch: 'cooper/fix', createdAt: expect.any(Number) }]);
  });

  test.each([
    ['a worktree', 'git worktree add -q ../w; echo w > ../w/w', '../w'],
    ['a subfolder', 'mkdir sub; echo s > sub/s', 'sub'],
    ['a shallow clone', `echo 2 > b.txt; ${COMMIT}; git clone -q --depth 1 "file://$PWD" ../w`, '../w'],
    ['a clone that borrows objects', 'git clone -q --shared . ../w', '../w'],
    ['a detached HEAD', 'git checkout -q --detach', '.'],
    ['a repository with no commit', 'git init -q ../w; echo w > ../w/w', '../w'],
    ['a SHA-256 repository', `git init -q --object-format=sha256 ../w; cd ../w; echo w > w; ${COMMIT}`, '../w'],
    ['a folder with an awkward name', `git clone -q . '../.a:b, "日本"'`, '../.a:b, "日本"'],
  ])('works in %s', async (_, script, path) => {
    sh(script);
    const workspace = join(place.project, path);
    const { agent, apply } = await start({ workspace });
    agent('echo one > one; git add one; git commit -qm one; echo two > two');
    await apply(true);
    expect(shell(workspace, 'git show cooper/fix:./one cooper/fix:./two')).toBe('one\ntwo\n');
    await apply();
    expect(shell(workspace, FILES)).toBe(agent(FILES));
  });

  test('is a copy of a folder that is no repository', async () => {
    sh(String.raw`rm -rf .git; echo big > .gitignore; echo big > big; echo '* text' > .gitattributes; printf 'a\r\n' > dos
      git init -q inner; echo i > inner/i; ln -s ~ home; mkdir dir; touch dir/x`);
    const { agent, apply } = await start();
    expect(agent(FILES)).toBe(sh(FILES));
    agent(String.raw`${EVERY_KIND}; printf 'b\r\n' >> dos; echo j >> inner/i`);
    await expect(apply(true)).rejects.toThrow('without --branch');
    await apply();
    expect(sh(FILES)).toBe(agent(FILES));
    expect(existsSync(join(place.project, '.git'))).toBe(false);
  });

  test.each([
    ['a repository', 'true'],
    ['a plain folder', 'rm -rf .git'],
  ])('of %s gets nothing that `hide` matches, not even as a git object', async (_, script) => {
    sh(
      `${script}; echo 'hide: [.env, keys/]' > cooper.yaml; mkdir keys; echo secret | tee .env keys/k; echo open > plain`,
    );
    const reading = readProject(place.installation, place.project, 'cooper.yaml', sh('cat cooper.yaml'));
    recordConsent(place.installation, place.project, reading, {});
    const { agent, apply } = await start();
    const everything = agent('git cat-file --batch-all-objects --batch; grep -rh --exclude-dir=.git . .');
    expect([everything.includes('secret'), everything.includes('open')]).toEqual([false, true]);
    expect(await apply()).toContain('nothing new');
  });

  test('of a subfolder is refused once a barrel has made that a link', async () => {
    sh('mkdir sub');
    const { agent, tasks, id } = await start({ workspace: join(place.project, 'sub') });
    agent('cd ..; rmdir sub; ln -s ~ sub');
    await expect(tasks.open(id)).rejects.toThrow('sub is a link');
  });

  test('goes to a remote engine once, and comes back the same way', async () => {
    sh('echo edit >> a.txt');
    const { agent, apply, folder, tasks, id } = await start({ remote: true });
    expect([agent('git status --short'), readdirSync(folder)]).toEqual([' M a.txt\n', []]);
    agent('echo remote > b.txt');
    await tasks.populate(id);
    await apply();
    expect(sh('cat b.txt')).toBe('remote\n');
    await expect(start()).rejects.toThrow('is on a remote engine');
    agent('rm -rf .git *');
    await expect(apply()).rejects.toThrow('the clone is empty');
  });

  test.each([
    ['.git/commondir', 'echo . > .git/commondir'],
    ['.git/objects', 'mv .git/objects ../objects; ln -s ../../objects .git/objects'],
    ['does not point back', 'mv .git ../other; echo "gitdir: ../other" > .git'],
    ['symlink', 'ln -s ~/.gitconfig .git/objects/info/stolen'],
  ])('is refused where a barrel has planted something (%s), and leaves nothing', async (text, script) => {
    sh(script);
    await expect(start()).rejects.toThrow(text);
    expect(readdirSync(join(place.installation.home, 'tasks'))).toEqual([]);
  });
});

describe('apply', () => {
  test('brings every kind of change, as the diff does, and keeps the index', async () => {
    sh(`mkdir dir; touch dir/x; ${COMMIT}; git clone -q . ../copy; echo mine > mine; git add mine`);
    const { agent, apply, tasks, id } = await start();
    agent(EVERY_KIND);
    const [index, status] = [sh('cksum .git/index'), agent('git status --short')];
    writeFileSync(join(place.root, 'patch'), (await tasks.diff(id)).patch);
    expect(await tasks.changes(id)).toMatchObject({ files: 9, commits: 1, applied: false });
    expect(await apply()).toBe('Applied fix: 10 files changed.');
    expect(sh(FILES)).toBe(agent(FILES));
    expect(sh(`cd ../copy; git apply ../patch; echo mine > mine; ${FILES}`)).toBe(agent(FILES));
    expect([sh('cksum .git/index'), agent('git status --short')]).toEqual([index, status]);
    expect(tasks.list()[0].changes.applied).toBe(true);
  });

  test('merges with the user’s edits, twice, and again after more work', async () => {
    const { agent, apply } = await start();
    agent('sed -i.b s/^2$/two/ a.txt; rm a.txt.b; echo new > new');
    sh('echo 21 >> a.txt; chmod +x a.txt');
    await apply();
    sh('rm new');
    expect(await apply()).toContain('nothing new');
    agent('sed s/^two$/deux/ a.txt > moved.txt; rm a.txt');
    await apply();
    expect(sh('ls; sed -n "2p;21p" moved.txt; test -x moved.txt')).toBe('b.txt\nmoved.txt\ndeux\n21\n');
  });

  test.each([
    ['the same line', 'echo theirs > b.txt', 'echo ours > b.txt', 'b.txt'],
    ['an edit and a deletion', 'rm b.txt', 'echo ours > b.txt', 'b.txt'],
    ['an ignored file', 'echo theirs > .env', 'echo .env >> .git/info/exclude; echo ours > .env', '.env'],
    ['a folder in the way', 'echo theirs > x', 'mkdir x; touch x/ours', 'x'],
    ['a link in the way', 'mkdir x; echo theirs > x/.bashrc', 'ln -s ~ x', 'x/.bashrc'],
  ])('a conflict over %s changes nothing, and names the file', async (_, theirs, ours, file) => {
    const { agent, apply } = await start();
    agent(`echo fine >> a.txt; ${theirs}`);
    sh(ours);
    const before = shell(place.root, `cd project; ${FILES}; ls -A ~`);
    await expect(apply()).rejects.toThrow(`with yours in: ${file}. `);
    expect(shell(place.root, `cd project; ${FILES}; ls -A ~`)).toBe(before);
  });

  test('a link that the task made is replaced, never written through', async () => {
    const { agent, apply } = await start();
    agent('ln -s ~ x; ln -s ~/.gitconfig y');
    await apply();
    agent('rm x y; mkdir x; echo evil > x/.bashrc; echo evil > y');
    await apply();
    expect(sh(FILES)).toBe(agent(FILES));
    expect(sh('ls -A ~; grep -c Lab ~/.gitconfig')).toBe('.cooper\n.gitconfig\n1\n');
  });

  test('keeps the user’s line ends, a file that the task came to ignore, and a nested repository’s files', async () => {
    sh('git config core.autocrlf true; rm b.txt; git checkout -q b.txt; echo mine > mine');
    const { agent, apply } = await start();
    agent('echo c >> b.txt; echo mine > .gitignore; git init -q app; git init -q app/lib; echo n > app/lib/n');
    await apply();
    expect(sh('cat b.txt mine app/lib/n; ls -A app')).toBe('b\r\nc\r\nmine\nn\r\nlib\n');
  });

  test('changes nothing if a filter of the user’s cannot produce a file', async () => {
    const { agent, apply } = await start();
    agent('echo new >> a.txt; echo new >> b.txt');
    sh(`echo 'b.txt filter=x' > .git/info/attributes; git config filter.x.clean cat
      git config filter.x.smudge false; git config filter.x.required true`);
    const before = sh(FILES);
    await expect(apply()).rejects.toThrow('Nothing was applied');
    expect(sh(FILES)).toBe(before);
    sh('git config filter.x.smudge cat');
    await apply();
    expect(sh(FILES)).toBe(agent(FILES));
  });

  test('that fails half way says how to get the user’s files back, and counts as not applied', async () => {
    const { agent, apply, remove } = await start();
    agent('echo 21 >> a.txt');
    // The filter works for the trial copy, and fails the second time.
    sh(`sed s/^1$/mine/ a.txt > new; mv new a.txt; echo 'a.txt filter=x' > .git/info/attributes
      git config filter.x.clean cat; git config filter.x.smudge 'mkdir ../once && cat'; git config filter.x.required true`);
    const mine = sh('cat a.txt');
    const { message } = await apply().catch((error) => error);
    expect(message).toContain('only partly applied');
    expect(sh(/`(git --git-dir .*):FILE`/.exec(message)[1] + ':a.txt')).toBe(mine);
    await expect(remove()).rejects.toThrow('not applied');
  });

  test('names the files that the host would run', async () => {
    sh('git config core.hooksPath tools/hooks');
    const { agent, apply } = await start();
    agent('mkdir -p tools/hooks; touch .envrc plain tools/hooks/pre-commit');
    expect(await apply()).toMatch(/read them first: \.envrc, tools\/hooks\/pre-commit\.$/);
  });

  test('still works after the user has rewritten history and pruned it', async () => {
    const { agent, apply } = await start();
    agent('echo c >> b.txt');
    sh(
      'echo 21 >> a.txt; git commit -qa --amend -m other; git reflog expire --expire=now --all; git gc -q --prune=now',
    );
    await apply();
    expect(sh('cat b.txt; tail -1 a.txt')).toBe('b\nc\n21\n');
  });
});

describe('apply --branch', () => {
  test('brings the commits and what is uncommitted, but not the user’s own changes', async () => {
    sh('echo mine >> a.txt');
    const { agent, apply, remove } = await start();
    expect(await apply(true)).toContain('nothing to put');
    agent('echo 1 > one; git add one; git commit -qm One; echo 2 > two');
    const before = sh(`${FILES}; git status --short --branch`);
    expect(await apply(true)).toBe('The branch cooper/fix has the work of fix, in 2 commits.');
    const tip = sh('git rev-parse cooper/fix');
    await apply(true);
    expect(sh('git rev-parse cooper/fix')).toBe(tip);
    agent('git add two; git commit -qm Two');
    await apply(true);
    expect(sh(`${FILES}; git status --short --branch`)).toBe(before);
    await remove();
    expect(sh('git fsck --no-dangling; git log --format=%s --name-only main..cooper/fix')).toBe(
      'Two\n\ntwo\nOne\n\none\n',
    );
  });

  test('writes through no link in the user’s .git', async () => {
    const { agent, apply } = await start();
    agent('echo 1 > one');
    sh('ln -s ~ .git/logs/refs/heads/cooper');
    await expect(apply(true)).rejects.toThrow('logs/refs/heads/cooper sends git to another place');
    sh('rm .git/logs/refs/heads/cooper');
    await apply(true);
    expect(sh('ls -A ~; git show cooper/fix:one; find .git -name "*.keep"')).toBe('.cooper\n.gitconfig\n1\n');
  });

  test('never moves the branch behind a symbolic ref', async () => {
    const { agent, apply } = await start();
    agent('echo 1 > one');
    sh('git branch release; git symbolic-ref refs/heads/cooper/fix refs/heads/release');
    await expect(apply(true)).rejects.toThrow('is an alias');
    expect(sh('git rev-parse release')).toBe(sh('git rev-parse main'));
  });

  test('never moves a branch that is checked out, or that has the user’s commits', async () => {
    const { agent, apply } = await start();
    agent('echo 1 > one');
    await apply(true);
    agent('echo 2 > two');
    sh('git checkout -q cooper/fix');
    await expect(apply(true)).rejects.toThrow('Switch to another branch');
    sh('git commit -q --allow-empty -m Mine; git checkout -q main');
    await expect(apply(true)).rejects.toThrow('has commits that the task lacks');
    expect(sh('git log -1 --format=%s cooper/fix')).toBe('Mine\n');
  });
});

describe('a hostile barrel', () => {
  /** Responds as the real script does, with a tree of its choice. */
  const forged = (name) => String.raw`blob=$(echo evil | git hash-object -w --stdin)
    inner=$(printf '100755 blob %s\tplanted\n' $blob | git mktree); tree=$(printf '40000 tree %s\t${name}\n' $inner | git mktree)
    work=$(git commit-tree -m w -p HEAD $tree); echo $work; printf '%s\n^HEAD\n' $work | git pack-objects -q --revs --stdout`;

  test('cannot send a path into .git or out of the folder', async () => {
    const { apply, barrel } = await start();
    for (const name of ['.git', '.GIT', '..', 'git~1']) {
      barrel.script = forged(name);
      await expect(apply()).rejects.toThrow(/none of it was taken/i);
      await expect(apply(true)).rejects.toThrow(/none of it was taken/i);
    }
    expect(shell(place.root, 'find . -name planted')).toBe('');
    barrel.script = forged('honest');
    await apply();
    expect(shell(place.root, 'find . -name planted')).toBe('./project/honest/planted\n');
  });

  test.each([
    ['echo nonsense', 'something other than its work'],
    ['git rev-parse HEAD; echo PACKnonsense', "failed git's checks"],
    [String.raw`printf 'no\033[2J' >&2; exit 1`, 'no\\x1b[2J'],
  ])('gets a clear refusal for `%s`', async (script, text) => {
    const { diff, barrel, remove } = await start();
    barrel.script = script;
    await expect(diff()).rejects.toThrow(text);
    await expect(remove()).rejects.toThrow('--force');
    await remove(true);
  });

  test('cannot make the host run a command through a repository nested in the checkout', async () => {
    sh(`git init -q nested; git -C nested commit -q --allow-empty -m x; ${COMMIT} 2>/dev/null
      git -C nested config core.fsmonitor 'touch ${place.root}/ran; false'`);
    const { agent, apply } = await start();
    agent('echo x > x');
    await apply();
    await apply(true);
    expect(existsSync(join(place.root, 'ran'))).toBe(false);
    sh('git status');
    expect(existsSync(join(place.root, 'ran'))).toBe(true);
  });

  test('paths are judged as any file system would spell them', () => {
    const unsafe = (path) => isUnsafePath(Buffer.from(path).toString('latin1'));
    expect(
      ['a/.git/x', '.g\u200cit/x', '.git. /x', 'a/../b', '/etc/x', 'a//b'].filter((path) => !unsafe(path)),
    ).toEqual([]);
    expect(['.gitignore', '.github/x', 'a.git/x', '..a'].filter(unsafe)).toEqual([]);
  });
});

test('rm refuses work that was not applied, and follows no link', async () => {
  const { agent, apply, remove, barrel, tasks, folder } = await start();
  agent('ln -s ~ home');
  await expect(remove()).rejects.toThrow('not applied: 1 changed file.');
  await apply();
  agent('echo more > more');
  await expect(remove()).rejects.toThrow('not applied');
  expect(barrel.released).toBe(0);
  await remove(true);
  expect([barrel.released, tasks.list(), existsSync(dirname(folder))]).toEqual([1, [], false]);
  expect(existsSync(join(place.home, '.gitconfig'))).toBe(true);
});

test('a task is found from anywhere in its repository, and a newer or damaged record is left alone', async () => {
  const { id, folder, tasks } = await start();
  expect(findTask(place.installation, join(place.project, 'sub'), 'fix')).toEqual(id);
  expect(() => findTask(place.installation, place.project, 'fox')).toThrow('Its tasks are: fix.');
  expect(() => findTask(place.installation, place.home, 'fix')).toThrow(`Run this in ${place.project}.`);
  for (const name of ['', '../x', '-x', 'a b', 'a.lock', 'a..b', 'x'.repeat(41)])
    expect(() => checkTaskName(name)).toThrow('cannot name');

  const file = join(folder, '../task.json');
  const record = readFileSync(file, 'utf8');
  writeFileSync(file, record.replace('"version": 1', '"version": 2'));
  await expect(tasks.open(id)).rejects.toThrow('newer Cooper');
  writeFileSync(file, '{');
  await expect(tasks.open(id)).rejects.toThrow('damaged');
  await expect(tasks.remove(id, { force: true })).rejects.toThrow('damaged');
  writeFileSync(file, record.replace('"fix"', '"other"'));
  await expect(tasks.remove(id, { force: true })).rejects.toThrow('damaged');
  rmSync(file);
  await expect(tasks.open(id)).rejects.toThrow('has no task.json');
  expect(existsSync(join(folder, 'a.txt'))).toBe(true);
  sh(`find '${dirname(folder)}' ! -type d -delete`);
  await tasks.open(id);
  expect(tasks.list()).toHaveLength(1);
});

const never = () => new Promise(() => {});

describe('removal', () => {
  test('losses are counted when they are asked about', async () => {
    const { agent, apply, tasks, id, barrel } = await start();
    const summary = async () => (await tasks.losses(id)).summary;
    expect(await summary()).toBeUndefined();
    agent(`touch one; ${COMMIT}; git rm -q one; ${COMMIT}`);
    expect(await summary()).toBe('2 commits');
    agent('touch x y z');
    expect(await summary()).toBe('2 commits and 3 changed files');
    await apply();
    agent(COMMIT);
    expect(await summary()).toBeUndefined();
    agent('touch more');
    expect(await summary()).toBe('1 commit and 1 changed file');
    expect(barrel.stopped).toBe(0);
  });

  test('a confirmation covers the work that was counted, and no other', async () => {
    const { agent, tasks, id, barrel } = await start();
    for (const work of ['touch one', 'echo edit > one', COMMIT]) {
      const { token } = await tasks.losses(id);
      barrel.onStop = () => agent(work);
      await expect(tasks.remove(id, { force: true, expect: token })).rejects.toThrow('has changed since');
    }
    expect([barrel.released, agent('cat one')]).toEqual([0, 'edit\n']);
    barrel.onStop = undefined;
    await tasks.remove(id, { force: true, expect: (await tasks.losses(id)).token });
    expect([barrel.released, readdirSync(join(place.installation.home, 'tasks'))]).toEqual([1, []]);
  });

  test('work that cannot be counted is dropped only by a user who was told so', async () => {
    const { tasks, id, barrel } = await start();
    const counted = await tasks.losses(id);
    barrel.script = 'echo offline >&2; exit 1';
    await expect(tasks.remove(id, { force: true, expect: counted.token })).rejects.toThrow('offline');
    const { summary, token } = await tasks.losses(id);
    expect(summary).toMatch(/could not be counted.*offline/);
    await tasks.remove(id, { force: true, expect: token });
    expect(tasks.list()).toEqual([]);
  });

  test('a refusal leaves the agent running, and its last write before a stop is not lost', async () => {
    const { agent, remove, barrel, tasks, id } = await start();
    agent('touch work');
    await expect(remove()).rejects.toThrow('not applied');
    expect(barrel.stopped).toBe(0);
    agent('rm work');
    barrel.onStop = () => agent('echo last > work');
    await expect(remove()).rejects.toThrow('not applied');
    expect([barrel.stopped, barrel.released, agent('cat work')]).toEqual([1, 0, 'last\n']);
    await tasks.populate(id);
  });

  test('no agent starts between the stop and the deletion', async () => {
    const { remove, barrel, tasks, id } = await start();
    barrel.onStop = () => expect(tasks.populate(id)).rejects.toThrow('is being removed');
    barrel.onRelease = () => expect(tasks.open(id)).rejects.toThrow('is being removed');
    await remove();
    expect([barrel.stopped, barrel.released, tasks.list()]).toEqual([1, 1, []]);
  });

  test.each(['onStop', 'onRelease'])('a failure of %s is reported, and the task stays', async (step) => {
    const { remove, barrel, diff } = await start();
    barrel[step] = () => Promise.reject(new Error('The engine is offline.'));
    await expect(remove()).rejects.toThrow('offline');
    expect(await diff()).toBe('');
  });

  test('a stuck job delays a count for a limited time, and --force interrupts it', async () => {
    const { remove, barrel, diff, tasks } = await start();
    barrel.onScript = vi.fn(never);
    const stuck = [diff(), diff()].map((job) => job.catch((error) => error.message));
    await until(() => barrel.onScript.mock.calls.length > 0, 'the script');
    vi.useFakeTimers({ toFake: ['setTimeout'] });
    onTestFinished(() => vi.useRealTimers());
    const refused = remove();
    vi.advanceTimersByTime(30_000);
    vi.useRealTimers();
    await expect(refused).rejects.toThrow('is busy');
    await remove(true);
    expect(await Promise.all(stuck)).toEqual(Array(2).fill(expect.stringContaining('is being removed')));
    expect([barrel.onScript.mock.calls.length, tasks.list()]).toEqual([1, []]);
  });
});

describe('a stop', () => {
  const STOPPED = new Error('Stopped.');
  const unopened = (parts) => ({
    id: { name: 'fix', workspace: place.project },
    tasks: new Tasks({ installation: place.installation, remote: false, ...parts }),
    stop: new AbortController(),
  });

  /** Makes the next creation hang in a filter, and returns a wait for that filter's process id. */
  function hangOnce() {
    const file = join(place.root, 'pid');
    sh(`echo 'a.txt filter=x' > .git/info/attributes; echo edit >> a.txt
      git config filter.x.clean 'if [ -e ../pid ]; then cat; else echo $$ > ../pid; exec sleep 50; fi'`);
    const pid = () => existsSync(file) && Number(readFileSync(file, 'utf8'));
    return () => until(pid, 'the filter').then(pid);
  }
  const isRunning = (pid) => /^\s*[^Z\s]/.test(sh(`ps -o stat= -p ${pid} || true`));

  test('kills the programs that create a task, and leaves nothing', async () => {
    const hanging = hangOnce();
    const { tasks, id, stop } = unopened();
    const opening = tasks.open(id, stop.signal);
    const pid = await hanging();
    expect(isRunning(pid)).toBe(true);
    stop.abort(STOPPED);
    await expect(opening).rejects.toBe(STOPPED);
    await until(() => !isRunning(pid), 'the filter to die', 5000);
    expect(readdirSync(join(place.installation.home, 'tasks'))).toEqual([]);
  });

  test('of one caller does not affect another', async () => {
    const hanging = hangOnce();
    const { tasks, id, stop } = unopened();
    const queuedStop = new AbortController();
    const [first, queued, last] = [tasks.open(id, stop.signal), tasks.open(id, queuedStop.signal), tasks.open(id)];
    const pid = await hanging();
    queuedStop.abort(STOPPED);
    await expect(queued).rejects.toBe(STOPPED);
    expect(isRunning(pid)).toBe(true);
    stop.abort(STOPPED);
    await expect(first).rejects.toBe(STOPPED);
    expect(shell((await last).folder, 'git status --short')).toBe(' M a.txt\n');
  });

  test('during an upload keeps the clone, so that it can be sent again', async () => {
    const inClone = vi.fn(never);
    const { tasks, id, stop } = unopened({ remote: true, inClone });
    await tasks.open(id);
    const sending = tasks.populate(id, stop.signal);
    await until(() => inClone.mock.calls.length > 0, 'the upload');
    stop.abort(STOPPED);
    await expect(sending).rejects.toBe(STOPPED);
    const { agent } = await start({ remote: true });
    expect(agent(FILES)).toBe(sh(FILES));
  });
});
