#!/bin/sh
# pnpm and Yarn, in the version that the project uses. With no sign of one, the image's own runs.
tools=/opt/package-managers/node_modules
name=${0##*/}
export COREPACK_ENABLE_DOWNLOAD_PROMPT="${COREPACK_ENABLE_DOWNLOAD_PROMPT-0}" COREPACK_ENABLE_AUTO_PIN="${COREPACK_ENABLE_AUTO_PIN-0}"
export COREPACK_DEFAULT_TO_LATEST="${COREPACK_DEFAULT_TO_LATEST-0}"

corepack() {
  # Corepack reads no .npmrc, and would fetch Yarn from a host of its own.
  if [ -z "${COREPACK_NPM_REGISTRY:-}" ]; then
    registry=$(sed -n 's/^registry *= *//p' "$HOME/.npmrc" 2>/dev/null | tail -n 1 | tr -d '\r"')
    registry=${npm_config_registry:-${NPM_CONFIG_REGISTRY:-${registry:-$(npm config get registry 2>/dev/null)}}}
    export COREPACK_NPM_REGISTRY="${registry%/}"
  fi
  exec /usr/local/bin/node "$tools/corepack/dist/corepack.js" "$@"
}

case $name in
  corepack)
    # The shims exist, and Corepack's would take their place.
    [ "${1:-}" = enable ] && case "$*" in *--install-directory*) ;; *) exit 0 ;; esac
    corepack "$@"
    ;;
  pnpx) name=pnpm && set -- dlx "$@" ;;
  yarnpkg) name=yarn ;;
esac

folder=$PWD
installed=
while [ -n "$folder" ]; do
  grep -qsE "\"packageManager\"[[:space:]]*:[[:space:]]*\"$name@" "$folder/package.json" && corepack "$name" "$@"
  # Each major version of pnpm refuses the node_modules of another.
  if [ "$name" = pnpm ] && [ -z "$installed" ] && [ -f "$folder/node_modules/.modules.yaml" ]; then
    installed=$(sed -nE 's/^ *"?packageManager"?: *"?pnpm@([0-9]+\.[0-9]+\.[0-9]+).*/\1/p' "$folder/node_modules/.modules.yaml")
  fi
  folder=${folder%/*}
done
[ "$name" = yarn ] && exec "$tools/yarn/bin/yarn.js" "$@"
case $installed in '' | 10.*) exec "$tools/pnpm/bin/pnpm.cjs" "$@" ;; esac
corepack "pnpm@$installed" "$@"
