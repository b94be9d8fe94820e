import './polyfill.ts';
import { render, useApp, useInput, usePaste } from 'ink';
import { useLayoutEffect, type ReactNode } from 'react';
import { wantsColour } from '../theme.ts';
import { TerminalContext, type Terminal } from './context.ts';
import { Handover, WRAP_OFF, WRAP_ON } from './handover.ts';
import { Keyboard } from './keyboard.ts';
import { Messages } from './messages.ts';
import { Visibility } from './visibility.ts';

export type Streams = Pick<NodeJS.Process, 'stdin' | 'stdout' | 'env'> & {
  /** False where the caller switches screens itself. */
  alternateScreen?: boolean;
};

export interface Mounted {
  /** Resolves once the terminal is as it was. */
  close(): Promise<void>;
  /** Rejects if drawing fails. The terminal is restored first. */
  closed: Promise<unknown>;
}

function Wiring({ terminal, stdout }: { terminal: Terminal; stdout: Streams['stdout'] }): ReactNode {
  const { keyboard, handover } = terminal;
  handover.suspend = useApp().suspendTerminal;
  useInput(keyboard.typed);
  usePaste(keyboard.pasted);
  // Terminals disagree on the width of some characters. With wrapping off, a line that is too long moves no other.
  useLayoutEffect(() => {
    stdout.write(WRAP_OFF);
    return () => void (stdout.writable && stdout.write(WRAP_ON));
  }, [stdout]);
  return null;
}

/** Takes over the terminal. */
export function mount(app: ReactNode, { stdin, stdout, env, alternateScreen = true }: Streams): Mounted {
  let isOpen = true;
  const keyboard = new Keyboard(() => void (isOpen && ink.rerender(tree)));
  const terminal: Terminal = {
    keyboard,
    visibility: new Visibility(),
    handover: new Handover({ stdin, stdout }),
    messages: new Messages(),
    inColour: wantsColour(env),
  };
  const tree = (
    <TerminalContext value={terminal}>
      <Wiring terminal={terminal} stdout={stdout} />
      {app}
    </TerminalContext>
  );
  // A terminal that has been closed fails every read and write, and the shut-down must still finish.
  const ignore = (): void => {};
  for (const stream of [stdin, stdout]) stream.on('error', ignore);
  const ink = render(tree, {
    stdin,
    stdout,
    alternateScreen,
    incrementalRendering: true,
    // Ink would stop drawing wherever CI is set.
    interactive: true,
    exitOnCtrlC: false,
    patchConsole: stdout === process.stdout,
    onRender: terminal.visibility.frameWritten,
  });
  const closed = ink.waitUntilExit().finally(() => (isOpen = false));
  return {
    closed,
    async close() {
      // An agent that has the terminal keeps it until the user detaches.
      if (terminal.handover.returned) await terminal.handover.returned;
      isOpen = false;
      ink.unmount();
      // A failure to draw is reported through `closed`.
      await Promise.allSettled([closed]);
    },
  };
}
