import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folderState } from '../harness/folder-state.ts';
import { COMMIT } from '../harness/repositories.ts';
import { Service } from './harness/service.ts';

const stores = ({ installation }) => readdirSync(join(installation.home, 'checkpoints'));

test('with no supervisor: a named checkpoint, the list, a refusal with no terminal, and an undo', async () => {
  const service = Service.forTest();
  service.shell(`git init -q; mkdir src node_modules; touch src/{1..9} $'a\\e[2Jb'; ${COMMIT}`);
  expect(await service.run('undo')).toMatchObject({ code: 1, stderr: expect.stringContaining('has no checkpoint') });
  expect((await service.run('checkpoint', '7')).code).toBe(2);
  expect(await service.succeed('checkpoint', 'my work')).toMatch(
    /has 10 files[^]*leaves out node_modules[^]*undo 'my work'/,
  );
  const before = folderState(service.workspace);
  service.shell('rm -rf src a* .git');
  expect(await service.succeed('undo', '--list')).toMatch(/\* 1 .* by you: my work +10 +10 deleted, git/);

  const refused = await service.run('undo');
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('cooper undo 1 --yes') });
  expect(refused.stdout).toMatch(/restore +a\\x1b\[2Jb\n +restore +src\/ \(9 files\)\n +git +\.git: HEAD, config/);
  expect(readdirSync(service.workspace)).toEqual(['node_modules']);

  expect(await service.succeed('undo', 'my work', '--yes')).toContain('`cooper undo 2` takes this back');
  expect(folderState(service.workspace)).toEqual(before);
});

test('beside a barrel, what was the user’s comes back with no alert, and what a barrel wrote with one', async () => {
  const service = Service.forTest();
  service.shell(`git init -q; git init -q nested; echo 'exit 0' > nested/.git/hooks/pre-commit
    mkdir -p app/.vscode; echo mine | tee .envrc app/.vscode/tasks.json`);
  await service.succeed('checkpoint');
  const before = folderState(service.workspace);
  service.shell('rm -rf nested app .envrc');
  await service.up();
  const barrel = await service.barrel();

  await service.succeed('undo', '--yes');
  expect(folderState(service.workspace)).toEqual(before);
  expect(barrel.liveMounts).toContainEqual(
    expect.objectContaining({ target: join(service.workspace, '.envrc'), writable: false }),
  );
  expect([await service.alerts(), barrel.hasEnded]).toEqual([[], false]);
  expect(service.audit()).toContainEqual(expect.objectContaining({ event: 'undo', reason: 'to checkpoint 1' }));

  service.shell('echo planted > app/.vscode/tasks.json');
  await service.alerted(/tasks\.json/);
  await service.succeed('checkpoint', 'planted');
  service.shell('rm -r app');
  expect(await service.succeed('undo', 'planted', '--yes')).toContain(
    'a barrel may have written it: app/.vscode/tasks.json',
  );
  expect(existsSync(join(service.workspace, 'app/.vscode/tasks.json'))).toBe(false);
});

test('a task has checkpoints of its own, which go with it', async () => {
  const service = Service.forTest();
  service.shell(`git init -q; echo a > a; ${COMMIT}`);
  await service.up();
  const { spec } = await service.barrel({ task: 'fix' });
  const clone = spec.mounts.find((mount) => mount.clone).source;
  const before = folderState(clone);
  await service.succeed('checkpoint', '--task', 'fix');
  service.shell(`find ${clone} -mindepth 1 -delete; echo mine > a`);
  await service.succeed('undo', '--task', 'fix', '--yes');
  expect([folderState(clone), service.shell('cat a'), stores(service).length]).toEqual([before, 'mine\n', 1]);
  await service.succeed('rm', 'fix', '--force');
  expect(stores(service)).toEqual([]);
});
