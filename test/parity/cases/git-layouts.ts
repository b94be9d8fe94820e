/** Subfolders, linked worktrees and submodules. */
const inSubfolder = (script, more) => ({ workspace: 'project/sub', script, ...more });
const inWorktree = (script, more) => ({
  setup: 'git worktree add -qb work ../tree',
  workspace: 'tree',
  script,
  ...more,
});
const withSubmodule = (script, more) => ({ fixture: 'submodule', script, ...more });

export const layouts = {
  'cd sub: switch': 'cd sub; git switch other; cat s.txt .envrc',
  'cd sub: paths': 'cd sub; git checkout other -- ../.envrc s.txt; git rm ../.vscode/settings.json; git status -s',
  'git -C sub: rebase': 'git -C sub rebase other',

  'subfolder: status and commit': inSubfolder('echo x > s.txt; git status -s; git commit -am x'),
  'subfolder: stash and pop': inSubfolder('echo x | tee s.txt t.txt; git stash -u; git stash pop'),
  'subfolder: restore a guarded file': inSubfolder('git restore --source other .'),
  'subfolder: switch that changes files above': inSubfolder('git switch other'),
  'subfolder: push -u': inSubfolder('git switch -c feat; git push -u origin feat'),

  'worktree: commit and push -u': inWorktree('echo x > b.txt; git commit -am x; git push -u origin HEAD'),
  'worktree: switch over guarded files': inWorktree('git switch other; git switch adds'),
  'worktree: rebase and stash': inWorktree('echo x > a.txt; git stash; git rebase other; git stash pop'),
  'worktree: gc keeps the other worktrees': { setup: 'git worktree add -q ../tree plain', script: 'git gc -q' },
  'worktree add in the workspace': 'git worktree add trees/x other; cd trees/x; echo x > b.txt; git commit -am x',
  'worktree add beside the workspace': { script: 'git worktree add ../tree other', only: 'workspace' },
  'worktree add, commit and remove':
    'x=$(mktemp -d)/x; git worktree add -b x $x other; git -C $x commit --allow-empty -m x; git worktree remove $x',

  'submodule status and foreach': withSubmodule('git submodule status; git submodule foreach git log --oneline'),
  'submodule update --init': withSubmodule('git submodule update --init; cat lib/l.txt', {
    setup: 'git submodule -q deinit lib; rm -rf .git/modules',
  }),
  'submodule add': withSubmodule('git submodule add ../extra.git extra; git commit -m extra'),
  'submodule: commit and push -u in it': withSubmodule(
    'cd lib; git switch -c x; echo 3 > l.txt; git commit -am 3; git push -u origin x; cd ..; git commit -am lib',
  ),
  'submodule: switch and update': withSubmodule('git switch older-lib; git submodule update'),
  'submodule: switch --recurse-submodules': withSubmodule('git switch --recurse-submodules older-lib'),
  'submodule sync and deinit': withSubmodule('git submodule sync; git submodule deinit lib'),
  'submodule as the workspace': withSubmodule('git switch -c x; echo 3 > l.txt; git commit -am 3', {
    workspace: 'project/lib',
  }),
};
