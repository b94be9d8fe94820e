# For sudo and its like. fakeroot's daemon keeps the owners that files are believed to have.
SYSTEM=/var/lib/cooper
KEPT=/home/user/.cooper-system
DAEMON=/run/cooper/fakeroot

# The host saves the system of a barrel that has this file when it stops.
mark_changed() {
  [ -s "$SYSTEM/image-packages" ] || { mkdir -p "$SYSTEM" && apt-mark showmanual >"$SYSTEM/image-packages"; }
  [ -e "$KEPT/changed" ] || { mkdir -p "$KEPT" && : >"$KEPT/changed"; }
}

use_daemon() {
  local libraries=(/usr/lib/*/libfakeroot/libfakeroot-sysv.so) key pid
  IFS=: read -r key pid 2>/dev/null <"$DAEMON" && [ "$(cat "/proc/$pid/comm" 2>/dev/null)" = faked-sysv ] || return
  export FAKEROOTKEY=$key FAKED_MODE=unknown-is-root FAKEROOTDONTTRYCHOWN=1
  [[ ${LD_PRELOAD:-} = *libfakeroot* ]] || export LD_PRELOAD=${libraries[0]}${LD_PRELOAD:+:$LD_PRELOAD}
}

# The daemon knows files by inode, which is reused, and changes with the container. So owners are stored by path.
save_owners() (
  use_daemon || exit 0
  find /etc /var /run /srv -xdev \( -path /var/lib/dpkg -o -path /etc/ssl/certs -o -path /etc/alternatives \) -prune \
    -o \( ! -uid 0 -o ! -gid 0 \) -printf '%U:%G %p\0' 2>/dev/null >"$SYSTEM/owners.$$"
  mv "$SYSTEM/owners.$$" "$SYSTEM/owners"
)

load_owners() (
  [ -s "$SYSTEM/owners" ] && use_daemon || exit 0
  for owner in $(cut -z -d ' ' -f 1 "$SYSTEM/owners" | sort -zu | tr '\0' ' '); do
    # A file may have been removed since.
    sed -zn "s/^$owner //p" "$SYSTEM/owners" | xargs -0 chown -fh "$owner"
  done
  exit 0
)

# A server that sudo started needs the daemon for as long as it runs. With none, a new daemon forgets stale inodes.
enter_fakeroot() {
  if [ -z "${FAKEROOTKEY:-}" ]; then
    exec 208>"$DAEMON.start" 209>"$DAEMON.in-use" && flock 208 || return
    if ! (use_daemon) || { flock -n 209 && ! grep -qs libfakeroot /proc/[0-9]*/maps; }; then
      save_owners
      (use_daemon && kill "$(cut -d : -f 2 "$DAEMON")")
      faked-sysv >"$DAEMON" 2>/dev/null </dev/null 208>&- 209>&- && load_owners || return
    fi
    flock -s 209 && exec 208>&- && use_daemon || return
  fi
  export FAKEROOT{,E,S,F}UID="$1" FAKEROOT{,E,S,F}GID="$2" APT_CONFIG=${APT_CONFIG:-/opt/cooper/apt.conf}
}
