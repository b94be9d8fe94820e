import { quote } from '../../text/quote.ts';
import { listScript } from './list-script.ts';
import { prelude } from './script-prelude.ts';

export interface ExportOptions {
  /** The relative path from the barrel's working folder to the top of the clone. */
  top: string;
  /** The submodule to export, with both paths from the top. Without it, the clone's own repository. */
  submodule?: { path: string; gitFolder: string };
  /** The submodules in that repository which the task was given. */
  inner: string[];
  /** The commit of the files as the task got them. */
  start: string;
  /** Commits that the host has already. */
  known: string[];
  /** Whether to list the other branches, stashes and the like. */
  list: boolean;
  maxBytes: number;
}

/** All that the script prints for a submodule of which nothing is left. */
export const GONE = 'gone';

const ENTER_CLONE = String.raw`
[ -n "$(ls -A)" ] || { echo 'the clone is empty' >&2; exit 1; }
export GIT_DIR="$PWD/.git" GIT_WORK_TREE="$PWD"
git rev-parse --git-dir >/dev/null 2>&1 || git init --quiet
`;

/** A submodule that was removed or deinitialised keeps its commits in its git folder. */
const enterSubmodule = ({ path, gitFolder }: NonNullable<ExportOptions['submodule']>): string => String.raw`
folder="$clone"/${quote(path)}
export GIT_DIR="$clone"/${quote(gitFolder)}
[ ! -e "$folder/.git" ] || GIT_DIR=$folder/.git
if [ -L "$folder" ] || [ ! -d "$folder" ] || [ -z "$(ls -A "$folder")" ]; then
  present=
  folder=$scratch/empty
  mkdir "$folder"
fi
cd "$folder"
export GIT_WORK_TREE="$PWD"
[ -n "$present" ] || [ -d "$GIT_DIR" ] || { echo ${GONE}; exit; }
`;

/** Linked worktrees inside the clone are listed by themselves, so they are no files of this one. */
const IGNORE_WORKTREES = String.raw`
for admin in "$(git rev-parse --git-common-dir)"/worktrees/*; do
  [ -f "$admin/gitdir" ] || continue
  folder=$(cd "$(worktree_folder "$admin")" 2>/dev/null && pwd -P) || continue
  case $folder in "$PWD"/*) ;; *) continue ;; esac
  [ -f "$folder/.git" ] || continue
  if [ ! -f "$scratch/ignore" ]; then
    own=$(git config --path core.excludesFile) || own=${'${XDG_CONFIG_HOME:-$HOME/.config}'}/git/ignore
    { [ ! -f "$own" ] || cat "$own"; echo; } >"$scratch/ignore"
    ignore=core.excludesFile=$scratch/ignore
  fi
  printf '%s/\n' "${'${folder#"$PWD"}'}" | sed 's|[\\*?[]|\\&|g' >>"$scratch/ignore"
done
`;

/** `git add` makes a nested repository a bare commit id, with no URL to get it from. Its files are the work. */
const unlinkNested = (start: string): string => String.raw`
if has ${start}; then
  git diff-index --cached -z --no-renames --diff-filter=A ${start} >"$scratch/added"
  if grep -qa ':000000 160000 ' "$scratch/added"; then
    declared=$(git config --file .gitmodules --get-regexp '\.path$' | sed 's/.*\.path //') || declared=
    while IFS= read -rd '' change && IFS= read -rd '' path; do
      case $change in ':000000 160000 '*) ;; *) continue ;; esac
      [ ! -e "$path/.git" ] || grep -qxF -- "$path" <<<"$declared" || git update-index --force-remove -- "$path"
    done <"$scratch/added"
  fi
fi
`;

/**
 * The script that a barrel runs to hand over one repository's work. It prints a line with the ids of a commit and of a
 * list, then a pack. That commit holds the task's files. Its parent holds what `git add -A` would stage, and the parent
 * of that is HEAD. It leaves the agent's index and branches alone, and the same work always gives the same commit.
 */
export const exportScript = ({ top, submodule, inner, start, known, list, maxBytes }: ExportOptions): string =>
  String.raw`${prelude(top)}
present=1
${submodule ? enterSubmodule(submodule) : ENTER_CLONE}
touch "$scratch"/{list,tips,alternates,host-has}
copy_index index
head=$(git rev-parse --quiet --verify 'HEAD^{commit}') && parent="-p $head" || parent=
if [ -n "$present" ]; then
  ${IGNORE_WORKTREES}
  ${unlinkNested(start)}
  add_all
else
  git read-tree ${'"${head:---empty}"'}
  printf 'absent\0\0\0\0' >>"$scratch/list"
fi
staged=$(git commit-tree --no-gpg-sign $parent -m staged "$(git write-tree)")

# A file that the task was given, and that it now ignores, has not been deleted.
if [ -n "$present" ] && has ${start}; then
  git diff-index --cached --no-renames --diff-filter=D ${start} |
    sed -E 's/^:([0-7]+) [0-7]+ ([0-9a-f]+) [0-9a-f]+ D/\1 \2/' >"$scratch/dropped"
  if [ -s "$scratch/dropped" ]; then
    git update-index --index-info <"$scratch/dropped"
    git -c "$ignore" -c core.safecrlf=false add --all
  fi
fi
work=$(git commit-tree --no-gpg-sign -p "$staged" -m work "$(git write-tree)")
${list ? listScript(inner) : ''}
list=$(git hash-object -w --stdin <"$scratch/list")

echo "$work $list"
{
  printf '%s\n' "$work" "$list"
  cat "$scratch/tips"
  ${
    known.length === 0
      ? `! has ${start} || echo ${start}`
      : String.raw`{ printf '%s\n' ${known.join(' ')}; cut -c2- "$scratch/host-has"; } |
    git cat-file --batch-check='^%(objectname)' | match '^\^'`
  }
} | GIT_ALTERNATE_OBJECT_DIRECTORIES=$(cat "$scratch/alternates") git pack-objects --quiet --revs --stdout | head -c ${maxBytes + 1}
`;
