import { printable } from '../../text/printable.ts';
import type { Updates } from '../../control/client.ts';

/** Progress on stderr: one line that rewrites itself on a terminal, and only the main steps elsewhere. */
export function showUpdates(): Required<Pick<Updates, 'progress' | 'note'>> & { done(): void } {
  const { stderr } = process;
  let last = '';
  const done = (): void => {
    if (last && stderr.isTTY) stderr.write('\r\x1b[K');
    last = '';
  };
  return {
    done,
    progress(text) {
      const step =
        /^.*?Step \d+\/\d+/.exec(text)?.[0] ??
        text.replace(/^(on_create|post\w+Command|Cooper is starting): .*/s, '$1');
      if (stderr.isTTY) stderr.write(`\r\x1b[K${printable(text).slice(0, (stderr.columns || 80) - 1)}`);
      else if (step !== last) stderr.write(`${printable(text)}\n`);
      last = step;
    },
    note(text) {
      done();
      stderr.write(`cooper: ${printable(text)}\n`);
    },
  };
}
