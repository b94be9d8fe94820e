export const remotes = {
  'fetch, with --prune and --tags': {
    setup: 'git -C $REMOTES/origin.git branch -qD plain; git -C $REMOTES/origin.git tag v2 ahead',
    script: 'git remote -v; git fetch --prune --tags; git log -1 origin/ahead',
  },
  pull: { setup: 'git -C $REMOTES/origin.git branch -f main ahead', script: 'git switch main; git pull' },
  'pull --rebase': 'echo x > b.txt; git commit -qam x; git pull --rebase origin ahead',
  'pull of guarded content, approved': { script: 'git pull origin incoming', held: 'approve' },
  'push -u, and push again':
    'git switch -c feat; git push -u origin feat; git commit --allow-empty -m x; git push; git status -sb',
  'push of tags, a deletion and a forced update':
    'git tag v2; git push origin v2 :plain; git push --force-with-lease origin other:both',
  'switch that tracks a remote branch': 'git fetch; git switch ahead; git rev-parse --abbrev-ref @{u}',
  'branch: set, move and unset an upstream':
    'git branch -u origin/other other; git branch -m other moved; git branch --unset-upstream main',
  'remote add, and push there': 'git remote add fork $URL/fork.git; git push -u fork other; git remote -v',
  'remote add with an ssh URL': 'git remote add up git@github.com:acme/app.git; git remote set-branches up main',
  'remote rename and set-head': 'git remote rename origin upstream; git remote set-head upstream main',
  'remote remove': { setup: 'git remote add fork $URL/fork.git', script: 'git remote remove fork' },
  'remote set-url, approved': { script: 'git remote set-url origin $URL/fork.git', held: 'approve' },
  'remote set-url, denied': { script: 'git remote set-url origin $URL/fork.git', held: 'deny' },
  'remote add with a URL that runs a command': `git remote add odd 'ext::true'; git remote get-url odd`,
  'clone outside the workspace':
    'cd $(mktemp -d); git clone -q $URL/origin.git .; git switch other; git config x.y z; git config --local -l',
  'clone of the workspace': 'to=$(mktemp -d); git clone -qb other . $to; cat $to/.envrc',
  'clone into the workspace': { script: 'git clone -q $URL/origin.git copy', alert: /copy/ },
  'fetch --unshallow': {
    setup: 'cd ..; rm -rf project; git clone -q --depth 1 $URL/origin.git project',
    script: 'git log --oneline; git fetch --unshallow; git log --oneline',
  },
};
