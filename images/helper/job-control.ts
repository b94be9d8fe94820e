/**
 * The shell script that leads a terminal's session, and runs the command as its one job. The kernel discards Ctrl-Z for
 * a command that leads the session itself, since no shell would be left to continue it.
 *
 * On descriptor 3 it writes the job's process id and terminal, then `stopped` each time that the job stops. It reads
 * `fg` and `bg` there. `follow` calls itself, because bash leaves every loop when a job in the foreground stops.
 */
import type { TerminalSize } from '../../src/protocol/session.ts';
import { quote } from '../../src/text/quote.ts';

// The job's state comes from /proc, since bash forgets the exit code of one that has ended once `jobs` has run.
const FOLLOW = `follow() {
  local code=$1 job=$(jobs -sp) how stat
  [ -n "$job" ] || exit "$code"
  while read -r stat <"/proc/$job/stat"; do
    [ "$how" = fg ] && break
    if [ "$how" = bg ]; then
      how=
      bg >/dev/null
    elif [[ \${stat##*) } = T* ]]; then
      echo stopped >&3
      read -ru 3 how || exit "$code"
    else
      read -ru 3 -t 0.2 how || [ $? -gt 128 ] || exit "$code"
    fi
  done
  if [ -e "/proc/$job" ]; then fg >/dev/null; else wait "$job"; fi
  follow $?
}`;

/** Variables that would change the script's own shell. The command alone gets them. */
const SHELL_VARIABLES = ['SHELL', 'BASH_ENV'];

/** The size is set before the command starts, for its first frame. The shell's own messages are dropped. */
export function jobScript(argv: string[], env: NodeJS.ProcessEnv, { rows, columns }: TerminalSize): string {
  const restored = SHELL_VARIABLES.flatMap((name) => (env[name] ? [`export ${name}=${quote(env[name])};`] : []));
  const script = `${FOLLOW}
exec 4>&2 2>/dev/null
(echo "$BASHPID $(tty)" >&3; exec 2>&4 3>&- 4>&-; ${restored.join(' ')} exec "$@")
follow $?`;
  // With -m from the start, bash keeps a descriptor of its own for the terminal. After `set -m` it uses stderr.
  const shell = ['/bin/bash', '--norc', '-mc', script, 'bash', ...argv];
  return `stty rows ${rows | 0} cols ${columns | 0} iutf8; exec ${shell.map(quote).join(' ')}`;
}
