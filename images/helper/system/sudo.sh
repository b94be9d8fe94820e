#!/bin/bash
# sudo with no privilege. The system's files are the barrel's user's own, and fakeroot makes the command believe that
# it is root. Unlike the real one it keeps the environment, which names the proxy and its CA.
. /opt/cooper/fakeroot.sh

USAGE='usage: sudo [-EHbiknlsv] [-u user] [-g group] [-D folder] [VAR=value] [--] [command [arg ...]]'
fail() { echo "sudo: $1" >&2; exit 1; }

long=askpass,background,bell,chdir:,edit,group:,help,list,login,non-interactive,preserve-env::,preserve-groups
long+=,prompt:,remove-timestamp,reset-timestamp,set-home,shell,stdin,user:,validate,version
user=root group= folder= mode=run background= set_home= idle= variables=()
# Options may follow a VAR=value.
while :; do
  parsed=$(getopt -n sudo -o +ABbD:EeHg:hiKklnPp:Ssu:Vv -l "$long" -- "$@") || { echo "$USAGE" >&2; exit 1; }
  eval "set -- $parsed"
  while [ "$1" != -- ]; do
    case $1 in
      -u | --user) user=$2; shift ;;
      -g | --group) group=$2; shift ;;
      -D | --chdir) folder=$2; shift ;;
      -p | --prompt | --preserve-env) shift ;;
      -i | --login) mode=login ;;
      -s | --shell) mode=shell ;;
      -e | --edit) mode=edit ;;
      -l | --list) mode=list ;;
      -H | --set-home) set_home=1 ;;
      -b | --background) background=1 ;;
      -v | --validate | -k | --reset-timestamp | -K | --remove-timestamp) idle=1 ;;
      -h | --help) echo "$USAGE"; exit ;;
      -V | --version) echo "Sudo for a Cooper barrel: fakeroot, with no privilege"; exit ;;
    esac
    shift
  done
  shift
  [[ ${1:-} =~ ^[A-Za-z_][A-Za-z0-9_]*= ]] || break
  variables+=("$1")
  shift
done

account=$(getent passwd -- "${user#\#}") || fail "unknown user $user"
IFS=: read -r name _ uid gid _ home _ <<<"$account"
if [ -n "$group" ]; then
  entry=$(getent group -- "${group#\#}") || fail "unknown group $group"
  IFS=: read -r _ _ gid _ <<<"$entry"
fi
export PATH=$PATH:/usr/local/sbin:/usr/sbin:/sbin

case $mode in
  list)
    [ $# = 0 ] && printf 'User %s may run the following commands on %s:\n    (ALL : ALL) NOPASSWD: ALL\n' "$USER" "$HOSTNAME" && exit
    found=$(type -P -- "$1") || fail "$1: command not found"
    echo "$found" "${@:2}"
    exit
    ;;
  edit) set -- ${SUDO_EDITOR:-${VISUAL:-${EDITOR:-nano}}} "$@" ;;
  login | shell)
    # As in the real one, the shell expands the variables in a command, and nothing else.
    [ $# = 0 ] || { line=$(printf '%q ' "$@"); set -- -c "${line//\\\$/\$}"; }
    if [ $mode = login ]; then
      set -- bash -l "$@"
      set_home=1
      [ -n "$folder" ] || [ ! -d "$home" ] || folder=$home
    else set -- "${SHELL:-bash}" "$@"; fi
    ;;
  *) [ $# -gt 0 ] || { [ -n "$idle" ] && exit; echo "$USAGE" >&2; exit 1; } ;;
esac
[ -z "$folder" ] || cd -- "$folder" 2>/dev/null || fail "unable to change directory to $folder"
for variable in "${variables[@]}"; do export -- "$variable" 2>/dev/null; done
type -P -- "$1" >/dev/null || fail "$1: command not found"

export SUDO_USER=${USER:-user} SUDO_UID=$UID SUDO_GID=${GROUPS[0]} SUDO_COMMAND="${*:1:1}" USER=$name LOGNAME=$name
# What `sudo -H pip install` installs is for the user's Python too.
export PYTHONUSERBASE=${PYTHONUSERBASE:-/home/user/.local}
[ -z "$set_home" ] || export HOME=$home

mark_changed
enter_fakeroot "$uid" "$gid" || fail 'fakeroot could not start. If it was removed, `cooper reset` brings it back.'
if [ -n "$background" ]; then "$@" & exit 0; fi
exec -- "$@"
