import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab } from '../harness/lab.ts';
import { COMMIT, hostShell } from '../harness/repositories.ts';
import { Terminal } from '../harness/terminal.ts';

describeLab('tasks', () => {
  let cooper;
  const host = (script, cwd = cooper.workspace) => hostShell(cooper)(cwd, script);
  beforeAll(async () => {
    cooper = await new Cooper().up();
    host(`git init -qb main; seq 20 > a.txt; echo b > b.txt; mkdir sub; touch sub/s; ${COMMIT}; echo mine > mine.txt`);
  });
  afterAll(() => cooper?.close());

  async function agent(task, script, cwd) {
    const { code, stdout, stderr } = await cooper.sh(`set -e; ${script}`, { task, cwd });
    expect(code, stderr).toBe(0);
    return stdout;
  }

  test('run side by side, each on its branch, and leave the checkout alone', async () => {
    const everything = 'find . -type f -exec cksum {} + | sort';
    const before = host(everything);
    const look = 'pwd; git branch --show-current; cat mine.txt;';
    const seen = await Promise.all([
      agent(
        'one',
        String.raw`${look} git mv a.txt c.txt; printf '\0\1' > x.bin; git add c.txt x.bin; git commit -qm One
        echo one > b.txt; ln -s b.txt link; printf '\033]0;title\007\ttab\n' > run.sh; chmod +x run.sh`,
      ),
      agent('two', `${look} echo two > b.txt; git config user.name Agent; rm -r sub`),
    ]);
    expect(seen).toEqual(['one', 'two'].map((name) => `${cooper.workspace}\ncooper/${name}\nmine\n`));
    expect(host(everything)).toBe(before);
  });

  test('a diff is exact in a pipe, and escaped in a terminal', async () => {
    const { stdout } = await cooper.run(['diff', 'one']);
    for (const part of [
      'rename to c.txt',
      'GIT binary patch',
      'mode 100755',
      'mode 120000',
      '+\x1b]0;title\x07\ttab',
    ]) {
      expect(stdout).toContain(part);
    }
    expect(stdout).not.toContain('mine');
    const terminal = new Terminal(cooper, { rows: 80 });
    try {
      terminal.enter('cooper diff one');
      await terminal.shows(/\+\\x1b\]0;title\\x07 +tab/);
    } finally {
      terminal.close();
    }
  });

  test('apply brings one in, and the other conflicts, changes nothing, and comes as a branch', async () => {
    expect((await cooper.run(['apply', 'one'], { cwd: join(cooper.workspace, 'sub') })).code).toBe(0);
    const state = 'git status --short; cat link; test -x run.sh';
    const applied = ' D a.txt\n M b.txt\n?? c.txt\n?? link\n?? mine.txt\n?? run.sh\n?? x.bin\none\n';
    expect(host(state)).toBe(applied);

    expect(await cooper.run(['apply', 'two'])).toMatchObject({ code: 1, stderr: expect.stringContaining('b.txt') });
    expect(await cooper.run(['rm', 'two'])).toMatchObject({ code: 1, stderr: expect.stringContaining('not applied') });
    expect((await cooper.run(['apply', 'two', '--branch'])).stdout).toContain('cooper/two');
    expect(host('git show cooper/two:b.txt')).toBe('two\n');
    expect(host(state)).toBe(applied);
    expect((await cooper.run(['rm', 'two'])).code).toBe(0);
    expect(await cooper.run(['diff', 'two'])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('no task named'),
    });
  });

  test('G19: the host runs nothing of the clone’s and follows none of its links, even after a restart', async () => {
    const outside = cooper.folder('outside');
    cooper.write(join(outside, 'key'), 'the secret');
    await agent(
      'one',
      `git config core.fsmonitor 'touch ${outside}/ran 2>/dev/null; false'
      ln -s ${outside} folder; ln -s ${outside}/key key; echo x > .envrc`,
    );
    await cooper.run(['down']);
    await cooper.up();
    const { stdout } = await cooper.run(['diff', 'one']);
    expect(stdout).toContain(`+${outside}/key`);
    expect(stdout).not.toContain('the secret');
    expect((await cooper.run(['apply', 'one'])).stdout).toMatch(/3 files.*read them first: \.envrc/);
    await agent('one', 'rm folder key; mkdir folder; echo evil | tee folder/key key');
    expect(await cooper.run(['apply', 'one'])).toMatchObject({ code: 1, stderr: expect.stringContaining('has more') });
    await cooper.run(['diff', 'one']);
    expect((await cooper.run(['apply', 'one'])).code).toBe(0);
    expect(host(`cat key folder/key ${outside}/key; ls ${outside}`)).toBe('evil\nevil\nthe secretkey\n');

    // The control: git on the host, in the clone, does run it.
    const tasks = join(cooper.configFolder, 'tasks');
    host('git status', join(tasks, readdirSync(tasks)[0], 'clone'));
    expect(existsSync(join(outside, 'ran'))).toBe(true);

    await agent('one', `ln -s ${outside} again; mkdir -p closed/in; chmod 500 closed`);
    expect(await cooper.run(['rm', 'one', '--force'])).toMatchObject({ code: 0, stderr: '' });
    expect([readdirSync(tasks), readdirSync(outside)]).toEqual([[], ['key', 'ran']]);
    expect((await cooper.json('status')).barrels).toEqual([]);
  });

  test('work from a subfolder, and on a copy of a folder that is no repository', async () => {
    const plain = cooper.folder('plain');
    host('echo old > s', plain);
    for (const cwd of [join(cooper.workspace, 'sub'), plain]) {
      const before = host('cat s', cwd);
      expect(await agent('here', 'pwd; git status >/dev/null; echo new > s', cwd)).toBe(`${cwd}\n`);
      expect(host('cat s', cwd)).toBe(before);
      await cooper.run(['apply', 'here'], { cwd });
      expect(host('ls -A; cat s', cwd)).toBe('s\nnew\n');
    }
  });
});
