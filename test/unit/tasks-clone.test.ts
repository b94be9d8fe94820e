import { existsSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { recordConsent } from '../../src/config/project/consent.ts';
import { readProject } from '../../src/config/project/read.ts';
import { documentsOf } from '../../src/config/project/review.ts';
import { parseSettings, runsCommands } from '../../src/workspace/git-config.ts';
import { cloneSettings, withoutCredentials } from '../../src/workspace/task/settings.ts';
import { COMMIT, shell, useRepositories } from '../harness/repositories.ts';
import { FILES, startTask, SUBMODULES } from '../harness/tasks.ts';

const place = useRepositories();
const sh = (script) => shell(place.project, script);

function trust(text) {
  sh(`echo '${text}' > cooper.yaml`);
  const reading = readProject(place.installation, place.project, join(place.project, 'cooper.yaml'), `${text}\n`);
  recordConsent(place.installation, place.project, reading, {});
  return Object.values(documentsOf(reading)).join('\n');
}

test('a clone has the user’s remotes, refs and plain settings, and no credential or command', async () => {
  sh(`git clone -q --bare . ../up; git remote add origin ../up; git fetch -q; git remote set-head origin main
    git branch -qu origin/main; git branch topic; git tag -am One v1; echo scratch >> .git/info/exclude; touch scratch
    git remote set-url origin https://me:SECRET@example.com/a.git; git remote add helper 'ext::sh -c SECRET'
    git config pull.rebase true; git config credential.helper SECRET; git config remote.origin.uploadpack SECRET
    git config http.extraheader SECRET; git config alias.x '!SECRET'`);
  const { agent, tasks, id } = await startTask(place);
  const state = `git for-each-ref --format='%(refname) %(objectname) %(upstream) %(symref)' | grep -v cooper/
    git config pull.rebase; git check-ignore scratch`;
  expect(agent(state)).toBe(sh(state));
  expect(agent('git remote get-url origin; grep -c SECRET .git/config || true')).toBe('https://example.com/a.git\n0\n');
  expect(await tasks.diff(id)).toEqual({ patch: Buffer.alloc(0), notes: [] });
});

test('the user’s hooks run in the task and not on the host, unless they need a program of the host’s', async () => {
  const ran = join(place.root, 'ran');
  sh(`cd .git/hooks; echo 'touch ${ran}' > post-index-change; echo '#!/opt/python' > pre-commit; chmod +x p*`);
  const { agent, diff } = await startTask(place);
  await diff();
  expect(existsSync(ran)).toBe(false);
  agent(`touch new; ${COMMIT}`);
  expect(existsSync(ran)).toBe(true);
});

describe('settings', () => {
  test('a URL keeps its place and loses its credential', () => {
    for (const url of ['git@host:a/b.git', 'ssh://git@host:22/a', 'https://[::1]:8/a', '../a', '/srv/a'])
      expect(withoutCredentials(url)).toBe(url);
    const around = fc.string({ unit: fc.constantFrom(...'a:@%?#=') });
    const forms = [
      'https://*@host/a',
      'https://me:*@host/a',
      'ssh://me:*@host/a',
      'https://host/a?t=*',
      'x::*',
      'me:*@host:a',
    ];
    const property = fc.property(fc.constantFrom(...forms), around, around, (form, before, after) => {
      expect(withoutCredentials(form.replace('*', `${before}SECRET${after}`)) ?? '').not.toContain('SECRET');
    });
    fc.assert(property, { seed: 12, numRuns: 500 });
  });

  test('no name or value can add a setting of its own', async () => {
    const piece = fc.constantFrom('a', '"', '\\', ']', '[core]', 'pager=x', ' ', '#', '.');
    const text = (unit) => fc.array(unit, { minLength: 1, maxLength: 6 }).map((parts) => parts.join(''));
    const pairs = fc.sample(fc.tuple(text(piece), text(fc.oneof(piece, fc.constant('\n')))), {
      seed: 12,
      numRuns: 300,
    });
    const wanted = pairs.map(([name, value]) => ({ origin: '', key: `branch.${name}.description`, value }));
    const hostile = pairs.map(([name, value]) => ({ origin: '', key: `remote.${name}.uploadpack`, value }));
    expect(hostile.every(runsCommands)).toBe(true);
    const listed = [...wanted, ...hostile].map(({ key, value }) => `${key}\n${value}\0`).join('');
    expect(await parseSettings(cloneSettings(listed))).toEqual(wanted);
  });
});

describe('submodules', () => {
  test('come with their history and changes, nested ones too, and their work goes back into the user’s', async () => {
    sh(`${SUBMODULES}; rm -rf ../lib ../deep; cd lib; git commit -q --allow-empty -m Mine; echo mine > deep/mine`);
    const { agent, tasks, id, apply, remove } = await startTask(place);
    const state = `${FILES}; git status --short; git submodule foreach -q --recursive 'git log --oneline; git status -sb'`;
    expect(agent(state)).toBe(sh(state));
    expect((await tasks.losses(id)).summary).toBeUndefined();

    agent(
      `cd lib/deep; echo new > new; git add new; git commit -qm Deep; cd ..; echo s >> l; git stash -q; echo edit >> l`,
    );
    await expect(remove()).rejects.toThrow(/the stash \w+ in lib, 1 commit in lib\/deep/);
    expect(String((await tasks.diff(id)).patch)).toMatch(/\+\+\+ b\/lib\/l\n[^]*\+\+\+ b\/lib\/deep\/new\n/);
    sh('echo clash >> lib/l');
    await expect(apply()).rejects.toThrow('with yours in: lib/l.');
    expect(sh('git -C lib checkout -q l; ls lib/deep; git -C lib/deep branch --list "cooper/*"')).toBe('d\nmine\n');
    await apply();
    expect(sh(FILES)).toBe(agent(FILES));
    expect(sh('git -C lib/deep log -1 --format=%s cooper/fix')).toBe('Deep\n');

    agent('git -C lib commit -qam Late; git submodule deinit -q -f lib');
    await expect(remove()).rejects.toThrow('1 commit in lib');
    await tasks.diff(id);
    await apply();
    await remove();
    expect(sh('git -C lib log --format=%s cooper/fix; cat lib/l')).toMatch(/^Late\n[^]*edit\n$/);
  });

  test('one that a barrel planted runs nothing on the host, and one behind a link is left out', async () => {
    const ran = join(place.root, 'ran');
    sh(`${SUBMODULES}; cd lib; echo '* filter=a=b' > .gitattributes; echo m > l; git config core.fsmonitor 'touch ${ran}; false'
      for kind in clean smudge; do git config filter.a=b.$kind 'touch ${ran}; cat'; done
      rm deep/.git; ln -s ${place.root}/deep/.git deep/.git`);
    const { agent, apply, notes } = await startTask(place);
    expect([agent('cat lib/l; ls -A lib/deep'), notes]).toEqual(['m\n', [expect.stringMatching(/lacks.*lib\/deep/)]]);
    agent('cd lib; echo theirs >> l; git commit -qam Theirs');
    await apply();
    expect([sh('cat lib/l'), existsSync(ran)]).toEqual(['m\ntheirs\n', false]);
    sh('git -C lib hash-object l');
    expect(existsSync(ran)).toBe(true);
  });
});

test('a remote engine’s clone has the submodules, and their work comes back', async () => {
  sh(SUBMODULES);
  const { agent, apply } = await startTask(place, { remote: true });
  expect(agent('git status --short; cd lib/deep; git log --format=%s; echo far > d; git commit -qam Far')).toBe(
    'change\n',
  );
  await apply();
  expect(sh('cd lib/deep; git show cooper/fix:d; cat d')).toBe('far\nfar\n');
});

test('task_files are shown at trust and copied, unless hidden, and never come back', async () => {
  sh(
    `printf '.env*\\nlocal/\\n' > .gitignore; mkdir local; echo mine | tee .env.test .env.prod .envrc local/db; ln -s ~ local/home`,
  );
  expect(trust('{task_files: [.env.*, local/], hide: [.env.prod]}')).toMatch(/into a new task:\n +- \.env\.\*/);
  const { agent, apply, diff } = await startTask(place);
  expect(agent('cat .env* local/db; test -L local/home')).toBe('mine\nmine\n');
  agent('echo theirs | tee .env.test local/db plain; rm .gitignore');
  expect(await diff()).not.toMatch(/b\/(\.env|local)/);
  await apply();
  await apply(true);
  expect(sh('cat .env.test local/db plain; git ls-tree --name-only cooper/fix -- local .env.test')).toBe(
    'mine\nmine\ntheirs\n',
  );
  agent(COMMIT);
  await diff();
  await expect(apply(true)).rejects.toThrow('task_files copied in: .env.test');
});
