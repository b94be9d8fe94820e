# BASH_ENV in a barrel. The kernel says only "Read-only file system", so a failed command that was to write a guarded
# file is told how to propose the change. Any other command is left alone.

if [[ ${BASH_EXECUTION_STRING-} =~ (\>|(tee|touch|cp|mv|rm|chmod|sed\ -i|perl\ -p?i)[^\;\&\|]*\ )\ *[\"\']?(([^\ \"\'\;\&\|]*/)?(@GUARDED@)[^\ \"\'\;\&\|\)]*) ]]; then
  cooper_guarded=${BASH_REMATCH[3]}
  cooper_write_hint() {
    local existing=$cooper_guarded
    [ -e "$existing" ] || existing=${existing%/*}
    if [ "$1" != 0 ] && [ -e "$existing" ] && [ ! -w "$existing" ]; then
      echo "cooper: $cooper_guarded is guarded. Propose the change: cooper-propose $cooper_guarded < NEW-CONTENT" >&2
    fi
  }
  trap 'cooper_write_hint $?' EXIT
fi
