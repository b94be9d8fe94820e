/** The bash that Cooper's scripts in a task's barrel start with. */
import { quote } from '../../text/quote.ts';

/** In the git folder of a task's repository: the refs that it was given, as lines of `ID NAME`. */
export const GIVEN_REFS = 'cooper-given';

/** It ends in the folder `top`, a relative path. No function here changes the agent's index, files or refs. */
export const prelude = (top: string): string => String.raw`
set -euo pipefail
# The wrapper in front of git would start Node.js for most commands.
PATH=$(printf %s ":$PATH:" | sed 's|:/opt/cooper/bin:|:|g; s|^:||; s|:$||')
cd ${quote(top)}
clone=$(pwd -P)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export GIT_{AUTHOR,COMMITTER}_{NAME=Cooper,EMAIL=cooper@localhost,DATE='1000000000 +0000'}
git() { command git -c core.hooksPath=/dev/null "$@"; }
tab=$'\t'
ignore=core.safecrlf=false
has() { git cat-file -e "$1" 2>/dev/null; }
# Finding nothing is no failure.
match() { grep "$@" || [ $? = 1 ]; }

copy_index() {
  export GIT_INDEX_FILE="$scratch/$1"
  rm -f "$GIT_INDEX_FILE"
  index=$(git rev-parse --absolute-git-dir)/index
  [ ! -f "$index" ] || cp -p "$index" "$GIT_INDEX_FILE"
}

# Git enters a nested repository only if the index has a file in it, so each gets one that "add" then drops.
add_all() {
  empty=$(git hash-object -w --stdin </dev/null)
  for _ in 1 2 3 4 5; do
    git -c "$ignore" ls-files --others --exclude-standard |
      sed -En "s|^(.*/)(\"?)\$|100644 $empty$tab\1.cooper-nested\2|p" >"$scratch/nested"
    [ -s "$scratch/nested" ] || break
    git update-index --index-info <"$scratch/nested"
  done
  git -c "$ignore" -c core.safecrlf=false add --all
}

# Prints a commit of the work tree in the folder $2, whose git folder is $1: its HEAD, if nothing is uncommitted. With no
# folder it takes what is staged.
snapshot() (
  set -e
  export GIT_DIR="$1"
  [ -z "$2" ] || { cd "$2"; export GIT_WORK_TREE="$2"; }
  head=$(git rev-parse --quiet --verify 'HEAD^{commit}') && parent="-p $head" || parent=
  copy_index snapshot
  [ -f "$GIT_INDEX_FILE" ] || [ -z "$head" ] || git read-tree "$head"
  [ -z "$2" ] || add_all
  tree=$(git write-tree)
  if [ -n "$head" ]; then before=$(git rev-parse "$head^{tree}"); else before=$(git mktree </dev/null); fi
  if [ "$tree" = "$before" ]; then echo "$head"; else git commit-tree --no-gpg-sign $parent -m 'Uncommitted work' "$tree"; fi
)

# Prints the folder of the linked worktree whose git folder is $1.
worktree_folder() {
  pointer=$(cat "$1/gitdir")
  case $pointer in [/]*) dirname "$pointer" ;; *) dirname "$1/$pointer" ;; esac
}
`;

/**
 * For an agent's barrel, the only one that sees a worktree outside the clone. It leaves a commit of each one's files
 * where the export finds it.
 */
export const outsideWorktreesScript = (top: string): string => String.raw`${prelude(top)}
find "$clone" \( -name node_modules -o -name objects -o -type d ! -perm -500 \) -prune -o -type f -path '*/.git/*worktrees/*/gitdir' -print0 >"$scratch/found"
while IFS= read -rd '' file; do
  admin=$(dirname "$file")
  folder=$(worktree_folder "$admin")
  case $folder in "$clone"/*) continue ;; esac
  [ -f "$folder/.git" ] || continue
  id=$(snapshot "$admin" "$folder" </dev/null)
  echo "$id" >"$admin/cooper-files"
done <"$scratch/found"
`;
