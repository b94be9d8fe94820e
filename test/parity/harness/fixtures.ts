/** The folders that cases start from. Each script makes `project`, and its remotes in `$REMOTES`, which is served at `$URL`. */

const FIRST_FILES = String.raw`
  git init -q project; cd project
  mkdir -p sub .vscode .claude/commands
  seq 20 > a.txt; echo b > b.txt; echo s > sub/s.txt; printf 'node_modules\n*.log\n' > .gitignore
  echo 'export A=1' | tee .envrc > sub/.envrc
  echo '{"a": 1}' | tee .vscode/settings.json > .vscode/extensions.json; seq 20 > .vscode/launch.json
  echo review > .claude/commands/review.md; echo old > .claude/commands/old.md`;

// Each branch is one commit on `v1` or on `main`. Only the remote has `ahead` and `incoming`.
const HISTORY = String.raw`
  commit() { git add -A; git commit -qm "$1"; }
  branch() { git switch -qc "$1" "$2"; eval "$3"; commit "$1"; }
  commit first; git tag -am 'Version 1' v1
  branch plain v1 'echo plain > b.txt; echo p > sub/p.txt'
  branch plain-clash v1 'sed -i 1s/.*/theirs/ a.txt'
  branch other v1 'echo other | tee b.txt sub/s.txt .envrc sub/.envrc .vscode/settings.json .claude/commands/review.md'
  branch adds v1 'mkdir .codex; echo new | tee c.txt .mcp.json .vscode/tasks.json .claude/commands/new.md .codex/config.toml'
  branch deletes v1 'git rm -q b.txt .envrc .vscode/settings.json .claude/commands/old.md'
  branch bare v1 'git rm -qr .vscode .claude'
  branch executable v1 'chmod +x .envrc b.txt'
  branch both v1 'sed -i 20s/.*/theirs/ a.txt .vscode/launch.json'
  branch clash v1 'sed -i 1s/.*/theirs/ .vscode/launch.json; echo clash > b.txt'
  git switch -q main; sed -i 1s/.*/ours/ a.txt .vscode/launch.json; commit second
  branch ahead main 'echo ahead > d.txt'
  branch incoming main 'echo incoming | tee d.txt .envrc'
  git switch -q main`;

const PUBLISH = String.raw`
  git init -q --bare --template= $REMOTES/origin.git; git init -q --bare --template= $REMOTES/fork.git
  git remote add origin $URL/origin.git
  git push -q origin --all; git push -q origin --tags; git push -qu origin main
  git branch -qD ahead incoming; git branch -qrD origin/ahead origin/incoming
  git reflog expire --expire=now --all; git gc -q --prune=now; git -C $REMOTES/origin.git gc -q; rm .git/hooks/*.sample`;

const repository = (files = '', branches = '') => [FIRST_FILES, files, HISTORY, branches, PUBLISH].join('\n');

/** A project that installs a real hook manager from npm's tarballs. The first is the manager itself. */
const withPackages = (packages, prepare, files) =>
  repository(String.raw`
    mkdir vendor; (cd vendor; npm pack --silent --prefer-offline ${packages.map((each) => each.join('@')).join(' ')})
    echo '${JSON.stringify({
      scripts: { prepare },
      devDependencies: Object.fromEntries(packages.map((each) => [each[0], `file:vendor/${each.join('-')}.tgz`])),
    })}' > package.json
    printf 'offline=true\npackage-lock=false\naudit=false\nfund=false\nupdate-notifier=false\n' > .npmrc
    ${files}`);

export const FIXTURES = {
  folder: 'mkdir project; echo a > project/a.txt',
  repository: repository(),
  hidden: repository(
    String.raw`echo 'hide: [.env, .env.development, keys/]' > cooper.yaml; echo .env >> .gitignore
      mkdir keys; echo KEY=1 | tee .env.development > keys/a.pem`,
    String.raw`branch secret v1 'echo KEY=2 | tee .env.development keys/a.pem b.txt'
      branch no-secret main 'git rm -q .env.development b.txt'
      git switch -q main; echo TOKEN=1 > .env`,
  ),
  devcontainers: repository(
    'mkdir -p .devcontainer/api; echo {} | tee .devcontainer/api/devcontainer.json > .devcontainer/api/setup.sh',
    String.raw`branch edited main 'echo [] > .devcontainer/api/devcontainer.json'
      branch renamed main 'git mv .devcontainer/api .devcontainer/web'
      branch none main 'git rm -qr .devcontainer'; git switch -q main`,
  ),
  submodule: repository(
    String.raw`git init -q ../lib; (cd ../lib; echo 1 > l.txt; git add -A; git commit -qm one; echo 2 > l.txt; git commit -qam two)
      for name in lib extra; do git clone -q --bare --template= ../lib $REMOTES/$name.git; done; rm -rf ../lib
      git remote add origin $URL/origin.git; git submodule -q add ../lib.git lib; git remote remove origin`,
    String.raw`branch older-lib main 'git -C lib checkout -q HEAD~; echo older > .envrc'
      git switch -q main; git submodule -q update`,
  ),
  lfs: repository(
    String.raw`git lfs install --local; git config --remove-section filter.lfs; git lfs track '*.bin'
      chmod 644 .gitattributes; seq 1000 > big.bin`,
    String.raw`branch bigger main 'seq 2000 > big.bin'
      branch bigger-guarded main 'seq 3000 > big.bin; echo bigger > .envrc'; git switch -q main`,
  ),
  husky8: withPackages(
    [['husky', '8.0.3']],
    'husky install',
    String.raw`mkdir .husky; printf '#!/bin/sh\n. "$(dirname "$0")/_/husky.sh"\necho husky >> ran.log\n' > .husky/pre-commit
      chmod +x .husky/pre-commit`,
  ),
  husky9: withPackages([['husky', '9.1.7']], 'husky', `mkdir .husky; echo 'echo husky >> ran.log' > .husky/pre-commit`),
  lefthook: withPackages(
    [
      ['lefthook', '2.3.3'],
      [`lefthook-linux-${process.arch}`, '2.3.3'],
    ],
    'lefthook install',
    `echo 'pre-commit: {commands: {note: {run: echo lefthook >> ran.log}}}' > lefthook.yml`,
  ),
};

/** What the `hidden` fixture hides. */
export const HIDDEN = /\/(\.env|\.env\.development|keys(\/\S+)?) /;

/** The user's home folder, in every case. */
export const HOME_FILES = {
  '.gitconfig': `[user]
name = Lab User
email = user@example.com
[init]
defaultBranch = main
[alias]
co = checkout
st = status --short
save = commit -qam saved
[filter "lfs"]
clean = git-lfs clean -- %f
smudge = git-lfs smudge -- %f
process = git-lfs filter-process
required = true
`,
  '.config/git/ignore': '.env.local\n',
  '.config/git/attributes': '*.bat text eol=crlf\n*.dat -diff\n',
  'more-ignores': '*.private\n',
  'more-attributes': '*.txt merge=union\n',
};
