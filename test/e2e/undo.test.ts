import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { folderState } from '../harness/folder-state.ts';
import { describeLab } from '../harness/lab.ts';
import { COMMIT, hostShell } from '../harness/repositories.ts';
import { Terminal } from '../harness/terminal.ts';
import { build, pinned, prompting, REAL_AGENTS, startProviders } from '../lab/providers/agents.ts';

describeLab('undo', () => {
  let cooper, providers;
  const onHost = (script) => hostShell(cooper)(cooper.workspace, script);
  const inBarrel = (script) => cooper.sh(script, { tool: 'claude' });
  const alerts = async () =>
    (await cooper.run(['log', '--json'])).stdout.split('\n').filter((line) => line.includes('"alert"'));

  beforeAll(async () => {
    cooper = new Cooper({ ai_tools: pinned('claude'), browser_support: false });
    onHost(`git init -q; mkdir -p src app/.vscode .vscode; echo .env > .gitignore
      echo mine | tee src/main.c .env .vscode/settings.json app/.vscode/tasks.json; ${COMMIT}; git branch other
      echo stashed > src/main.c; git stash -q; git init -q nested; echo notes > nested/notes`);
    await build(cooper);
    await cooper.up();
    providers = await startProviders();
  });
  afterAll(async () => {
    await providers?.close();
    await cooper?.close();
  });

  test("mends a real agent's `rm -rf`, keeps the turn before it, and leaves the barrel guarded", async () => {
    const before = folderState(cooper.workspace, /^\.git\/index$/);
    const turn = providers.script('Tidy up.', [
      'echo work > work.txt',
      'rm -rf src app nested work.txt .env .gitignore .vscode .git',
    ]);
    const { code, stderr } = await cooper.run(prompting('claude', turn.prompt), { env: REAL_AGENTS.claude.key });
    expect([code, readdirSync(cooper.workspace)], stderr + turn.outputs).toEqual([0, ['.git', '.vscode']]);
    expect(() => onHost('git status')).toThrow();

    const terminal = new Terminal(cooper, { columns: 80, rows: 24 });
    onTestFinished(() => terminal.close());
    terminal.enter('cooper undo');
    expect(await terminal.shows('[y/N]')).toMatch(/before a turn of claude[^]*restore +work\.txt/);
    terminal.enter('y');
    await terminal.shows('Restored checkpoint');
    expect(readFileSync(join(cooper.workspace, 'work.txt'), 'utf8')).toBe('work\n');
    expect((await cooper.run(['undo', '1', '--yes'])).code).toBe(0);
    expect(folderState(cooper.workspace, /^\.git\/index$/)).toEqual(before);

    const probe = await inBarrel(`git stash list | wc -l; git commit -qm again --allow-empty && echo committed
      for file in src/main.c .vscode/settings.json .git/config; do touch $file && echo $file; done`);
    expect(probe.stdout).toBe('1\ncommitted\nsrc/main.c\n');
    expect(await alerts()).toEqual([]);
  });

  test('a guarded file that is reverted stays read-only throughout', async () => {
    await cooper.run(['checkpoint']);
    onHost('echo edited > .vscode/settings.json');
    const attack = inBarrel(
      'until grep -q mine .vscode/settings.json; do echo x 2>&- >> .vscode/settings.json && break; sleep 0.01; done',
    );
    expect((await cooper.run(['undo', '--yes'])).code).toBe(0);
    await attack;
    expect([onHost('cat .vscode/settings.json'), await alerts()]).toEqual(['mine\n', []]);
  });

  test('folders that were made read-only or unreadable come back', async () => {
    await cooper.run(['checkpoint', 'open']);
    await inBarrel('echo edit > src/main.c; chmod -R a-w src; mkdir -p new/deep; chmod 500 new; chmod 0 nested/notes');
    const { code, stderr } = await cooper.run(['undo', 'open', '--yes']);
    expect(code, stderr).toBe(0);
    expect(onHost('cat src/main.c nested/notes; stat -c %a src; ls')).toBe('mine\nnotes\n755\napp\nnested\nsrc\n');
  });

  test('G25: no barrel can see the store', async () => {
    const store = join(cooper.configFolder, 'checkpoints');
    const probe = `ls -d ${store}/*/objects ${cooper.workspace}/src; grep -c checkpoints /proc/self/mountinfo || true`;
    expect(onHost(probe)).toContain('/objects\n');
    expect((await inBarrel(probe)).stdout).toBe(`${cooper.workspace}/src\n0\n`);
    cooper.write(join(cooper.workspace, 'cooper.yaml'), `mounts: ['${store}:rw']\n`);
    expect((await cooper.run(['trust', '--yes'])).code).not.toBe(0);
  });
});
