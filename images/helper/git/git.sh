#!/bin/sh
# `git` in a barrel. Commands that write neither config nor the work tree go straight to the real git, with no fork.

real=
IFS=:
for folder in $PATH; do
  [ "$folder" != /opt/cooper/bin ] && [ -x "$folder/git" ] && [ -f "$folder/git" ] && real=$folder/git && break
done
unset IFS
[ -n "$real" ] || { echo 'git: command not found' >&2; exit 127; }

# The barrel's own config and hooks follow the host's, and the host hears of a setting that another program wrote.
cooper_state=/home/user/.local/state/cooper/git
if [ -d $cooper_state ] || [ -f /opt/cooper/git/hooks.json ]; then
  cooper_wanted= cooper_seen=
  read -r cooper_wanted </opt/cooper/git/version
  [ ! -f /run/cooper/git-version ] || read -r cooper_seen </run/cooper/git-version
  for cooper_file in "$cooper_state"/*.config; do
    [ "$cooper_file" -nt /run/cooper/git-version ] && cooper_seen=
  done
  [ "$cooper_seen" = "$cooper_wanted" ] || NODE_OPTIONS= NODE_EXTRA_CA_CERTS= @NODE@ /opt/cooper/git.cjs "$real" </dev/null
fi

subcommand=
skip=
for word; do
  [ -z "$skip" ] || { skip=; continue; }
  case $word in
    -C | -c | --git-dir | --work-tree | --namespace | --config-env | --super-prefix | --attr-source) skip=1 ;;
    -*) ;;
    *) subcommand=$word && break ;;
  esac
done

case $subcommand in
  '' | status | diff | log | show | blame | grep | shortlog | describe | help | version | rev-parse | rev-list | \
    ls-files | ls-tree | ls-remote | cat-file | for-each-ref | show-ref | symbolic-ref | merge-base | check-ignore | \
    check-attr | diff-tree | diff-index | diff-files | name-rev | var | add | commit | tag | notes | reflog | show-branch | \
    range-diff | cherry | format-patch | archive | count-objects | fsck | hash-object | write-tree | commit-tree | \
    update-ref | check-ref-format | check-mailmap | interpret-trailers | stripspace | whatchanged | annotate | bundle)
    [ ! -f /opt/cooper/hidden.sh ] || . /opt/cooper/hidden.sh
    exec "$real" "$@"
    ;;
esac

# These two would change how Node.js starts. The wrapper gives them back to git.
export COOPER_NODE_OPTIONS="${NODE_OPTIONS-}" COOPER_NODE_EXTRA_CA_CERTS="${NODE_EXTRA_CA_CERTS-}"
unset NODE_OPTIONS NODE_EXTRA_CA_CERTS
exec @NODE@ /opt/cooper/git.cjs "$real" "$@"
