import { Box } from 'ink';
import { useLayoutEffect, useState, type ReactNode } from 'react';
import { active, helpLines, hintLine, type Binding, type Bindings } from '../keymap.ts';
import { useTerminal } from '../terminal/context.ts';
import type { Messages, Confirmation } from '../terminal/messages.ts';
import { line, strong } from '../text/line.ts';
import { useFrame } from './frame.tsx';
import { Lines } from './lines.tsx';
import { useScroll } from './scroll.ts';

interface Props {
  keys?: Bindings;
  /** Makes it a text input: it gets characters and pastes, and the frame's keys are off. */
  onText?(text: string): void;
  children: ReactNode;
}

const SMALLEST = { width: 48, height: 6 };

function confirmationKeys({ yes, verb, also }: Confirmation, messages: Messages): Binding[] {
  const close = (): void => messages.ask(undefined);
  return [
    { keys: also ? ['y', also] : ['y'], hint: verb, help: 'Yes', run: () => (close(), yes()) },
    { keys: ['n', 'escape', 'ctrl+c'].filter((key) => key !== also), hint: 'cancel', help: 'No', run: close },
  ];
}

/** A view with its keys. It reads the keyboard, and draws the hints and the help, from that one list. */
export function Screen({ keys = [], onText, children }: Props): ReactNode {
  const { keyboard, messages } = useTerminal();
  const { width, height, foot, question, keys: everywhere } = useFrame();
  const [helping, setHelping] = useState(false);

  const own = active(keys);
  const help: Binding = { keys: ['?'], hint: 'help', help: 'This list', run: () => setHelping(true) };
  const quit = everywhere.filter((binding) => binding.keys.includes('ctrl+c'));
  const others = everywhere.filter((binding) => !quit.includes(binding));
  const interrupt = quit.map((binding) => ({ ...binding, keys: ['ctrl+c'], hint: undefined }));
  const { shown, scroll } = useScroll(
    helping ? helpLines([...own, ...others, help, ...quit]) : [],
    { width, height },
    strong('Keys'),
  );
  const back: Binding = { keys: ['escape', '?', 'q'], hint: 'back', help: 'Back', run: () => setHelping(false) };

  let [first, last] = [own.concat(others), [help, ...quit]];
  if (question) [first, last] = [confirmationKeys(question, messages), []];
  else if (helping) [first, last] = [[back, scroll], interrupt];
  else if (onText) [first, last] = [own, interrupt];

  useLayoutEffect(() => {
    const type = question ? undefined : onText;
    keyboard.listener = {
      press(press) {
        messages.clear();
        const binding = [...first, ...last].find(({ keys }) => keys.includes(press.key));
        if (binding) void messages.attempt(() => binding.run(press));
        else if (press.key === 'space') type?.(' ');
        else if ([...press.key].length === 1) type?.(press.key);
      },
      // A paste is only ever text. It presses no key.
      paste: (text) => type?.(text),
    };
    return () => (keyboard.listener = undefined);
  });

  const isTooSmall = width < SMALLEST.width || height < SMALLEST.height;
  const instead = isTooSmall ? [line('Make the window larger.')] : helping && shown;
  return (
    <>
      <Box flexDirection="column" flexShrink={0} height={height}>
        {instead ? <Lines lines={instead} width={width} height={height} /> : children}
      </Box>
      <Lines lines={[...foot, hintLine(first, last, width)]} width={width} />
    </>
  );
}
