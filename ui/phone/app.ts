/** The frame of a paired page: the header, the tabs, and whichever screen is open. */
import type { PhoneView } from '../../src/control/phone.ts';
import { act } from './act.ts';
import { agentsTab } from './agents.ts';
import { confirm } from './confirm.ts';
import { fill, h, plainButton } from './dom.ts';
import { follow } from './follow.ts';
import { requestsTab } from './requests.ts';
import type { Screen, Shell } from './screen.ts';
import { steadily } from './steady.ts';

async function toggleLock(isLocked: boolean): Promise<void> {
  const agreed = await (isLocked
    ? confirm('Unlock?', 'Barrels get their network back, under your rules.', 'Unlock')
    : confirm('Lock all traffic?', 'Every request is denied, and open connections are cut, until you unlock.', 'Lock'));
  if (agreed) await act({ type: 'lock', locked: !isLocked }, isLocked ? 'Unlocked.' : 'Locked.');
}

export function showApp(): void {
  let view: PhoneView | undefined;
  let [isLive, clockOffset] = [false, 0];
  /** The screens over the tab. Each has an entry in the browser's history, so that its back gesture works. */
  const opened: Screen[] = [];
  const scrolls = new WeakMap<Node, number>();

  const shell: Shell = {
    open(screen) {
      history.pushState(opened.push(screen), '');
      redraw();
    },
    leave: (screen) => void (screen === opened.at(-1) && history.back()),
    redraw,
  };
  const tabs = [
    { label: 'Requests', screen: requestsTab(shell), badge: ({ held }: PhoneView) => held.length },
    {
      label: 'Agents',
      screen: agentsTab(shell),
      badge: ({ agents }: PhoneView) => agents.filter(({ activity }) => activity === 'waiting').length,
    },
  ].map((one, index) => ({ ...one, button: plainButton('', one.label, () => ((tab = index), redraw())) }));
  let tab = 0;

  const back = plainButton('back', '‹', () => history.back());
  back.ariaLabel = 'Back';
  const lock = plainButton('small', 'Lock', () => void toggleLock(view!.locked));
  const [title, status, main, footer] = [h('h1'), h('p', 'status'), h('main'), h('footer')];
  const nav = h('nav', '', ...tabs.map(({ button }) => button));
  const waiting = h('p', 'empty dim', 'Waiting for Cooper. Is it running, and is your tunnel up?');
  main.append(waiting);
  document.body.replaceChildren(h('header', '', back, h('div', 'heading', title, status), lock), main, footer);

  function drawHeader(): void {
    back.hidden = opened.length === 0;
    lock.hidden = !view;
    fill(title, opened.at(-1)?.title ?? 'Cooper');
    fill(lock, view?.locked ? 'Unlock' : 'Lock');
    if (!view || !isLive) fill(status, h('span', 'dot warn'), view ? 'Reconnecting…' : 'Connecting…');
    else if (view.locked) fill(status, h('span', 'dot bad'), h('span', 'bad', 'Locked: every request is denied'));
    else fill(status, h('span', 'dot good'), view.machine);
    document.body.classList.toggle('stale', !isLive);
    document.title = view?.held.length ? `(${view.held.length}) Cooper` : 'Cooper';
  }

  function draw(): void {
    drawHeader();
    if (!view) return;
    const screen = opened.at(-1) ?? tabs[tab]!.screen;
    screen.update({ view, now: Date.now() + clockOffset, isLive });
    if (main.firstChild !== screen.element) {
      scrolls.set(main.firstChild!, main.scrollTop);
      main.replaceChildren(screen.element);
      footer.replaceChildren(screen.footer ?? nav);
      main.scrollTop = scrolls.get(screen.element) ?? 0;
    }
    for (const [index, { label, badge, button }] of tabs.entries()) {
      fill(button, label, badge(view) > 0 && h('span', 'badge', String(badge(view))));
      button.ariaCurrent = index === tab ? 'page' : null;
    }
  }

  function redraw(): void {
    steadily(draw);
  }

  history.replaceState(0, '');
  addEventListener('popstate', ({ state }) => {
    for (const screen of opened.splice(Number(state))) screen.close?.();
    // After a reload, or going forward, the entry's screen is gone.
    history.replaceState(opened.length, '');
    redraw();
  });
  setInterval(() => document.hidden || redraw(), 1000);
  follow({
    changed(latest, offset) {
      [view, clockOffset, isLive] = [latest, offset, true];
      redraw();
    },
    lost: () => ((isLive = false), redraw()),
  });
}
