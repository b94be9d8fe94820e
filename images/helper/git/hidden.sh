# Sourced by git.sh on its fast path. Where files are hidden, it gives git a private index and ignore
# file, which files/hidden.ts writes and which last until the real index or the masks change.

# Sets $top to the work tree that the command runs in. It fails if an option or a variable names another.
find_top() {
  [ -z "${GIT_DIR-}${GIT_WORK_TREE-}${GIT_INDEX_FILE-}" ] || return 1
  top=$PWD
  while [ "$1" != "$subcommand" ]; do
    case $1 in
      --git-dir* | --work-tree*) return 1 ;;
      -C) case $2 in /*) top=$2 ;; *) top=$top/$2 ;; esac && shift ;;
      -c) shift ;;
    esac
    shift
  done
  set -- "$PWD" "${OLDPWD-}"
  cd -P "$top" 2>/dev/null || return 1
  top=$PWD
  cd "$1" && OLDPWD=$2
  while [ ! -e "$top/.git" ]; do
    [ -n "$top" ] || return 1
    top=${top%/*}
  done
}

load_cache() {
  cache=/tmp/.cooper-git/hidden$top/.git
  [ -f "$cache" ] && . "$cache"
}

is_current() {
  [ "$cached_masks" = "$masks" ] && [ ! "$shared_index" -nt "$cache" ] &&
    { [ ! -e "$shared_index" ] || [ ! "$shared_index" -ot "$cache" ]; } &&
    { [ -z "$private_index" ] || [ -f "$private_index" ]; } &&
    { [ -z "$private_excludes" ] || { [ -f "$private_excludes" ] && [ ! "$global_excludes" -nt "$private_excludes" ]; }; }
}

case $subcommand in
  add | commit)
    ! LC_ALL=C grep -qF /hidden-f /proc/self/mountinfo || exec /opt/cooper/bin/git cooper-run-hidden "$@"
    ;;
  status | diff | diff-files | diff-index | describe | grep | ls-files)
    if masks=$(LC_ALL=C grep -F /hidden-f /proc/self/mountinfo) && find_top "$@"; then
      if { load_cache && is_current; } ||
        { /opt/cooper/bin/git -C "$top" cooper-cache-hidden "$masks" </dev/null && load_cache; }; then
        # Unless it is to look at the files, ls-files should show the real index's flags.
        case "$subcommand $*" in
          ls-files*\ -[md]* | ls-files*\ -[!-\ ][md]* | ls-files*\ --modified* | ls-files*\ --deleted*) ;;
          ls-files*) private_index= ;;
        esac
        [ -z "$private_index" ] || export GIT_INDEX_FILE="$private_index"
        [ -z "$private_excludes" ] || set -- -c "core.excludesFile=$private_excludes" "$@"
      fi
    fi
    ;;
esac
