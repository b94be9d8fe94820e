#!/bin/bash
# apt and apt-get. An image has no package lists, which a host would have, so the first install fetches them.
program=/usr/bin/${0##*/}
export APT_CONFIG=${APT_CONFIG:-/opt/cooper/apt.conf}
# Even as root, a barrel cannot change a file's owner.
[ -n "${FAKEROOTKEY:-}" ] || exec /opt/cooper/bin/sudo "$0" "$@"
if [[ " $* " =~ \ (install|reinstall|build-dep|satisfy|download)\  ]] && ! compgen -G '/var/lib/apt/lists/*_Packages*' >/dev/null; then
  /usr/bin/apt-get update -qq >&2
fi
exec "$program" "$@"
