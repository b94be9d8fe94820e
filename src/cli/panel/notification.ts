/** Calls the user back to a terminal without drawing on it. */
import type { Store } from '../../store/store.ts';
import { printable } from '../../text/printable.ts';

const [OSC, ST, BELL] = ['\x1b]', '\x1b\\', '\x07'];

/** A bell, and a notification where the terminal is known to have them. tmux and screen pass only the bell on. */
export function notificationSequence(title: string, text: string, env: NodeJS.ProcessEnv): string {
  const [heading, body] = [title, text].map((part) => printable(part.replaceAll(';', ',')).slice(0, 500));
  const terminal = env.TMUX || env.STY ? '' : `${env.TERM_PROGRAM} ${env.LC_TERMINAL} ${env.TERM}`;
  if (/iterm|wezterm|ghostty|kitty/i.test(terminal)) return `${OSC}9;${heading}: ${body}${ST}${BELL}`;
  if (/foot|rxvt|warp/i.test(terminal)) return `${OSC}777;notify;${heading};${body}${ST}${BELL}`;
  return BELL;
}

/** For a panel. Returns the function that stops it. */
export function notifyInTerminal(store: Store, terminal: { write(text: string): unknown }): () => void {
  return store.subscribe(({ notification }, before) => {
    if (notification && notification.serial !== before.notification?.serial)
      terminal.write(notificationSequence(notification.title, notification.lines.join(', '), process.env));
  });
}
