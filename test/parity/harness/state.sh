# Prints the files below the current folder and the state of each repository there, one fact a line.
export GIT_OPTIONAL_LOCKS=0 LC_ALL=C
top=$PWD

label() { while IFS= read -r line; do [ -z "$line" ] || echo "$1 $line"; done; }

files() {
  local outside=(-name .git -prune -o -name node_modules -prune -o)
  find . "${outside[@]}" -printf 'file %p %y %m %l\n'
  find . "${outside[@]}" -type f -readable -exec cksum {} + | while read -r sum size path; do
    echo "content $path $size bytes, sum $sum"
  done
}

git_folder() {
  local own common name
  { read -r own && read -r common; } < <(git rev-parse --path-format=absolute --git-dir --git-common-dir)
  label HEAD <"$own/HEAD"
  for name in MERGE_HEAD MERGE_MSG CHERRY_PICK_HEAD REVERT_HEAD BISECT_LOG sequencer/todo info/sparse-checkout \
    rebase-merge/{head-name,onto,done} rebase-apply/{next,last}; do
    [ ! -f "$own/$name" ] || label "$name" <"$own/$name"
  done
  [ ! -f "$own/config.worktree" ] || git config --file "$own/config.worktree" --list | label config
  [ ! -f "$common/shallow" ] || label shallow <"$common/shallow"
  [ ! -f "$common/logs/refs/stash" ] || git log -g --format='%gd %H %gs' refs/stash | label stash
  [ ! -d "$common/worktrees" ] || git worktree list --porcelain | sed -n "s|^worktree $top/|worktree |p; /^prunable\|^locked/p"
  for name in "$own"/*.lock "$common"/hooks/*; do
    [[ ! -e $name || $name == *.sample ]] || echo "git-file ${name#"$common"/}"
  done
}

repository() {
  git_folder
  # It reads each ref's object, so a ref to a missing one shows.
  git for-each-ref --format='ref %(refname) %(objectname) %(tree)'
  # The index as it is stored. Where files are hidden, a barrel's `git` reads a private copy.
  command -p git ls-files --stage -v | label index
  git status --porcelain --untracked-files=all | label status
  git config --local --list | label config
}

files
find . -name node_modules -prune -o -name .git -printf '%h\n' -prune | while read -r folder; do
  (cd "$folder" && repository 2>&1) | label "git $folder"
done
