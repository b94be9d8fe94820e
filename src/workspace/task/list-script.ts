/** The part of the export that lists a repository's work beyond its files and HEAD. `listing.ts` reads the list. */
import { quote } from '../../text/quote.ts';
import { GIVEN_REFS } from './script-prelude.ts';

const FUNCTIONS = String.raw`
emit() { printf '%s\0' "$1" "$place" "$2" "$3" >>"$scratch/list"; }
candidate() { [ -z "$3" ] || echo "$3 $1 $2" >>"$scratch/candidates"; }
commits() { cat "$@" | git rev-list --ignore-missing --stdin; }

# What has a copy elsewhere. A remote that is a path may lie in the barrel, and go with it.
find_saved() {
  : >"$scratch/pushed"
  for remote in $(git remote); do
    case $(git ls-remote --get-url -- "$remote") in
      file:* | [/.]*) ;;
      *:*) git for-each-ref --format='%(objectname)' "refs/remotes/$remote/" >>"$scratch/pushed" ;;
    esac
  done
  if [ -f "$common/${GIVEN_REFS}" ]; then cat "$common/${GIVEN_REFS}"
  elif [ -n "$place" ]; then [ ! -f "$common/shallow" ] || cat "$common/shallow"
  # An older task's clone has the user's branches under an origin that has no URL.
  elif ! git config remote.origin.url >/dev/null; then git for-each-ref --format='%(objectname) %(refname)' refs/remotes/origin/
  fi >"$scratch/given"
  cut -d' ' -f1 "$scratch/given" | sed 's/^/^/' >"$scratch/not-given"
  sed 's/^/^/' "$scratch/pushed" >"$scratch/not-pushed"
}

list_worktrees() {
  for admin in "$common"/worktrees/*; do
    [ -f "$admin/gitdir" ] || continue
    folder=$(worktree_folder "$admin")
    if [ -f "$folder/.git" ]; then id=$(snapshot "$admin" "$folder")
    else
      case $folder in "$clone"/*) ;; *) emit outside "$folder" '' ;; esac
      id=$(snapshot "$admin" '')
      seen=$(cat "$admin/cooper-files" 2>/dev/null) || seen=
      if has "$seen" && [ "$(git rev-parse -q --verify "$seen^")" = "$(GIT_DIR=$admin git rev-parse -q --verify HEAD)" ]; then id=$seen; fi
    fi
    candidate worktree "$(basename "$admin")" "$id"
  done
}

list_tags() {
  git for-each-ref --format='%(objectname) %(refname)' refs/tags | match -vxFf "$scratch/given" >"$scratch/tags"
  [ -s "$scratch/tags" ] || return 0
  git for-each-ref --format='%(objectname) %(refname) %(*objectname) %(taggeremail)' refs/tags |
    sed 's/$/ /' | match -Ff <(sed 's/$/ /' "$scratch/tags") >"$scratch/tags-in-full"
  # A tag of a commit that was fetched came with it, unless the user's name is on it.
  commits "$scratch/pushed" "$scratch/not-given" >"$scratch/fetched"
  { match -vFf "$scratch/fetched" "$scratch/tags-in-full"; match -F " <$(git config user.email)> " "$scratch/tags-in-full"; } |
    sort -u | while read -r id name _; do emit tag "$name" "$id"; echo "$id" >>"$scratch/tips"; done
}

# Lists the repository in GIT_DIR. $place is empty, or the path of a nested one, with its files in the commit $1.
list_repository() {
  common=$(cd "$(git rev-parse --git-common-dir)" && pwd -P)
  find_saved
  [ ! -d "$common/lfs/objects" ] || emit lfs "$common/lfs/objects" ''
  git for-each-ref --format='%(objectname) branch %(refname)' refs/heads refs/notes >"$scratch/candidates"
  if has refs/stash; then
    { git rev-parse refs/stash; git rev-list --walk-reflogs refs/stash; } | uniq | sed 's/.*/& stash &/' >>"$scratch/candidates"
  fi
  # The commits that a detached HEAD was on when it was left.
  log=$(git rev-parse --git-path logs/HEAD)
  [ ! -f "$log" ] || LC_ALL=C sed -En 's/.*checkout: moving from ([0-9a-f]{40,64}) to .*/\1 detached \1/p' "$log" | sort -u >>"$scratch/candidates"
  list_worktrees
  if [ -z "$place" ]; then list_tags
  else
    candidate files files "$1"
    [ -s "$scratch/pushed" ] || git for-each-ref --format='%(objectname) tag %(refname) %(*objectname)' refs/tags >>"$scratch/candidates"
  fi
  cut -d' ' -f1 "$scratch/candidates" | commits - "$scratch/not-given" "$scratch/not-pushed" >"$scratch/new"
  match -Ff "$scratch/new" "$scratch/candidates" >"$scratch/unsaved"
  [ -s "$scratch/unsaved" ] || return 0
  if [ -n "$place" ]; then
    # A pack cannot hold an incomplete history, or two kinds of hash.
    if [ -f "$common/shallow" ] || git config --get-regexp '\.promisor$' >/dev/null ||
      [ "$(git rev-parse --show-object-format)" != "$format" ]; then emit incomplete '' ''; return; fi
    printf '"%s":' "$(printf %s "$common/objects" | sed 's|["\\]|\\&|g')" >>"$scratch/alternates"
  fi
  while read -r id kind name _; do emit "$kind" "$name" "$id"; echo "$id" >>"$scratch/tips"; done <"$scratch/unsaved"
}

list_nested() (
  set -e
  place=$1
  # The export has taken its files as the outer repository's, unless it is ignored or a submodule.
  first=$(git --literal-pathspecs ls-files --stage -- "$place" | sed -n 1p)
  cd "./$place"
  unset GIT_WORK_TREE GIT_INDEX_FILE
  ignore=core.safecrlf=false
  GIT_DIR=$(GIT_DIR=.git git rev-parse --absolute-git-dir 2>/dev/null) || return 0
  [ ! -f "$GIT_DIR/commondir" ] || return 0
  case $first in
    '' | 160000*) files=$(snapshot "$GIT_DIR" "$PWD") ;;
    *) files=$(git rev-parse --quiet --verify 'HEAD^{commit}') || files= ;;
  esac
  list_repository "$files"
)
`;

const findPattern = (path: string): string => quote(`./${path.replace(/[\\*?[]/g, '\\$&')}`);

/** It fills the scratch files `list`, `tips` and `alternates`. `submodules` are exported by themselves. */
export const listScript = (submodules: string[]): string => String.raw`${FUNCTIONS}
place=
format=$(git rev-parse --show-object-format)
list_repository ''
cp "$scratch/not-given" "$scratch/host-has"
if [ -n "$head" ] && [ -s "$scratch/pushed" ]; then
  echo "$head" | cat - "$scratch/not-pushed" | git rev-list --boundary --stdin >"$scratch/unpushed"
  [ -s "$scratch/unpushed" ] || emit pushed '' "$head"
  for id in $(sed -n 's/^-//p' "$scratch/unpushed"); do emit pushed '' "$id"; done
fi
if [ -n "$present" ]; then
  find . \( -path ./.git -o -name node_modules ${submodules.map((path) => `-o -path ${findPattern(path)}`).join(' ')} \
    -o -type d ! -perm -500 \) -prune -o -name .git -print0 -prune >"$scratch/repositories"
  while IFS= read -rd '' found; do list_nested "$(dirname "$found" | cut -c3-)" </dev/null; done <"$scratch/repositories"
fi
`;
