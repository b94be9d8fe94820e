import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { hasOption, revisionsIn } from '../../images/helper/git/files/arguments.ts';
import { excludePattern } from '../../images/helper/git/files/hidden.ts';
import { mayChangeProtected } from '../../images/helper/git/files/predict.ts';
import { parseMounts, Protection } from '../../images/helper/git/files/protection.ts';
import { findRepository } from '../../images/helper/git/files/repository.ts';
import { parseInvocation } from '../../images/helper/git/invocation.ts';
import { COMMIT, shell, useRepositories } from '../harness/repositories.ts';

const place = useRepositories();

function* randomWords(seed, alphabet, count) {
  const next = (limit) => (seed = (seed * 48271) % 2147483647) % limit;
  for (let made = 0; made < count; made++)
    yield Array.from({ length: 1 + next(6) }, () => alphabet[next(alphabet.length)]).join('');
}

const mountinfo = (...rows) =>
  rows
    .map(([target, options, source = '/x']) => `1 2 0:1 ${source} ${target} ${options},nosuid - ext4 d rw\n`)
    .join('');

test('a mount point is read back whatever it is called', () => {
  for (const name of randomWords(1, ' \t\n\\04é', 200)) {
    const escaped = name.replace(/[ \t\n\\]/g, (char) => `\\${char.charCodeAt(0).toString(8).padStart(3, '0')}`);
    expect(parseMounts(mountinfo([`/${escaped}`, 'ro']))).toEqual([
      { target: `/${name}`, readOnly: true, hidden: false },
    ]);
  }
});

test('what is protected in a workspace, a subfolder and a task', () => {
  const paths = ['/w/.husky/_/h', '/w/a', '/w/.envrc', '/w/.env', '/w/sub/a', '/w/sub/.envrc'];
  const covered = (...rows) => {
    const mounts = parseMounts(mountinfo(['/', 'ro'], ['/tmp', 'rw'], ...rows));
    return paths.filter((path) => new Protection(mounts, { top: '/w', common: '/w/.git' }).covers(path));
  };
  expect(covered(['/w', 'rw'], ['/w/.git', 'rw'])).toEqual(['/w/.husky/_/h', '/w/.envrc']);
  expect(covered(['/w', 'ro'], ['/w/.git', 'rw'], ['/w/sub', 'rw'])).toEqual(paths.filter((one) => one !== '/w/sub/a'));
  expect(covered(['/w', 'rw'], ['/w/.git', 'rw'], ['/w/.husky', 'ro'], ['/w/.husky/_', 'rw'])).toEqual(['/w/.envrc']);
  expect(covered(['/w', 'rw'], ['/w/.env', 'ro', '/generated/hidden-file'])).toEqual(['/w/.env']);
});

test('git ignores exactly the file that a pattern was made for', () => {
  const names = [...new Set(randomWords(3, 'ab*?[]\\ !#', 200))];
  const [hidden, visible] = [names.slice(0, 80), names.slice(80)];
  for (const name of names) writeFileSync(join(place.project, name), '');
  writeFileSync(join(place.project, '.git/info/exclude'), hidden.map(excludePattern).join(''));
  const listed = shell(place.project, 'git ls-files -z -o --exclude-standard').split('\0').filter(Boolean);
  expect(listed.sort()).toEqual(visible.sort());
});

test('options may be bundled or abbreviated, and commits may hide in ranges and values', () => {
  expect([['-fdx'], ['--ha'], ['--', '-x'], ['-fd']].map((args) => hasOption(args, 'x', 'hard'))).toEqual([
    true,
    true,
    false,
    false,
  ]);
  expect(revisionsIn(['-', '--onto=a', 'b...c', '^d', '-se', '-q', '--', 'f'])).toEqual(['@{-1}', ...'abcde']);
});

test('only a command that could change a protected path is sent to the mirror', () => {
  const { project } = place;
  shell(
    project,
    `echo 1 > .envrc; ${COMMIT}; git switch -qc plain; echo p > b.txt; ${COMMIT}
    git switch -qc guarded main; echo 2 > .envrc; ${COMMIT}; git switch -qc undone; git revert --no-edit HEAD
    git update-ref refs/remotes/origin/remote guarded; git switch -q main; echo 3 > .envrc; git stash -q
    echo 4 > b.txt; git stash -q; git diff main guarded > ../guarded.patch; git diff main plain > ../plain.patch`,
  );
  const mounts = parseMounts(mountinfo([project, 'rw'], [`${project}/.git`, 'rw'], [`${project}/.envrc`, 'ro']));
  const mirrored = (commands) =>
    commands.filter((command) => {
      const invocation = parseInvocation('git', command.split(' '), project, process.env);
      const repository = findRepository(invocation);
      return mayChangeProtected(invocation, repository, new Protection(mounts, repository));
    });
  const risky = [
    ...['switch guarded', 'switch remote', 'restore -sguarded .', 'reset --hard guarded', 'merge guarded'],
    ...['rebase undone', 'cherry-pick undone', 'cherry-pick main..undone', 'revert HEAD', 'stash pop 1'],
    ...['bisect start undone main', 'apply ../guarded.patch', 'rm -r .', 'mv a.txt .mcp.json'],
  ];
  const plain = [
    ...['switch plain', 'switch undone', 'switch -c new', 'reset guarded', 'merge plain', 'rebase plain'],
    ...['cherry-pick plain', 'stash pop', 'stash -u', 'apply ../plain.patch', 'rm a.txt', 'mv a.txt c.txt'],
  ];
  const afterEdits = ['reset --hard', 'stash', 'restore .', 'clean -f'];
  expect(mirrored([...risky, ...plain, ...afterEdits])).toEqual(risky);
  shell(project, 'echo 5 | tee .envrc > .mcp.json');
  expect(mirrored(afterEdits)).toEqual(afterEdits);
});
