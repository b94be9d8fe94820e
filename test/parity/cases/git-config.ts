/** The repository's own settings. */
export const config = {
  'config --get and --list': 'git config remote.origin.url; git config user.name; git config --get-regexp ^branch.main',
  'config of a name and an address':
    'git config user.name Agent; git config user.email a@example.com; git commit --allow-empty -m x',
  'config of preferences': 'git config pull.rebase true; git config core.autocrlf input; git config pull.rebase',
  'config --unset': { setup: 'git config pull.ff only', script: 'git config --unset pull.ff; ! git config pull.ff' },
  "the user's local settings": {
    setup: 'git config user.email work@example.com; git config merge.conflictStyle diff3',
    script: 'git commit --allow-empty -m x; git merge plain-clash',
    code: 1,
  },
  "the user's info/exclude": { setup: 'echo notes >> .git/info/exclude', script: 'touch notes c.txt; git add -A' },
  'config of an alias that runs a command': `git config alias.hi '!echo hi'; git hi`,
  'config of a filter': `git config filter.upper.clean 'tr a-z A-Z'; echo '*.up filter=upper' > .gitattributes
    echo X > x.up; git add -A; echo x | git hash-object --stdin --path x.up`,
  'config of a credential helper and an ssh command':
    'git config credential.helper store; git config core.sshCommand "ssh -v"; git config --get-regexp "helper|sshc"',
  'config of a URL rewrite': 'git config url.$URL/.insteadOf lab:; git ls-remote lab:origin.git main',
  'config that lasts through a restart': {
    script: ['git config core.editor nano', 'git config core.editor'],
    restart: true,
  },
  "config does not reach the barrel's other repositories": {
    setup: 'git config pull.ff only',
    script: 'x=$(mktemp -d); git init -q $x; git -C $x config x.y z; git -C $x config --local -l; ! git config x.y',
  },
};
