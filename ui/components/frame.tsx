import { Box, useWindowSize } from 'ink';
import { createContext, use, type ReactNode } from 'react';
import { useStore } from 'zustand';
import { active, type Binding, type Bindings } from '../keymap.ts';
import { useTerminal } from '../terminal/context.ts';
import type { Confirmation } from '../terminal/messages.ts';
import { rule, wrap } from '../text/fit.ts';
import { toned, type Line } from '../text/line.ts';
import { Lines } from './lines.tsx';

export interface Area {
  width: number;
  height: number;
}

interface Surroundings extends Area {
  keys: Binding[];
  /** The lines between a screen and its hints. */
  foot: Line[];
  question?: Confirmation;
}

const FrameContext = createContext<Surroundings | undefined>(undefined);

export const useFrame = (): Surroundings => use(FrameContext)!;

/** The room that a screen has. */
export const useArea = (): Area => useFrame();

interface Props {
  head(width: number): Line[];
  foot?(width: number): Line[];
  /** The keys that work on every screen. */
  keys: Bindings;
  children: ReactNode;
}

/** What stays around the changing screens of the panel or the wizard. Exactly one Screen goes inside. */
export function Frame({ head, foot, keys, children }: Props): ReactNode {
  const { columns, rows } = useWindowSize();
  const { notice, question } = useStore(useTerminal().messages.store);
  const width = Math.max(1, columns - 2);
  const above = head(width).slice(0, Math.max(0, rows - 3));
  const message = question ? { text: question.text, tone: 'warn' as const } : notice;
  const said = message?.text.split('\n').flatMap((text) => wrap(toned(message.tone, text), width - 4)) ?? [];
  // A short message is drawn inside the horizontal rule, so that the layout does not shift.
  const closing = said.length > 1 ? [rule(width), ...said.slice(0, rows / 3)] : [rule(width, said[0])];
  const below = [...(foot?.(width) ?? []), ...closing].slice(-Math.max(1, rows - above.length - 2));
  const height = Math.max(1, rows - above.length - below.length - 1);
  return (
    <Box flexDirection="column" paddingX={1}>
      <Lines lines={above} width={width} />
      <FrameContext value={{ width, height, keys: active(keys), foot: below, question }}>{children}</FrameContext>
    </Box>
  );
}
