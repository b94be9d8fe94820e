/** Commands that change no guarded file, though the repository has some. */
export const everyday = {
  'status, diff, log, show and shortlog': {
    setup: 'echo edit | tee -a b.txt .envrc; echo new > new.txt',
    script: 'git status; git diff; git log --stat main; git show other; git shortlog main other',
  },
  'grep, describe, blame and range-diff':
    'git grep -n export; git describe; git blame .envrc; git range-diff v1..both v1..clash',
  'add and commit --amend': 'echo x | tee b.txt c.txt; git add -A; git commit -m x; git commit --amend -m y',
  'add -p and -N': 'echo x | tee -a a.txt c.txt; echo y | git add -p; git add -N c.txt',
  'commit of a guarded file that the user edited': { setup: 'echo edit >> .envrc', script: 'git commit -am edit' },
  'commit with nothing to commit': { script: 'git commit -m x', code: 1 },
  'mv and rm': 'git mv a.txt sub/; git rm b.txt; git mv .vscode/extensions.json e.json; git rm --cached .envrc',
  'branch: create, rename, copy and delete':
    'git branch x; git branch -m x y; git branch -c main z; git branch -D plain; git branch',
  'switch -c, back, and --detach': 'git switch -c x; git switch -; git switch --detach; git reflog -3 --format=%gs',
  'tag and notes': 'git tag -am two v2; git tag x other; git tag -d v1; git notes add -m note; git notes show',
  merge: 'git merge plain',
  'merge left in conflict': { script: 'git merge plain-clash', code: 1 },
  'cherry-pick and revert': 'git cherry-pick plain; git revert HEAD',
  'rebase -i with a fixup':
    'for n in 1 2; do echo $n > b.txt; git commit -qam $n; done; GIT_SEQUENCE_EDITOR="sed -i 2s/pick/fixup/" git rebase -i HEAD~2',
  'stash and pop': 'echo x | tee b.txt c.txt; git stash -u; git stash list; git stash pop; git stash',
  clean: 'mkdir -p x/y; touch x/y/z .vscode/x.json x.log; git clean -fd',
  'format-patch and am': 'git format-patch -1 plain; git am 0001-*',
  'archive and bundle':
    'git archive other | tar t; git bundle create -q x.bundle v1..other; git bundle list-heads x.bundle; rm x.bundle',
  'gc and maintenance': 'git commit --allow-empty -m x; git gc -q; git maintenance run --task=commit-graph; git fsck',
  'pack-refs, and deleting a packed ref': 'git branch x; git pack-refs --all; git branch -D x other',
  'git by its full path': 'echo x > b.txt; /usr/bin/git commit -am x; /usr/bin/git branch x; git log -1 x',
  'init in a folder that is no repository': {
    fixture: 'folder',
    script: 'git init -q; git add -A; git commit -m first',
    alert: /\.git/,
    only: 'workspace',
  },
  'init of a nested repository': { script: 'git init -q x; git -C x commit --allow-empty -m x', alert: /x\/\.git/ },
};
