import { useState } from 'react';
import { movement, type Binding } from '../keymap.ts';
import { rule } from '../text/fit.ts';
import { dim, type Line, type Text } from '../text/line.ts';
import type { Area } from './frame.tsx';

/** The part of `lines` that is in view, under a title that says which part it is, and the keys that scroll it. */
export function useScroll(lines: Line[], { width, height }: Area, title?: Text): { shown: Line[]; scroll: Binding } {
  const [wanted, setTop] = useState(0);
  const hasTitle = title !== undefined || lines.length > height;
  const page = Math.max(1, height - Number(hasTitle));
  const last = Math.max(0, lines.length - page);
  const top = Math.min(wanted, last);
  const place = last > 0 ? dim(`↑↓ ${top + 1}-${top + page} of ${lines.length}`) : undefined;
  return {
    shown: [...(hasTitle ? [rule(width, title, place)] : []), ...lines.slice(top, top + page)],
    scroll: movement('Scroll', top, last + 1, page, setTop),
  };
}
