#!/bin/bash
# Carries what sudo installed over to a new image.
#   record    list the packages that were added, in the home folder
#   export    in the old system: pack the files that no package would bring back
#   restore   in the new one: unpack those, and install the packages
# For `export`, the host puts fakeroot.sh in front of this text.
[ -n "${KEPT:-}" ] || . /opt/cooper/fakeroot.sh
export LC_ALL=C

record() {
  [ -s "$SYSTEM/image-packages" ] && mkdir -p "$KEPT" || return 0
  { apt-mark showmanual | grep -vxFf "$SYSTEM/image-packages"; cat "$SYSTEM/pending" 2>/dev/null; } | sort -u >"$KEPT/packages.$$"
  mv "$KEPT/packages.$$" "$KEPT/packages"
}

export_files() {
  local skipped=() path
  record
  mkdir -p "$KEPT" && cp /etc/passwd /etc/group "$SYSTEM/" || return
  for path in /{dev,proc,sys,tmp,run,home/user,opt/cooper,.dockerenv} /var/{cache,tmp,lib/{dpkg,apt}} \
    "$SYSTEM"/{since,image-packages,pending} /etc/{alternatives,ssl/certs,ld.so.cache,mtab,'passwd*','group*','*shadow*'}; do
    skipped+=(-path "$path" -o)
  done
  # dpkg lists some of /usr under /bin and /lib.
  find / -xdev -mindepth 1 \( "${skipped[@]}" -name __pycache__ -o -lname '/etc/alternatives/*' \) -prune \
    -o -newercm "$SYSTEM/since" -readable -print0 -o -newercm "$SYSTEM/since" -type l -print0 2>/dev/null | sort -z |
    comm -z23 - <(cat /var/lib/dpkg/info/*.list | sed -E 's#^/(s?bin|lib[^/]*)/#/usr&#' | grep '^/\(usr\|opt\)/' | sort -u | tr '\n' '\0') |
    tar --create --file "$KEPT/files.new" --no-recursion --null --files-from - 2>/dev/null &&
    mv "$KEPT/files.new" "$KEPT/files.tar"
}

restore_files() {
  local file
  # A mount is Cooper's or the user's, and never the old system's.
  tar --extract --file "$KEPT/files.tar" --directory / --no-same-owner --no-overwrite-dir --preserve-permissions \
    --anchored --no-wildcards --exclude-from <(cut -d ' ' -f 5 /proc/self/mountinfo | cut -c 2- | grep . | while read -r path; do printf '%b\n' "${path//\\/\\0}"; done) ||
    echo "Some files could not be carried over to the new image. They are in ~/${KEPT##*/}/files-left.tar."
  mv "$KEPT/files.tar" "$KEPT/files-left.tar"
  for file in passwd group; do
    awk -F : 'NR == FNR { known[$1]; next } !($1 in known)' "/etc/$file" "$SYSTEM/$file" >"$SYSTEM/added" && cat "$SYSTEM/added" >>"/etc/$file"
  done
  /sbin/ldconfig
}

restore() {
  local missing available gone problems
  if [ -e "$KEPT/files.tar" ]; then
    mark_changed
    problems=$(restore_files 2>/dev/null)
    if [ -n "$problems" ]; then echo "$problems"; else rm "$KEPT/files-left.tar"; fi
  fi
  missing=$(grep -sxE '[a-z0-9][a-z0-9+.:-]+' "$KEPT/packages" | grep -vxFf <(dpkg-query -Wf '${db:Status-Status} ${Package}\n${db:Status-Status} ${binary:Package}\n' | sed -n 's/^installed //p'))
  [ -n "$missing" ] || return 0
  mark_changed
  echo "$missing" >"$SYSTEM/pending"
  export DEBIAN_FRONTEND=noninteractive
  if sudo apt-get update --error-on=any >&2; then
    available=$(apt-cache pkgnames | grep -xFf <(cut -d : -f 1 "$SYSTEM/pending"))
    gone=$(cut -d : -f 1 "$SYSTEM/pending" | grep -vxF "${available:-/}")
    [ -z "$gone" ] || echo "apt has no" $gone "for this barrel's new image, so that must be installed by hand."
    echo "$available" | grep . >"$SYSTEM/pending"
    sudo apt-get install -y --no-install-recommends -o Dpkg::Options::=--force-confold -- $available >&2 && rm "$SYSTEM/pending"
    record
  fi
  [ ! -e "$SYSTEM/pending" ] || echo "Could not install" $(cat "$SYSTEM/pending") "again on this barrel's new image. Cooper tries again at its next start."
}

case $1 in
  record) record && save_owners ;;
  export) export_files ;;
  restore) restore ;;
esac
