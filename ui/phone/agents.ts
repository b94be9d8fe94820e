/** The Agents tab. */
import type { PhoneAgent } from '../../src/control/phone.ts';
import { agentScreen } from './agent.ts';
import { activityLine, agentTitle, totalsLine } from './agent-summary.ts';
import { ask } from './api.ts';
import { fill, h, keyedList } from './dom.ts';
import { repeat } from './follow.ts';
import type { Screen, Shell } from './screen.ts';
import { steadyButton } from './steady.ts';

const COUNT_MS = 3000;

export function agentsTab(shell: Shell): Screen {
  let now = 0;
  const list = keyedList<PhoneAgent>(
    ({ id }) => id,
    (first) => {
      const element = steadyButton('card', '', () => shell.open(agentScreen(shell, first)));
      // Apart, so that the ticking time does not replace what is under a finger.
      const [title, activity, totals] = [h('span', 'grow strong clipped'), h('span', 'dim'), h('span', 'stack dim')];
      element.append(h('span', 'line', title, activity), totals);
      return {
        element,
        update(agent) {
          fill(title, agentTitle(agent));
          fill(activity, activityLine(agent, now));
          fill(totals, h('span', 'exact', agent.workspace), h('span', '', totalsLine(agent)));
        },
      };
    },
  );
  const empty = h(
    'div',
    'empty',
    h('h2', '', 'No agent is running'),
    h('p', 'dim', 'Start one on your computer, with ', h('code', '', 'cooper claude'), '.'),
  );
  const element = h('div', '', empty, list.element);
  repeat(COUNT_MS, async (signal) => element.isConnected && ask({ type: 'agent-changes' }, signal));

  return {
    element,
    update({ view, now: time }) {
      now = time;
      empty.hidden = view.agents.length > 0;
      list.update(view.agents);
    },
  };
}
