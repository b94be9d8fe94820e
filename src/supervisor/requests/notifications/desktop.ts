/** A sound and a desktop notification, each optional. */
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import type { Installation } from '../../../config/installation.ts';
import { writeAtomically } from '../../../files/atomic.ts';
import { onPath } from '../../../files/on-path.ts';
import { printable } from '../../../text/printable.ts';
import type { Notification } from '../../../store/requests.ts';
import type { Store } from '../../../store/store.ts';
import { chime } from './chime.ts';

const TIMEOUT_MS = 5000;

interface Notifier {
  setting: 'proxy_alert_sound' | 'desktop_notifications';
  name: string;
  /** Tried in order, until one succeeds. */
  programs: string[];
  argumentsFor(notification: Notification, installation: Installation): string[];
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
    argumentsFor({ title, lines }) {
      const text = lines.join('\n');
      const script = ['on run argv', 'display notification (item 2 of argv) with title (item 1 of argv)', 'end run'];
      if (isMac) return [...script.flatMap((line) => ['-e', line]), '--', title, text];
      // notify-send reads markup and backslash escapes in a body.
      return ['--app-name=Cooper', '--', title, text.replace(/[<>&\\]/g, (sign) => `&#${sign.charCodeAt(0)};`)];
    },
  },
];

/** A notifier that fails is turned off, with a warning. It works until `stopped` aborts. */
export function desktopNotifier(
  installation: Installation,
  store: Store,
  stopped: AbortSignal,
): (notification: Notification) => void {
  const broken = new Set<Notifier>();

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
  const notify = async (notifier: Notifier, notification: Notification): Promise<void> => {
    const args = notifier.argumentsFor(notification, installation);
    let failure: string | undefined;
    for (const program of notifier.programs.filter(onPath)) {
      failure = await failureOf(program, args, stopped);
      if (!failure || stopped.aborted) return;
    }
    if (isOn(notifier)) setBroken(notifier, failure);
  };

  NOTIFIERS.forEach(check);
  const unsubscribe = store.subscribe((state, before) => {
    for (const notifier of NOTIFIERS)
      if (state.config[notifier.setting] !== before.config[notifier.setting]) check(notifier);
  });
  stopped.addEventListener('abort', unsubscribe);
  return (notification) => {
    for (const notifier of NOTIFIERS) {
      if (isOn(notifier) && !broken.has(notifier))
        notify(notifier, notification).catch((error: Error) => setBroken(notifier, error.message));
    }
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
