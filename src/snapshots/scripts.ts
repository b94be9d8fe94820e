/**
 * The bash scripts that pack and restore a home. They run in the barrel, in its home, so the host follows none of the
 * barrel's links. Their arguments are paths to leave alone, relative to the home, in addition to every mount.
 */
import { quote } from '../text/quote.ts';

const MOUNT_TABLE = '/proc/self/mountinfo';

/** Follows the archive on stdin. Without it the input was cut, perhaps at a point where tar would not notice. */
export const END_OF_INPUT = 'complete';

/** Fills `mounts` with the paths to leave alone, and `parents` with the folders that contain one. Both begin with a dot. */
const findMounts = (mountTable: string): string => String.raw`
set -u -o pipefail
shopt -s dotglob nullglob
unset TAR_OPTIONS CDPATH
LC_ALL=C
fail() { printf '%s\n' "$*" >&2; exit 1; }
home=$(pwd -P) || exit
declare -A mounts=() parents=([.]=1)

add_mount() {
  local path=$1
  mounts[$path]=1
  while [[ $path == */* ]]; do path=@{path%/*}; parents[$path]=1; done
}

read_mounts() {
  local table point backslash='\'
  table=$(cat ${quote(mountTable)}) && [[ $table ]] || fail "The barrel's mounts could not be listed."
  while IFS=' ' read -r _ _ _ _ point _; do
    # The kernel writes a space as \040, and printf reads it as \0040.
    printf -v point %b "@{point//"$backslash"/"$backslash"0}"
    if [[ $point == "$home"/* ]]; then add_mount ".@{point#"$home"}"; fi
  done <<< "$table"
}

for path; do add_mount "./$path"; done
read_mounts

if command -v flock > /dev/null; then
  exec 9< .
  # Exit code 75 is a lock that is taken. Any other failure is a file system without locks.
  flock --nonblock --conflict-exit-code 75 9 2> /dev/null
  [[ $? != 75 ]] || fail 'Another snapshot of this barrel is being saved or restored. Wait for it to finish.'
fi
`;

const PACK = String.raw`
options=(--anchored --no-wildcards)
for path in "@{!mounts[@]}"; do options+=("--exclude=$path"); done
# As root, tar counts on a capability to fill a read-only folder, and a barrel has none.
if [[ $UID == 0 ]]; then options+=(--mode=u+rwX); fi
tar -c -f - "@{options[@]}" .
# Exit code 1 only says that a file changed while it was read.
[[ $? -le 1 ]]
`;

/** Unpacks into a work folder in the home, swaps by renaming, and only then deletes the old files. */
const restore = (bytes: number): string => String.raw`
is_folder() { [[ -d $1 && ! -L $1 ]]; }

# Moves the entries of the folder $3 from the tree $1 to the tree $2, but for mounts and the work folder.
# A folder that contains a mount stays where it is, and its other entries move.
move() {
  local from=$1 to=$2 folder=$3 entry path entries=() read_only=() status=0
  for entry in "$from/$folder"/*; do
    path=$folder/@{entry##*/}
    if [[ @{mounts[$path]-} || $path == "$work" ]]; then
      continue
    elif [[ @{parents[$path]-} ]] && is_folder "$path"; then
      is_folder "$entry" || fail "~@{path#.} is no folder in the snapshot, and now it contains a mount."
      if [[ $from != . ]]; then chmod u+rwx "$entry" || return; fi
      mkdir -p "$to/$path" && move "$from" "$to" "$path" || return
    else
      entries+=("$entry")
      # Moving a folder rewrites its ".." entry, which needs write permission.
      if is_folder "$entry" && [[ ! -w $entry ]]; then read_only+=("$path"); fi
    fi
  done
  [[ @{entries[0]-} ]] || return 0
  for path in "@{read_only[@]}"; do chmod u+w "$from/$path"; done
  printf '%s\0' "@{entries[@]}" | xargs -0 mv -t "$to/$folder" -- || status=1
  for path in "@{read_only[@]}"; do
    if is_folder "$from/$path"; then chmod u-w "$from/$path"; else chmod u-w "$to/$path"; fi
  done
  return $status
}

discard() {
  read_mounts
  [[ ! @{parents[$1]-}@{mounts[$1]-} ]] || fail "~@{1#.} was kept, since something has been mounted in it."
  find "$1" -type d ! -perm -700 -exec chmod u+rwx {} \;
  rm -rf "$1"
}

# What a restore that was killed had unpacked. One that had begun to swap has the only copy of some files, and stays.
for work in ./.cooper-restore.??????; do
  if is_folder "$work" && [[ -e $work/unpacking ]]; then discard "$work"; fi
done

work=$(mktemp -d ./.cooper-restore.XXXXXX) || fail 'Nothing was changed.'
abandon() { trap '' HUP INT TERM; discard "$work"; fail 'Nothing was changed.'; }
trap abandon HUP INT TERM
trap '' PIPE
mkdir "$work"/{unpacking,new,old,rejected} || abandon
# tar stops reading at the end marker, and cat takes the padding after it.
head -c ${bytes} | { tar -x -p --no-same-owner -f - -C "$work/new" && cat > /dev/null; } || abandon
read -r last && [[ $last == ${END_OF_INPUT} ]] || { echo 'The snapshot did not arrive whole.' >&2; abandon; }

trap '' HUP INT TERM
read_mounts
chmod u+rwx "$work/new" && rmdir "$work/unpacking" || abandon
# Each move is a subshell, so that a failure in it comes back here to be undone.
undo() {
  "$@" && (move "$work/old" . .) && abandon
  fail "The home could not be put back as it was. Its files are in ~@{work#.}/old."
}
remove_new() { (move . "$work/rejected" .); }
(move . "$work/old" .) || undo true
(move "$work/new" . .) || undo remove_new
(discard "$work") || fail "The snapshot is in place, but the old files in ~@{work#.} could not be removed."
`;

// A template literal cannot hold bash's dollar and brace, so the scripts above write an at sign for that dollar.
const withDollars = (script: string): string => script.replaceAll('@{', '${');

/** Writes the archive to stdout. */
export const packScript = (mountTable = MOUNT_TABLE): string => withDollars(findMounts(mountTable) + PACK);

/** Reads an archive of `bytes` bytes from stdin, and then the line `END_OF_INPUT`. */
export const restoreScript = (bytes: number, mountTable = MOUNT_TABLE): string =>
  withDollars(findMounts(mountTable) + restore(bytes));
