/** Work outside a task's own branch. Each script prints the id of a commit that must not be lost. */
const COMMIT = 'echo work > work.txt; git add work.txt; git commit -qm work; git rev-parse HEAD';
const work = (script, more) => ({ script, only: 'task', brings: '.', ...more });

export const taskWork = {
  'a commit on another branch': work(`git switch -qc side; ${COMMIT}; git switch -q -`),
  "a commit on one of the user's branches": work(`git switch -q other; ${COMMIT}; git switch -q -`),
  'a stash': work('echo work > b.txt; git stash -q; git rev-parse stash'),
  'a commit in a worktree': work(`cd $(mktemp -d); git -C $OLDPWD worktree add -q --detach $PWD; ${COMMIT}`),
  'a commit in a submodule': work(`cd lib; ${COMMIT}`, { fixture: 'submodule', brings: 'lib' }),
};
