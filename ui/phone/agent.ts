/** One agent: its screen or its diff, a follow-up, and stopping it. */
import type { PhoneAgent } from '../../src/control/phone.ts';
import { act } from './act.ts';
import { activityLine, agentTitle, totalsLine } from './agent-summary.ts';
import { ask, describeFailure, Refused } from './api.ts';
import { confirm } from './confirm.ts';
import { diffParts } from './diff.ts';
import { block, fill, h, plainButton } from './dom.ts';
import { repeat } from './follow.ts';
import { requestScreen } from './request.ts';
import type { Screen, Shell } from './screen.ts';
import { steadyButton } from './steady.ts';

const SCREEN_MS = 1000;

/** Unsent follow-ups, by agent, so that going back to decide a request loses none. */
const drafts = new Map<string, string>();

function followUpForm(id: string): { form: HTMLFormElement; setEnabled(isEnabled: boolean): void } {
  const text = Object.assign(h('textarea'), { rows: 1, placeholder: 'Send a follow-up', value: drafts.get(id) ?? '' });
  text.ariaLabel = 'Follow-up';
  const send = h('button', 'primary small', 'Send');
  const form = h('form', 'line', text, send);
  text.addEventListener('input', () => drafts.set(id, text.value));
  form.addEventListener('submit', async (event) => {
    event.preventDefault();
    if (text.readOnly || text.value.trim() === '') return;
    text.readOnly = true;
    if (await act({ type: 'agent-send', id, text: text.value }, 'Sent.')) drafts.set(id, (text.value = ''));
    text.readOnly = false;
  });
  return { form, setEnabled: (isEnabled) => void (send.disabled = !isEnabled) };
}

export function agentScreen(shell: Shell, opened: PhoneAgent): Screen {
  const { id, name } = opened;
  const [activity, totals, diff] = [h('span'), h('span', 'dim'), h('div')];
  const [terminal, note] = [h('div', 'terminal'), h('p', 'note dim')];
  const wrap = plainButton('quiet', 'Wrap lines', () => {
    fill(wrap, terminal.classList.toggle('wrapped') ? 'Keep lines whole' : 'Wrap lines');
  });
  const live = h('div', '', note, terminal, wrap);
  const followUp = followUpForm(id);
  let showsDiff = false;
  let heldId: string | undefined;

  const stop = steadyButton('small danger', 'Stop', async () => {
    const detail = 'The agent and all else in its barrel end. Its changes to files stay.';
    if (await confirm(`Stop ${agentTitle(opened)}?`, detail, 'Stop'))
      if (await act({ type: 'stop-barrel', name }, 'Stopped.')) shell.leave(screen);
  });
  const held = steadyButton('card warn', 'A request waits for you', () => shell.open(requestScreen(shell, heldId!)));

  async function loadDiff(): Promise<void> {
    fill(diff, h('p', 'empty dim', 'Reading the changes…'));
    const failed = (error: unknown): HTMLElement => h('p', 'note bad', describeFailure(error));
    fill(diff, await ask({ type: 'agent-diff', id }).then(diffParts, failed));
  }
  const showScreen = plainButton('', 'Screen', () => ((showsDiff = false), shell.redraw()));
  const showDiff = plainButton('', 'Diff', () => ((showsDiff = true), shell.redraw(), void loadDiff()));

  const stopReading = repeat(SCREEN_MS, async (signal) => {
    if (showsDiff) return;
    const shown = await ask({ type: 'agent-screen', id }, signal).catch((error: unknown) => {
      if (error instanceof Refused) return { lines: [], note: error.message };
      throw error;
    });
    const lines = shown.lines.slice(0, shown.lines.findLastIndex((line) => line.trim() !== '') + 1);
    fill(note, shown.note);
    fill(terminal, lines.length > 0 && block('', lines));
    terminal.hidden = wrap.hidden = lines.length === 0;
  });
  terminal.hidden = wrap.hidden = true;

  const summary = h('div', 'card line', h('span', 'grow stack', activity, totals), stop);
  const screen: Screen = {
    title: agentTitle(opened),
    element: h('div', 'list', summary, held, h('nav', '', showScreen, showDiff), live, diff),
    footer: followUp.form,
    update({ view, now, isLive }) {
      const agent = view.agents.find((one) => one.id === id);
      fill(activity, agent ? activityLine(agent, now) : 'Stopped');
      fill(totals, agent && totalsLine(agent));
      heldId = view.held.find(({ barrel }) => barrel === name)?.id;
      held.hidden = heldId === undefined;
      stop.hidden = !agent?.state;
      followUp.setEnabled(isLive && agent?.state === 'running');
      [live.hidden, diff.hidden] = [showsDiff, !showsDiff];
      [showScreen.ariaCurrent, showDiff.ariaCurrent] = showsDiff ? [null, 'page'] : ['page', null];
    },
    close: stopReading,
  };
  return screen;
}
