import { afterAll, beforeAll, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab } from '../harness/lab.ts';
import { COMMIT, hostShell } from '../harness/repositories.ts';
import { SUBMODULES } from '../harness/tasks.ts';

describeLab('git in a task', () => {
  let cooper;
  const host = (script) => hostShell(cooper)(cooper.workspace, script);
  beforeAll(async () => {
    cooper = await new Cooper().up();
    // The submodules' origins are made beside the workspace.
    cooper.own(cooper.root, false);
    host(`git init -qb main; git lfs install; git lfs track '*.bin'; seq 1000 > old.bin; ${COMMIT}; ${SUBMODULES}
      git switch -qc other; seq 2000 > old.bin; ${COMMIT}; git switch -q main
      echo 'hide: [keys.bin]' > cooper.yaml; printf 'keys.bin\\ncooper.yaml\\n' > .git/info/exclude; echo SECRET | tee keys.bin | git lfs clean`);
    await cooper.run(['trust', '--yes']);
  });
  afterAll(() => cooper?.close());

  async function agent(task, script) {
    const { code, stdout, stderr } = await cooper.sh(`set -e; ${script}`, { task });
    expect(code, stderr).toBe(0);
    return stdout;
  }
  const refusal = (text) => ({ code: 1, stderr: expect.stringMatching(text) });

  test('C32: LFS files have their content, and new ones come back verified', async () => {
    const look = 'git status --short; wc -l < old.bin; git switch -q other; wc -l < old.bin; git switch -q -';
    expect(await agent('lfs', look)).toBe('1000\n2000\n');
    const leaks = 'grep -rl SECRET .git/lfs | wc -l';
    expect([await agent('lfs', leaks), host(leaks)]).toEqual(['0\n', '1\n']);
    const object = await agent(
      'lfs',
      `git switch -qc side; seq 4000 > side.bin; ${COMMIT}; git switch -q -; seq 3000 > new.bin; ${COMMIT}
      object=$(find .git/lfs/objects -name "$(sha256sum new.bin | cut -c-64)"); sed -i 1s/1/X/ $object; echo $object
      touch -d '1 hour ago' new.bin; git update-index --assume-unchanged new.bin`,
    );
    expect(await cooper.run(['rm', 'lfs'])).toMatchObject(refusal('2 LFS objects'));
    expect(await cooper.run(['apply', 'lfs'])).toMatchObject(refusal('does not match its hash'));
    expect(host(`git status --short; test ! -e ${object}`)).toBe('');
    await agent('lfs', `cp new.bin ${object}`);
    host('git lfs install --skip-smudge');
    expect(await cooper.run(['apply', 'lfs'])).toMatchObject({ code: 0 });
    expect(await cooper.run(['rm', 'lfs'])).toMatchObject({ code: 0 });
    const lines = 'wc -l < new.bin; rm new.bin; git switch -q cooper/lfs+side; wc -l < side.bin; git switch -q main';
    expect(host(`git lfs install --force >/dev/null; ${lines}`)).toBe('3000\n4000\n');
  });

  test('C34: work on a branch, in a worktree or in a submodule stops rm, and apply brings it', async () => {
    await agent(
      'away',
      `git submodule update --init --recursive; git switch -qc topic; echo branch > work; ${COMMIT}; git switch -q -
      git worktree add -q /tmp/spare; echo worktree > /tmp/spare/work; cd lib/deep; echo submodule > work; ${COMMIT}`,
    );
    expect(await cooper.run(['rm', 'away'])).toMatchObject(
      refusal(/branch topic.*worktree spare.*commit in lib\/deep/),
    );
    const { stdout, stderr } = await cooper.run(['diff', 'away']);
    expect(stderr).toContain('cooper diff away --only worktree+spare');
    cooper.write(`${cooper.folder('patches')}/patch`, stdout);
    host(`git apply --check ${cooper.folder('patches')}/patch`);
    expect((await cooper.run(['diff', 'away', '--only', 'worktree+spare'])).stdout).toContain('+worktree');
    expect(await cooper.run(['apply', 'away'])).toMatchObject({ code: 0 });
    expect(await cooper.run(['rm', 'away'])).toMatchObject({ code: 0 });
    const show =
      'git show cooper/away+topic:work cooper/away+worktree+spare:work; cd lib/deep; git show cooper/away:work; cat work';
    expect(host(show)).toBe('branch\nworktree\nsubmodule\nsubmodule\n');
  });
});
