/** An agent's screen in the panel. It stands behind a bar, so that it cannot pose as the panel's own text. */
import { useState } from 'react';
import { messageOf } from '../../src/errors.ts';
import type { AgentScreen } from '../../src/store/agents.ts';
import type { Area } from '../components/frame.tsx';
import { usePolling } from '../components/polling.ts';
import { useCommands } from '../state.ts';
import { wrap } from '../text/fit.ts';
import { dim, line, type Line } from '../text/line.ts';

const SCREEN_MS = 500;
/** Spaces, and the characters that frames and bars are drawn with. */
const DECORATION = /^[\s\u2500-\u259f]*$/;

/** Undefined until it has been read. */
export function useAgentScreen(id: string | undefined): AgentScreen | undefined {
  const commands = useCommands();
  const [screens, setScreens] = useState<Record<string, AgentScreen>>({});
  const read = async (id: string): Promise<void> => {
    const screen = await commands.readScreen(id).catch((error: unknown) => ({ lines: [], note: messageOf(error) }));
    setScreens((old) => (JSON.stringify(old[id]) === JSON.stringify(screen) ? old : { ...old, [id]: screen }));
  };
  usePolling(id, SCREEN_MS, read);
  return id === undefined ? undefined : screens[id];
}

const quote = (text: Line | string): Line => line(dim('│ '), text);

function noteLines({ note = 'Its screen is empty.' }: AgentScreen, width: number): Line[] {
  return wrap(dim(note), width);
}

/** The end of the screen, where agents write. Where it does not fit, the rows with no text go first. */
export function previewLines(screen: AgentScreen, { width, height }: Area): Line[] {
  if (screen.lines.length === 0) return noteLines(screen, width);
  const rows = screen.lines.length <= height ? screen.lines : screen.lines.filter((row) => !DECORATION.test(row));
  // Agents push a status to their right edge, which may be beyond the panel's.
  const squeeze = (row: string): string => (row.length > width - 2 ? row.replace(/ {8,}/g, '    ') : row);
  return rows.slice(Math.max(0, rows.length - height)).map((row) => quote(squeeze(row)));
}

/** All of it, with nothing past the edge. */
export function wholeScreenLines(screen: AgentScreen, width: number): Line[] {
  if (screen.lines.length === 0) return noteLines(screen, width);
  return screen.lines.flatMap((row) =>
    DECORATION.test(row) ? [quote(row)] : wrap(row, width - 2, { exact: true }).map(quote),
  );
}
