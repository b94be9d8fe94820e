import { setTimeout as sleep } from 'node:timers/promises';
import type { SubmitOutcome } from '../../src/protocol/helper.ts';
import type { Screen } from './screen.ts';

const POLL_MS = 50;
const ECHO_POLLS = 100;
/** Agents take an Enter that closely follows a paste for a line break in it. */
const ENTER_DELAY_MS = 500;

/** Pastes the text as a terminal would, and presses Enter once the program shows that it has taken it. */
export async function submitText(
  screen: Pick<Screen, 'lines' | 'takesPaste'>,
  type: (keys: string) => void,
  text: string,
): Promise<SubmitOutcome> {
  if (!screen.takesPaste) return 'no-input';
  const shown = (): string => screen.lines().join('\n');
  const before = shown();
  type(`\x1b[200~${text}\x1b[201~`);
  for (let polls = 0; shown() === before; polls++) {
    // A menu ignores a paste, and Enter would choose its first entry.
    if (polls === ECHO_POLLS) return 'ignored';
    await sleep(POLL_MS);
  }
  await sleep(ENTER_DELAY_MS);
  type('\r');
  return 'sent';
}
