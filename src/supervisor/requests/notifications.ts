/** Calls the user back to the panel when a request is held: a sound and a desktop notification, each optional. */
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import type { Installation } from '../../config/installation.ts';
import { writeAtomically } from '../../files/atomic.ts';
import { onPath } from '../../files/on-path.ts';
import { printable } from '../../text/printable.ts';
import type { Pending } from '../../store/requests.ts';
import type { Store } from '../../store/store.ts';
import { chime } from './chime.ts';

/** Requests with less than this between them are one burst. */
export const BURST_GAP_MS = 4000;
const TIMEOUT_MS = 5000;
const TITLE = 'Cooper is holding a request';

interface Notifier {
  setting: 'proxy_alert_sound' | 'desktop_notifications';
  name: string;
  /** Tried in order, until one succeeds. */
  programs: string[];
  argumentsFor(request: Pending, installation: Installation): string[];
}

const isMac = process.platform === 'darwin';

const NOTIFIERS: Notifier[] = [
  {
    setting: 'proxy_alert_sound',
    name: 'The alert sound is',
    programs: isMac ? ['afplay'] : ['paplay', 'pw-play'],
    argumentsFor(_, { runDir }) {
      const file = join(runDir, 'alert.wav');
      writeAtomically(file, chime(), { flush: false });
      return [file];
    },
  },
  {
    setting: 'desktop_notifications',
    name: 'Desktop notifications are',
    programs: [isMac ? 'osascript' : 'notify-send'],
    argumentsFor({ barrel, method, host }) {
      // Only the host is named: a URL can hold a secret, and desktops keep their notifications.
      const text = printable(`${barrel}: ${method.slice(0, 20)} ${host}`);
      const script = ['on run argv', `display notification (item 1 of argv) with title "${TITLE}"`, 'end run'];
      if (isMac) return [...script.flatMap((line) => ['-e', line]), '--', text];
      // notify-send reads markup and backslash escapes in a body.
      return ['--app-name=Cooper', '--', TITLE, text.replace(/[<>&\\]/g, (sign) => `&#${sign.charCodeAt(0)};`)];
    },
  },
];

/** Returns the function that stops it. */
export function notifyOfHeldRequests(installation: Installation, store: Store): () => void {
  const stopped = new AbortController();
  const broken = new Set<Notifier>();
  let lastArrival = -Infinity;

  const setBroken = (notifier: Notifier, cause?: string): void => {
    if (cause) broken.add(notifier);
    else broken.delete(notifier);
    const warning = cause && `${notifier.name} off: ${cause}. To try again, turn ${notifier.setting} off and on.`;
    store.getState().warn(notifier.setting, warning);
  };
  const isOn = (notifier: Notifier): boolean => store.getState().config[notifier.setting];
  const check = (notifier: Notifier): void => {
    const missing = isOn(notifier) && !notifier.programs.some(onPath);
    setBroken(notifier, missing ? `${notifier.programs.join(' or ')} must be installed` : undefined);
  };
  const notify = async (notifier: Notifier, request: Pending): Promise<void> => {
    const args = notifier.argumentsFor(request, installation);
    let failure: string | undefined;
    for (const program of notifier.programs.filter(onPath)) {
      failure = await failureOf(program, args, stopped.signal);
      if (!failure || stopped.signal.aborted) return;
    }
    if (isOn(notifier)) setBroken(notifier, failure);
  };

  NOTIFIERS.forEach(check);
  const unsubscribe = store.subscribe((state, before) => {
    for (const notifier of NOTIFIERS)
      if (state.config[notifier.setting] !== before.config[notifier.setting]) check(notifier);
    const newest = state.pending.at(-1);
    if (state.pending === before.pending || !newest || before.pending.some(({ id }) => id === newest.id)) return;
    const startsBurst = Date.now() - lastArrival >= BURST_GAP_MS;
    lastArrival = Date.now();
    for (const notifier of NOTIFIERS) {
      if (!startsBurst || !isOn(notifier) || broken.has(notifier)) continue;
      notify(notifier, newest).catch((error: Error) => setBroken(notifier, error.message));
    }
  });
  return () => {
    unsubscribe();
    stopped.abort();
  };
}

function failureOf(program: string, args: string[], signal: AbortSignal): Promise<string | undefined> {
  return new Promise((resolve) => {
    execFile(onPath(program)!, args, { timeout: TIMEOUT_MS, signal }, (error, _, stderr) => {
      const reason = printable(stderr.trim().split('\n')[0]!.slice(0, 200));
      resolve(error ? `${program} failed${reason && ` (${reason})`}` : undefined);
    });
  });
}
