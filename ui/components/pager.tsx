import type { ReactNode } from 'react';
import type { Bindings } from '../keymap.ts';
import type { Line, Text } from '../text/line.ts';
import { useArea } from './frame.tsx';
import { Lines } from './lines.tsx';
import { Screen } from './screen.tsx';
import { useScroll } from './scroll.ts';

interface Props {
  title?: Text;
  lines: Line[];
  keys?: Bindings;
  children?: ReactNode;
}

/** A screen of text that scrolls. */
export function Pager({ title, lines, keys = [], children }: Props): ReactNode {
  const area = useArea();
  const { shown, scroll } = useScroll(lines, area, title);
  return (
    <Screen keys={[...keys, scroll]}>
      <Lines lines={shown} width={area.width} height={area.height} />
      {children}
    </Screen>
  );
}
