/** postStartCommand and postAttachCommand. They are often servers, so one that takes long goes on in the background. */
import { quote } from '../../text/quote.ts';

/** The exit code of the script when its command is still running. */
export const STILL_RUNNING = 75;

export const logOf = (key: string, index: number): string => `/tmp/cooper-${key}-${index + 1}.log`;

/**
 * A script that starts the command, unless it still runs from an earlier time, and waits for it: for `seconds`, or with
 * 0 for as long as it takes. If the command fails by then, the script prints the end of its output and exits with 1.
 */
export function backgroundScript(command: string, log: string, seconds: number): string {
  const logged = `exec bash -c "$0" >${log} 2>&1`;
  return [
    `setsid --wait flock --nonblock --conflict-exit-code 0 --close ${log} bash -c ${quote(logged)} ${quote(command)} </dev/null >/dev/null 2>&1 &`,
    `timeout ${seconds} tail --pid=$! --sleep-interval=0.02 -f /dev/null || exit ${STILL_RUNNING}`,
    `wait $! || { echo "exit code $?:" $(tail -n 3 ${log}); exit 1; }`,
  ].join('\n');
}
