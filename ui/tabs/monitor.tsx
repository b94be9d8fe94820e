import { useEffect, useState, type ReactNode } from 'react';
import { grantProblem, type Pending } from '../../src/store/requests.ts';
import { useArea } from '../components/frame.tsx';
import { ListDetail, splitArea } from '../components/list-detail.tsx';
import { useNow } from '../components/now.ts';
import type { Bindings } from '../keymap.ts';
import { useDecisions } from '../monitor/decisions.ts';
import { msLeft } from '../monitor/queue.ts';
import { requestColumns, requestFacts } from '../monitor/request.ts';
import { useSelection } from '../monitor/selection.ts';
import { useCommands, useCooper } from '../state.ts';
import { useTerminal } from '../terminal/context.ts';
import { count, timeLeft } from '../text/format.ts';
import { accent, dim, line, strong, toned, warn, type Line } from '../text/line.ts';

const LIST_SHARE = 0.36;
/** Timers are not exact. */
const CLOCK_SLACK_MS = 50;

function fateOf(request: Pending, now: number): Line {
  const timedOut = msLeft(request, now) <= CLOCK_SLACK_MS;
  return toned('alarm', timedOut ? ' Timed out, and denied ' : ' Withdrawn, or decided elsewhere ');
}

export function Monitor(): ReactNode {
  const commands = useCommands();
  const { messages } = useTerminal();
  const pending = useCooper((state) => state.pending);
  const missed = useCooper((state) => state.missed.filter((one) => !grantProblem(one)).length);
  const locked = useCooper((state) => state.locked);
  const cliCommand = useCooper(({ about }) => about.cliCommand);
  const [unfolded, setUnfolded] = useState(false);
  const [testing, setTesting] = useState(false);
  const room = splitArea(useArea(), LIST_SHARE).list.height - 1;
  const selection = useSelection(pending, unfolded ? Infinity : room);
  const decisions = useDecisions(selection);
  const { isGone, reading, items } = selection;
  const request = selection.selected?.request;
  const now = useNow(pending.some(({ pausedMs }) => pausedMs === undefined));

  const readId = reading && !isGone ? request?.id : undefined;
  useEffect(() => (readId === undefined ? undefined : commands.watchRequest(readId)), [commands, readId]);

  const sendTest = async (): Promise<void> => {
    setTesting(true);
    try {
      await messages.during('Opening a barrel', () => commands.sendTestRequest((text) => messages.say(text, 'normal')));
    } finally {
      setTesting(false);
    }
  };
  const folded = pending.length - items.length;
  const keys: Bindings = [
    ...decisions,
    !request && !testing && { keys: ['s'], hint: 'send a test request', help: 'Send a test request', run: sendTest },
    !reading &&
      (folded > 0 || unfolded) && {
        keys: ['f'],
        help: unfolded ? 'Fold bursts' : 'Show every request of a burst',
        run: () => setUnfolded(!unfolded),
      },
  ];

  let title: Line | undefined;
  if (request && isGone) title = fateOf(request, now);
  else if (request && reading) title = accent(`Paused while you read, with ${timeLeft(msLeft(request, now))} left`);
  else if (folded > 0) title = line(dim(`${folded} more in bursts · `), accent('f'), dim(' unfolds'));

  return (
    <ListDetail
      cursor={selection}
      columns={requestColumns(now, isGone ? request?.id : undefined)}
      detail={requestFacts}
      title={title}
      listShare={LIST_SHARE}
      keys={keys}
      empty={[
        strong(locked ? 'Locked: every request is denied.' : 'No request is waiting.'),
        dim('A request that no rule covers waits here until you allow or deny it.'),
        ...(missed > 0 ? [warn(`${count(missed, 'missed request')} can still be granted, in Blocked.`)] : []),
        '',
        "To open a barrel, run this in another terminal, in your project's folder:",
        '',
        accent(`  ${cliCommand}`),
        '',
        line('Or press ', accent('s'), ' to send a test request from a barrel.'),
      ]}
    />
  );
}
