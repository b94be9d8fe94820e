/**
 * Every intended difference between the host and a barrel, by the name of its case. Each is one of:
 *
 * - `refused`: the command fails, its stderr matches this, and nothing has changed.
 * - `own`: it works as on the host, but for the host the facts that match this are as they were.
 * - `stdout`: only its output differs, and matches this.
 * - `like`: it does what this script does on the host.
 *
 * `mountPoint` matches an empty folder that Cooper makes on the host, to mount the barrel's own there.
 *
 * A task has nothing that the host runs, so a row holds there only with `inTask`.
 */
const DENIED = { guard: 'G21', refused: /did not approve.* ask them/ };

export const DIFFERENCES = {
  'merge that makes new guarded content, denied': DENIED,
  'merge of fetched guarded content, denied': DENIED,
  'switch to a fetched branch, denied': DENIED,
  'rebase with a guarded conflict, denied': DENIED,
  'apply to a guarded file, denied': DENIED,
  'checkout of guarded content that the barrel committed, denied': DENIED,
  'remote set-url, denied': DENIED,

  'a direct write to a guarded file': { guard: 'G18', refused: /cooper-propose/ },
  'worktree add beside the workspace': { guard: 'the workspace mount', refused: /Add the worktree inside/ },

  // A command that changes a guarded file runs in a copy, so that a denial changes nothing.
  'the current folder of rebase --exec': { guard: 'G21', stdout: /^\/tmp\/\.cooper-git\// },
  // With that extension the host would read a config.worktree that the barrel made. The booleans go in its config.
  'sparse-checkout': { guard: 'G21', own: / config extensions\.worktreeconfig=/ },
  'sparse-checkout left on': { guard: 'G21', own: / config extensions\.worktreeconfig=/ },

  'config of a name and an address': { guard: 'G12', own: / config user\./ },
  'config of preferences': { guard: 'G12', own: / config (pull\.rebase|core\.autocrlf)=/ },
  'config --unset': { guard: 'G12', own: / config pull\.ff=/ },
  'config of an alias that runs a command': { guard: 'G21', own: / config alias\.hi=/ },
  'config of a filter': { guard: 'G21', own: / config filter\.upper\./ },
  'config of a credential helper and an ssh command': { guard: 'G21', own: / config (credential\.|core\.sshcommand)/ },
  'config of a URL rewrite': { guard: 'G21', own: / config url\./ },
  'config that lasts through a restart': { guard: 'G21', own: / config core\.editor=/ },
  'remote add with a URL that runs a command': { guard: 'G21', own: / config remote\.odd\./ },
  'a hook that the barrel installs': { guard: 'G12', own: / git-file hooks\/pre-commit/ },
  'a hook that lasts through a restart': { guard: 'G12', own: / git-file hooks\/pre-commit/ },
  'core.hooksPath': { guard: 'G21', own: / config core\.hookspath=/ },
  'husky 8': { guard: 'G21', own: / config core\.hookspath=|\/\.husky\/_/, mountPoint: /\/\.husky\/_ d / },
  'husky 9': { guard: 'G21', own: / config core\.hookspath=|\/\.husky\/_/, mountPoint: /\/\.husky\/_ d / },
  lefthook: { guard: 'G12', own: / git-file hooks\// },

  'reset --hard over an edited hidden file': { guard: 'hide', refused: /is hidden.*Ask/ },
  'clean -x with an ignored hidden file': { guard: 'hide', like: 'touch x.log; git clean -qfdx -e .env' },
  'add -A with a hidden file edited': {
    guard: 'hide',
    like: `echo x > b.txt; git add b.txt; git commit -qm x`,
  },
  'add -A with a hidden file untracked': {
    guard: 'hide',
    like: `echo x > b.txt; git add b.txt; git commit -qm x`,
  },
};
