import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { OpenFolder } from '../../src/checkpoints/open-folder.ts';
import { UserHistory } from '../../src/workspace/history/user-history.ts';
import { openRepository } from '../../src/workspace/repository.ts';
import { checkpointsOf } from '../harness/checkpoints.ts';
import { folderState } from '../harness/folder-state.ts';
import { COMMIT, shell, useRepositories } from '../harness/repositories.ts';

const place = useRepositories();
const sh = (script, cwd = place.project) => shell(cwd, script);
const read = (name) => readFileSync(join(place.project, name), 'utf8');
const has = (name) => existsSync(join(place.project, name));
const WIPE = 'find . -mindepth 1 -delete';
/** File times are coarser than the clock, so what comes before a barrel's start must be clearly before it. */
const startBarrel = async (checkpoints, options) => (await sleep(30), checkpoints.startBarrel(options));

describe('what comes back', () => {
  test('everything, byte for byte, after all is deleted; and the undo can be undone', async () => {
    sh(String.raw`
      printf '* text=auto eol=lf\n*.txt ident\n' > .gitattributes; printf '.env\n' > .gitignore; ${COMMIT}
      git init -q ../library; (cd ../library; echo l > l; ${COMMIT}); git submodule -q add ../library sub; ${COMMIT}
      git branch other; git tag v1; git worktree add -q inner; git gc -q
      echo stashed >> a.txt; git stash -q; echo staged > staged; git add staged
      git init -q nested; (cd nested; echo n > n; ${COMMIT}; echo 'exit 0' > .git/hooks/pre-commit)
      printf 'one\r\n$Id$\r\n' > crlf.txt; echo SECRET=1 > .env; chmod 600 .env; echo run > tool; chmod 751 tool
      mkdir -p empty/deeper private .vscode; echo {} > .vscode/tasks.json; echo p > private/p; chmod 700 private
      ln -s a.txt link; ln -s /etc/passwd outside; ln -s nowhere dangling; : > zero; head -c 9000000 /dev/urandom > big
      for name in 'a b' $'new\nline' 日本語 -rf ':(top)x' '"q"' 'back\slash' git~1 a.b a-; do echo x > "./$name"; done
      mkdir a; echo x > a/x; [ $(uname) != Linux ] || { mkdir $'\xff\xfe'; echo x > $'\xff\xfe/\xc3'; }`);
    const checkpoints = checkpointsOf(place);
    const before = folderState(place.project);
    await checkpoints.take('start');
    sh(`${WIPE}; echo new > new.txt`);
    const wiped = folderState(place.project);
    await checkpoints.take('turn');

    expect(await checkpoints.undo()).toMatchObject({ checkpoint: { number: 1 }, problems: [] });
    expect(folderState(place.project)).toEqual(before);
    await checkpoints.undo();
    expect(folderState(place.project)).toEqual(wiped);
    await checkpoints.undo();
    expect(folderState(place.project)).toEqual(before);
    expect(sh('git fsck --no-dangling 2>&1; git stash list | wc -l').trim()).toBe('1');
  });

  test('a pack that was overwritten in place, with its size and mtime kept', async () => {
    sh('git gc -q');
    const checkpoints = checkpointsOf(place);
    await checkpoints.take();
    sh(`p=$(echo .git/objects/pack/*.pack); touch -r $p ../time; chmod u+w $p
      printf damaged | dd of=$p bs=1 seek=30 conv=notrunc; chmod u-w $p; touch -r ../time $p`);
    expect(() => sh('git fsck')).toThrow();
    await checkpoints.undo();
    sh('git fsck');
  });

  test('any sequence of edits, in a folder that is no repository, to any of its checkpoints', async () => {
    const path = fc
      .array(fc.constantFrom('a', 'a.b', 'b'), { minLength: 1, maxLength: 3 })
      .map((names) => names.join('/'));
    const edit = fc
      .tuple(fc.nat(6), path, path)
      .map(
        ([kind, one, other]) =>
          [
            `rm -rf ${one}; mkdir -p $(dirname ${one}); echo ${other} > ${one}`,
            `rm -rf ${one}; mkdir -p ${one}`,
            `rm -rf ${one}; ln -s ${other} ${one}`,
            `rm -rf ${one}`,
            `mv ${one} ${other}`,
            `chmod 750 ${one}`,
            `rm -f ${one}; ln ${other} ${one}`,
          ][kind],
      );
    const workspace = join(place.root, 'plain');
    sh('mkdir plain', place.root);
    const checkpoints = checkpointsOf(place, { workspace });
    const states = [];
    for (const edits of fc.sample(fc.array(edit, { minLength: 4, maxLength: 8 }), { seed: 15, numRuns: 12 })) {
      sh(`set +e; ${edits.join('; ')}; true`, workspace);
      states.push([(await checkpoints.take()).number, folderState(workspace)]);
    }
    for (const index of [0, 11, 3, 7, 1, 10, 5, 2, 8]) {
      expect((await checkpoints.undo(states[index][0])).problems).toEqual([]);
      expect(folderState(workspace)).toEqual(states[index][1]);
    }
  });

  test("a subfolder's branches, which lie outside it", async () => {
    sh(`mkdir app; echo x > app/x; ${COMMIT}; git branch other`);
    const checkpoints = checkpointsOf(place, { workspace: join(place.project, 'app') });
    await checkpoints.take();
    sh('rm -rf app/x .git/objects/* .git/refs/* .git/index .git/HEAD; echo mine > b.txt');
    await checkpoints.undo();
    expect(sh('git branch; git status --short')).toBe('* main\n  other\n M b.txt\n');
  });

  test("a worktree's own branch, and not what other worktrees have done since", async () => {
    sh('git worktree add -q ../mine; git worktree add -q ../theirs');
    const [mine, theirs] = ['mine', 'theirs'].map((name) => join(place.root, name));
    const checkpoints = checkpointsOf(place, { workspace: mine });
    await checkpoints.take();
    for (const cwd of [mine, theirs, place.project]) sh(`pwd > new; ${COMMIT}`, cwd);
    expect((await checkpoints.undo()).said).toContain('another worktree');
    const summary = (cwd) => sh('git status --short; git fsck --no-dangling; git rev-list --count HEAD', cwd);
    expect([mine, theirs, place.project].map(summary)).toEqual(['1\n', '2\n', '2\n']);
  });
});

test('of a bare repository that holds its worktrees, only the workspace’s is touched', async () => {
  sh('git clone -q --bare . ../bare; cd ../bare; git worktree add -q mine; git worktree add -q theirs');
  const checkpoints = checkpointsOf(place, { workspace: join(place.root, 'bare/mine') });
  expect((await checkpoints.take()).leftOut).toEqual(['../theirs (other worktrees)']);
  sh('echo edit | tee ../bare/{mine,theirs}/b.txt');
  expect(await checkpoints.undo()).toMatchObject({ rows: [['revert', 'b.txt']], problems: [] });
  expect(sh('cat ../bare/{mine,theirs}/b.txt')).toBe('b\nedit\n');
});

describe('which checkpoint is meant', () => {
  test('`git status` and a fetch are no change, and staging a file is one', async () => {
    const checkpoints = checkpointsOf(place);
    await checkpoints.take('start');
    sh('rm a.txt');
    await checkpoints.take('turn');
    sh('cp .git/index ../index; touch -t 200001010000 b.txt; git status; ! cmp .git/index ../index; git fetch .');
    expect((await checkpoints.preview()).rows).toContainEqual(['restore', 'a.txt']);
    expect((await checkpoints.list()).map(({ isDefault, after }) => [isDefault, after])).toEqual([
      [true, '1 deleted'],
      [false, 'git'],
    ]);
    sh('git add -A');
    expect((await checkpoints.preview()).checkpoint.number).toBe(2);
  });

  test('the preview points to the checkpoint before an earlier deletion', async () => {
    const checkpoints = checkpointsOf(place);
    expect((await checkpoints.take('start'), await checkpoints.preview())).toBe(null);
    for (const script of ['touch one', 'rm *.txt', 'touch two']) {
      sh(script);
      await checkpoints.take('turn');
    }
    expect(await checkpoints.preview()).toMatchObject({
      rows: [['delete', 'two']],
      notes: [
        '`cooper undo 2` goes back to before the deletion of 2 files.',
        '`cooper undo 1` goes back to before claude started.',
      ],
    });
  });

  test('an undo that was interrupted goes on, and what it replaced is still there', async () => {
    let crashes = 1;
    const around = (_job, steps, write) =>
      crashes-- > 0 ? (sh('rm new; touch .cooper-undo-0'), Promise.reject(new Error('crash'))) : write();
    const checkpoints = checkpointsOf(place, { host: { around } });
    const first = folderState(place.project);
    await checkpoints.take();
    sh('rm a.txt; echo work > new');
    const second = folderState(place.project);
    await expect(checkpoints.undo()).rejects.toThrow('crash');
    expect((await checkpoints.undo()).said).toContain('did not finish');
    expect(folderState(place.project)).toEqual(first);
    await checkpoints.undo(2);
    expect(folderState(place.project)).toEqual(second);
  });
});

describe('what is not saved is not lost', () => {
  const limits = { ignoredFileBytes: 1000, untrackedFileBytes: 2000, ignoredFolderFiles: 5 };

  test('it is named and left alone, unless git tracks it', async () => {
    sh(`printf 'build\n*.log\nnode_modules\n' > .gitignore; mkdir -p node_modules/x action/node_modules build env many
      echo x | tee node_modules/x/i.js action/node_modules/i.js env/pyvenv.cfg small.log build/{1..9} many/{1..9}
      seq 900 | tee big.log tracked.bin untracked.bin; git add -f action tracked.bin`);
    const checkpoints = checkpointsOf(place, { limits });
    expect((await checkpoints.take()).leftOut).toEqual([
      'env, node_modules (dependencies and caches)',
      'big.log, build (ignored by git, and large)',
      'untracked.bin (too large)',
    ]);
    sh(
      'rm -r action tracked.bin small.log many; echo edited | tee node_modules/x/i.js big.log; mkdir -p new/node_modules',
    );
    const { said, problems } = await checkpoints.undo();
    expect(said).toMatch(/Not in this checkpoint: env, node_modules[^]*Left as it is.*new\/node_modules/);
    expect(
      ['action/node_modules/i.js', 'tracked.bin', 'small.log', 'many/9', 'new/node_modules'].filter(has),
    ).toHaveLength(5);
    expect([read('node_modules/x/i.js'), read('big.log'), problems]).toEqual(['edited\n', 'edited\n', []]);
  });

  test('a folder cannot be kept from undo by marking it as a cache, or by ignoring it', async () => {
    sh('mkdir -p notes/old data; echo x | tee notes/old/one data/one');
    const checkpoints = checkpointsOf(place, { limits });
    const before = folderState(place.project);
    await checkpoints.take('start');
    sh('rm notes/old/one data/one; touch notes/{.,old}/CACHEDIR.TAG data/{1..9}; echo data > .gitignore');
    const after = folderState(place.project);
    expect((await checkpoints.take('turn')).leftOut).toHaveLength(2);
    await checkpoints.undo();
    expect(folderState(place.project)).toEqual(before);
    await checkpoints.undo();
    expect(folderState(place.project)).toEqual(after);
  });

  test('it is renamed where it is in the way', async () => {
    sh('echo notes > notes; echo x > x');
    const checkpoints = checkpointsOf(place, { limits });
    await checkpoints.take();
    sh('seq 900 > notes; rm x b.txt; mkdir -p x/node_modules; echo kept > x/node_modules/k; mkfifo b.txt');
    expect((await checkpoints.undo()).said).toContain('b.txt.unsaved, notes.unsaved, x.unsaved');
    expect(['notes', 'x', 'b.txt', 'x.unsaved/node_modules/k'].map(read)).toEqual(['notes\n', 'x\n', 'b\n', 'kept\n']);
    expect(read('notes.unsaved')).toBe(sh('seq 900'));
  });

  test('a file that is written during the undo stays', async () => {
    const around = (_job, _steps, write) => (sh('echo later | tee -a a.txt new'), write());
    const checkpoints = checkpointsOf(place, { host: { around } });
    await checkpoints.take();
    sh('echo edit | tee a.txt b.txt new');
    expect((await checkpoints.undo()).problems).toEqual(['new, a.txt: it changed during the undo.']);
    expect(['a.txt', 'new', 'b.txt'].map(read)).toEqual(['edit\nlater\n', 'edit\nlater\n', 'b\n']);
  });
});

describe('G25', () => {
  test.for(['before', 'during'])('no link is followed that takes a folder’s place %s the undo', async (when) => {
    sh(
      'mkdir -p src/deep ../outside/deep; echo x | tee src/one src/deep/two; echo theirs | tee ../outside/{one,deep/new}',
    );
    const swap = () => sh('mv src ../moved; ln -s ../outside src');
    const around = (_job, _steps, write) => (when === 'during' && swap(), write());
    const checkpoints = checkpointsOf(place, { host: { around } });
    const outside = folderState(join(place.root, 'outside'));
    await checkpoints.take();
    sh('rm src/one src/deep/two; echo x > src/deep/new');
    if (when === 'before') swap();
    const { problems } = await checkpoints.undo();
    expect(folderState(join(place.root, 'outside'))).toEqual(outside);
    expect(problems).toHaveLength(when === 'during' ? 1 : 0);
    // The control: that path does lead outside.
    expect(read('src/one')).toBe(when === 'during' ? 'theirs\n' : 'x\n');
  });

  test.for([...new Set([process.platform === 'linux', false])])(
    'an open folder cannot be swapped (/proc: %s)',
    (hasProc) => {
      sh('mkdir -p src/deep ../outside/deep');
      const folder = new OpenFolder(join(place.project, 'src/deep'), hasProc);
      folder.at('one', (path) => writeFileSync(path, ''));
      sh('mv src moved; ln -s ../outside src');
      const write = () => folder.at('two', (path) => writeFileSync(path, ''));
      if (hasProc) write();
      else expect(write).toThrow('behind a link');
      folder.close();
      expect(() => new OpenFolder(join(place.project, 'src/deep'), hasProc)).toThrow('behind a link');
      expect([has('moved/deep/one'), sh('ls ../outside/deep')]).toEqual([true, '']);
    },
  );

  test('no hook, filter, monitor or diff driver runs, be it the workspace’s or the user’s', async () => {
    sh(`printf '#!/bin/sh\ntouch ${place.root}/ran; cat\n' > ../run; chmod +x ../run; run=${place.root}/run
      echo '* filter=f diff=d' > .gitattributes; mkdir many; touch many/{1..9}
      for hook in reference-transaction post-index-change post-checkout; do cp $run .git/hooks/$hook; done
      for key in core.fsmonitor filter.f.clean filter.f.smudge diff.d.textconv diff.external; do
        git config $key $run; git config --global $key $run; done`);
    const host = { history: new UserHistory(place.installation) };
    const checkpoints = checkpointsOf(place, { limits: { ignoredFolderFiles: 5 }, host });
    await checkpoints.take();
    sh('echo edit > b.txt');
    expect((await checkpoints.preview(1, { patch: true })).patch).toContain('-edit\n+b\n');
    await checkpoints.undo();
    expect([read('b.txt'), has('../ran')]).toEqual(['b\n', false]);
    sh('git status < /dev/null');
    expect(has('../ran')).toBe(true);
  });

  test('guarded files come back if they were the user’s or run nothing, and a barrel’s only when asked for', async () => {
    sh('mkdir -p app/.vscode; echo mine > app/.vscode/tasks.json');
    const checkpoints = checkpointsOf(place);
    await startBarrel(checkpoints);
    await checkpoints.take('start');
    sh(`echo planted > .envrc; echo /tmp > .git/commondir; cd app; git() { command git -C / "$@"; }
      git init -q $PWD/plain; git init -q $PWD/evil; git config -f $PWD/evil/.git/config core.fsmonitor ./run`);
    checkpoints.barrels.pop();
    await checkpoints.take();
    sh('rm -rf app .envrc .git/commondir');
    const planted = ['.envrc', '.git/commondir', 'app/evil/.git/config'];
    expect((await checkpoints.undo(2)).said).toContain(`a barrel may have written it: ${planted.join(', ')}.`);
    expect([planted.filter(has), has('app/plain/.git/config'), read('app/.vscode/tasks.json')]).toEqual([
      [],
      true,
      'mine\n',
    ]);
    await checkpoints.undo(2, { guarded: true });
    expect(planted.filter(has)).toEqual(planted);
  });

  test('an agent’s commit that comes back with no barrel running does not become the user’s', async () => {
    const history = new UserHistory(place.installation);
    const checkout = { folder: place.project, repository: openRepository(place.project) };
    const checkpoints = checkpointsOf(place, { host: { history } });
    const commit = (text) => sh(`echo ${text} > .envrc; ${COMMIT}; rm .envrc`);
    commit('user');
    await history.enter('barrel', checkout);
    commit('agent');
    await checkpoints.take();
    sh('git reset -q --hard HEAD~');
    await history.leave('barrel');
    await checkpoints.undo(1);
    await history.enter('barrel', checkout);
    const versions = ['agent', 'user'].map((text) => ({
      path: join(place.project, '.envrc'),
      content: { kind: 'file', bytes: Buffer.from(`${text}\n`) },
    }));
    expect(await history.unknown(checkout, versions)).toEqual([versions[0]]);
  });

  test('beside a barrel, a mounted file keeps its inode, and a hidden one does not reappear', async () => {
    sh('echo old | tee .envrc .env key.pem');
    const checkpoints = checkpointsOf(place);
    await checkpoints.take();
    sh('echo new | tee .envrc .env a.txt; rm key.pem');
    await startBarrel(checkpoints, { mounted: ['.envrc'], hide: ['.env', '*.pem'] });
    const inodes = () => ['.envrc', '.env', 'a.txt'].map((name) => statSync(join(place.project, name)).ino);
    const before = inodes();
    expect((await checkpoints.undo()).said).toContain('guards or hides it: key.pem');
    expect(inodes().map((inode, index) => inode === before[index])).toEqual([true, true, false]);
    expect([read('.envrc'), read('.env'), has('key.pem')]).toEqual(['old\n', 'old\n', false]);
  });
});
