import type { ReactNode } from 'react';
import type { Step } from '../../src/store/lifecycle.ts';
import { Frame, useArea } from '../components/frame.tsx';
import { Pager } from '../components/pager.tsx';
import { useCommands, useCooper } from '../state.ts';
import { rule, wrap } from '../text/fit.ts';
import { bad, dim, good, line, strong, warn, type Line } from '../text/line.ts';

const PHASES = { starting: 'Starting', ready: 'Ready', stopping: 'Shutting down', failed: 'Could not start' };
const SIGNS = { running: warn('•'), done: good('✓'), failed: bad('✗') };

function stepLines({ label, status, detail }: Step, width: number): Line[] {
  const parts = !detail || status === 'done' ? [] : detail.trimEnd().split('\n');
  const details = status === 'failed' ? parts.flatMap((part) => wrap(part, width - 4)) : parts.slice(-1).map(dim);
  return [line('  ', SIGNS[status], ` ${label}`), ...details.map((part) => line('    ', part))];
}

function Steps(): ReactNode {
  const steps = useCooper((state) => state.steps);
  const { width } = useArea();
  return <Pager lines={[[], ...steps.flatMap((step) => stepLines(step, width))]} />;
}

/** The start-up and the shut-down. */
export function Progress(): ReactNode {
  const phase = useCooper((state) => state.phase);
  const commands = useCommands();
  const title = line(strong('Cooper  '), phase === 'failed' ? bad(PHASES.failed) : PHASES[phase]);
  const [hint, help] = commands.ownsSupervisor ? ['quit', 'Quit'] : ['close', 'Close this panel'];
  const quit = { keys: ['q', 'ctrl+c'], hint, help, run: () => commands.quit() };
  return (
    <Frame head={(width) => [title, rule(width)]} keys={[(phase !== 'stopping' || !commands.ownsSupervisor) && quit]}>
      <Steps />
    </Frame>
  );
}
