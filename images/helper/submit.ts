import { setTimeout as sleep } from 'node:timers/promises';
import type { FollowUp, SubmitOutcome } from '../../src/protocol/helper.ts';
import type { Screen } from './screen.ts';

const POLL_MS = 50;
const ECHO_POLLS = 100;
/** Agents take an Enter that closely follows a paste for a line break in it. */
const ENTER_DELAY_MS = 500;
/** Long enough for Esc to count as a key, and for the prompt to come back. */
const DISMISS_MS = 1500;
const SIGN_LENGTH = 16;
/** How each agent begins its placeholder for a long paste. */
const PLACEHOLDER = '[Paste';

/** Without the spaces and frames that come between the lines of an input box. */
const squeezed = (text: string): string => text.replace(/[\s\u2500-\u259f]/g, '');

/** Pastes the text as a terminal would, and presses Enter once the program shows that it has taken it. */
export async function submitText(
  screen: Pick<Screen, 'lines' | 'takesPaste'>,
  type: (keys: string) => void,
  { text, dismiss }: FollowUp,
): Promise<SubmitOutcome> {
  if (!screen.takesPaste) return 'no-input';
  // Any change of the screen is not enough, since a menu may blink.
  const signs = [squeezed(text).slice(0, SIGN_LENGTH), squeezed(text).slice(-SIGN_LENGTH), PLACEHOLDER];
  const countSigns = (): number[] => {
    const shown = squeezed(screen.lines().join(''));
    return signs.map((sign) => shown.split(sign).length);
  };
  const paste = async (): Promise<boolean> => {
    const before = countSigns();
    type(`\x1b[200~${text}\x1b[201~`);
    for (let polls = 0; polls < ECHO_POLLS; polls++) {
      await sleep(POLL_MS);
      if (countSigns().some((count, index) => count > before[index]!)) return true;
    }
    return false;
  };

  let isShown = await paste();
  if (!isShown && dismiss) {
    type('\x1b');
    await sleep(DISMISS_MS);
    isShown = await paste();
  }
  // A menu ignores a paste, and Enter would choose its first entry.
  if (!isShown) return 'ignored';
  await sleep(ENTER_DELAY_MS);
  type('\r');
  return 'sent';
}
