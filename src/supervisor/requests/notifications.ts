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
const PATIENCE_MS = 5000;
const TITLE = 'Cooper is holding a request';

interface Signal {
  setting: 'proxy_alert_sound' | 'desktop_notifications';
  name: string;
  /** Tried in order, until one succeeds. */
  programs: string[];
  argumentsFor(request: Pending, installation: Installation): string[];
}

const isMac = process.platform === 'darwin';

const SIGNALS: Signal[] = [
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
  const broken = new Set<Signal>();
  let lastArrival = -Infinity;

  const mark = (signal: Signal, cause?: string): void => {
    if (cause) broken.add(signal);
    else broken.delete(signal);
    const warning = cause && `${signal.name} off: ${cause}. To try again, turn ${signal.setting} off and on.`;
    store.getState().warn(signal.setting, warning);
  };
  const isOn = (signal: Signal): boolean => store.getState().config[signal.setting];
  const check = (signal: Signal): void => {
    const missing = isOn(signal) && !signal.programs.some(onPath);
    mark(signal, missing ? `${signal.programs.join(' or ')} must be installed` : undefined);
  };
  const give = async (signal: Signal, request: Pending): Promise<void> => {
    const args = signal.argumentsFor(request, installation);
    let failure: string | undefined;
    for (const program of signal.programs.filter(onPath)) {
      failure = await failureOf(program, args, stopped.signal);
      if (!failure || stopped.signal.aborted) return;
    }
    if (isOn(signal)) mark(signal, failure);
  };

  SIGNALS.forEach(check);
  const unsubscribe = store.subscribe((state, before) => {
    for (const signal of SIGNALS) if (state.config[signal.setting] !== before.config[signal.setting]) check(signal);
    const newest = state.pending.at(-1);
    if (state.pending === before.pending || !newest || before.pending.some(({ id }) => id === newest.id)) return;
    const startsBurst = Date.now() - lastArrival >= BURST_GAP_MS;
    lastArrival = Date.now();
    for (const signal of SIGNALS) {
      if (!startsBurst || !isOn(signal) || broken.has(signal)) continue;
      give(signal, newest).catch((error: Error) => mark(signal, error.message));
    }
  });
  return () => {
    unsubscribe();
    stopped.abort();
  };
}

function failureOf(program: string, args: string[], signal: AbortSignal): Promise<string | undefined> {
  return new Promise((resolve) => {
    execFile(onPath(program)!, args, { timeout: PATIENCE_MS, signal }, (error, _, stderr) => {
      const said = printable(stderr.trim().split('\n')[0]!.slice(0, 200));
      resolve(error ? `${program} failed${said && ` (${said})`}` : undefined);
    });
  });
}
