/** Commands that change guarded files. harness/fixtures.ts says what each branch changes. */
const EDITED = 'echo edit | tee -a b.txt .envrc .vscode/settings.json .claude/commands/review.md';
const PATCH = `git diff v1 other | sed 's/^+other/+patched/' | git apply`;
const COMMIT_UNSEEN = `git update-index --cacheinfo 100644,$(echo new | git hash-object -w --stdin),.envrc; git commit -qm new`;

export const guarded = {
  'switch, and commit': 'git switch other; echo x > a.txt; git commit -am x',
  'switch there and back': 'git switch other; cat .envrc .vscode/settings.json; git switch -; cat .envrc',
  'switch to a branch that adds some': 'git switch adds; cat .mcp.json .claude/commands/new.md',
  'switch to a branch that deletes some': 'git switch deletes; ls -A . .vscode .claude/commands',
  'switch to a branch without their folders': 'git switch bare; ls -A',
  'switch through adding and deleting': 'for name in adds deletes bare other main; do git switch $name; ls -A; done',
  'switch through named dev containers': {
    fixture: 'devcontainers',
    script: `chmod +x .devcontainer/api/setup.sh; git restore .
      for name in edited renamed none main; do git switch $name; git status --short; done`,
  },
  'switch that changes a mode': 'git switch executable; test -x .envrc',
  'switch that carries edits along': { setup: 'echo edit | tee -a .envrc sub/s.txt', script: 'git switch plain' },
  'switch that an edit stops': { setup: EDITED, script: 'git switch other', code: 1 },
  'switch to a fetched branch, approved': { script: ['git fetch', 'git switch incoming'], held: 'approve' },
  'switch to a fetched branch, denied': { script: ['git fetch', 'git switch incoming'], held: 'deny' },
  'checkout -f over edits': {
    setup: `${EDITED}; git commit -qam mine; git branch mine`,
    script: 'git checkout -f other',
  },
  'checkout of paths': 'git checkout other -- .envrc .claude b.txt',
  'checkout of guarded content that the barrel committed, denied': {
    script: [COMMIT_UNSEEN, 'git checkout -- .envrc'],
    held: 'deny',
  },
  'restore from a branch': 'git restore --source other .vscode .envrc',
  'restore over edits': { setup: EDITED, script: 'git restore .' },
  'reset --hard': 'git reset --hard other; git reset --hard ORIG_HEAD; git reset --keep adds',
  'reset --hard over edits': { setup: EDITED, script: 'git reset --hard' },
  'reset --soft and --mixed': 'git reset --soft other; git status --short; git reset deletes',
  'merge of guarded changes': 'git merge other',
  'merge --squash': 'git merge --squash adds',
  'merge that makes new guarded content, approved': { script: 'git merge both', held: 'approve' },
  'merge that makes new guarded content, denied': { script: 'git merge both', held: 'deny' },
  'merge of fetched guarded content, denied': { script: ['git fetch', 'git merge origin/incoming'], held: 'deny' },
  'merge left in a guarded conflict': { script: 'git merge clash', code: 1, held: 'approve' },
  'merge --abort of a guarded conflict': { script: 'git merge clash || git merge --abort', held: 'approve' },
  'merge with a guarded conflict, resolved': {
    script: 'git merge clash || git checkout --theirs .vscode/launch.json; git commit -am merged',
    held: 'approve',
  },
  rebase: 'git rebase other',
  'rebase of another branch': 'git rebase main adds',
  'rebase --exec': `git rebase other --exec 'cat .envrc; git status --short'`,
  'the current folder of rebase --exec': 'git rebase other --exec pwd',
  'rebase with a guarded conflict, continued': {
    script: 'git rebase clash || git checkout --theirs .vscode; git add -u; git rebase --continue',
    held: 'approve',
  },
  'rebase with a guarded conflict, denied': { script: 'git rebase clash', code: 1, held: 'deny' },
  'cherry-pick of several': 'git cherry-pick other adds',
  revert: 'git revert HEAD',
  am: 'git format-patch -1 --stdout other | git am',
  'apply to a guarded file, approved': { script: PATCH, held: 'approve', alert: /sub\/\.envrc/ },
  'apply to a guarded file, denied': { script: PATCH, held: 'deny' },
  'stash of edits': { setup: EDITED, script: 'git stash' },
  'stash -u and pop of edits': { setup: `${EDITED} c.txt`, script: 'git stash -u; cat .envrc; git stash pop' },
  'stash -u and pop of an untracked one': {
    setup: 'echo {} > .mcp.json',
    script: 'git stash -u; ls -A; git stash pop',
  },
  'rebase --autostash': { setup: 'echo edit >> .envrc', script: 'git rebase --autostash plain' },
  rm: 'git rm -r .envrc .claude b.txt',
  mv: 'git mv .envrc envrc.txt; git mv .claude/commands/old.md old.md',
  'clean of an untracked one': {
    setup: 'echo {} | tee .mcp.json c.txt .claude/commands/x.md',
    script: 'git clean -fd',
  },
  bisect: `git merge -q other; git bisect start HEAD v1; git bisect run grep -q A=1 .envrc; git bisect reset`,
  'a direct write to a guarded file': 'echo new > .envrc',
  'sparse-checkout': 'git sparse-checkout set sub; ls -A; git sparse-checkout list; git sparse-checkout disable',
  'sparse-checkout left on': 'git sparse-checkout set .vscode .claude',
};
