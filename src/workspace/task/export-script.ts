import { quote } from '../../text/quote.ts';

export interface ExportOptions {
  /** The relative path from the barrel's working folder to the top of the clone. */
  top: string;
  /** The commit of the files as the task got them. */
  start: string;
  /** Commits that the host has already. */
  known: string[];
  maxBytes: number;
}

/**
 * The script that a barrel runs to hand over a task's work. It prints a commit's id on a line, then a pack. That commit
 * holds the task's files. Its parent holds what `git add -A` would stage, and the parent of that is HEAD. It leaves the
 * agent's index and branches alone, and the same work always gives the same commit.
 */
export const exportScript = ({ top, start, known, maxBytes }: ExportOptions): string => String.raw`
set -euo pipefail
cd ${quote(top)}
[ -n "$(ls -A)" ] || { echo 'the clone is empty' >&2; exit 1; }
export GIT_DIR="$PWD/.git" GIT_WORK_TREE="$PWD"
git rev-parse --git-dir >/dev/null 2>&1 || git init --quiet
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
[ ! -f .git/index ] || cp -p .git/index "$scratch/index"
export GIT_INDEX_FILE="$scratch/index"
export GIT_{AUTHOR,COMMITTER}_{NAME=Cooper,EMAIL=cooper@localhost,DATE='1000000000 +0000'}
has() { git cat-file -e "$1" 2>/dev/null; }

# Git enters a nested repository only if the index has a file in it, so each gets one that "add" then drops.
empty=$(git hash-object -w --stdin </dev/null)
tab=$'\t'
for _ in 1 2 3 4 5; do
  git ls-files --others --exclude-standard |
    sed -En "s|^(.*/)(\"?)\$|100644 $empty$tab\1.cooper-nested\2|p" >"$scratch/nested"
  [ -s "$scratch/nested" ] || break
  git update-index --index-info <"$scratch/nested"
done
git -c core.safecrlf=false add --all
head=$(git rev-parse --quiet --verify 'HEAD^{commit}') && parent="-p $head" || parent=
staged=$(git commit-tree --no-gpg-sign $parent -m staged "$(git write-tree)")

# A file that the task was given, and that it now ignores, has not been deleted.
if has ${start}; then
  git diff-index --cached --no-renames --diff-filter=D ${start} |
    sed -E 's/^:([0-7]+) [0-7]+ ([0-9a-f]+) [0-9a-f]+ D/\1 \2/' >"$scratch/dropped"
  if [ -s "$scratch/dropped" ]; then
    git update-index --index-info <"$scratch/dropped"
    git -c core.safecrlf=false add --all
  fi
fi
work=$(git commit-tree --no-gpg-sign -p "$staged" -m work "$(git write-tree)")

echo "$work"
{
  echo "$work"
  ${known.length === 0 ? `! has ${start} || echo ${start}` : `for id in ${known.join(' ')}; do ! has $id || echo ^$id; done`}
} | git pack-objects --quiet --revs --stdout | head -c ${maxBytes + 1}
`;
