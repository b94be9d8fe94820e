import type { Commands } from '../../src/store/commands.ts';
import type { State } from '../../src/store/store.ts';
import type { Bindings } from '../keymap.ts';
import type { Messages } from '../terminal/messages.ts';
import { bytes, timeLeft } from '../text/format.ts';
import { accent, dim, good, line, type Line } from '../text/line.ts';

export function clipboardBar(staged: State['clipboard'], now: number): Line {
  if (!staged) return line(dim('Clipboard: empty · '), accent('c'), dim(' stages an image'));
  const image = `${staged.width}x${staged.height}, ${bytes(staged.bytes)}, ${timeLeft(staged.expiresAt - now)} left`;
  return line(dim('Clipboard: '), good(image), dim(' · '), accent('x'), dim(' clears'));
}

export function clipboardKeys(commands: Commands, messages: Messages): Bindings {
  const stage = async (): Promise<string> => {
    await commands.stageClipboard();
    return 'The image is staged. Paste it in a barrel.';
  };
  return [
    {
      keys: ['c'],
      help: "Stage the clipboard's image for barrels",
      run: () => messages.during('Reading the clipboard', stage),
    },
    { keys: ['x'], help: 'Clear the staged image', run: () => commands.clearClipboard() },
  ];
}
