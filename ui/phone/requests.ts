/** The Requests tab. A row only opens its request: deciding takes a second tap, with the whole request in view. */
import type { PhoneView } from '../../src/control/phone.ts';
import type { Grant } from '../../src/protocol/rule.ts';
import type { Missed, Pending } from '../../src/store/requests.ts';
import { describeSpent } from '../../src/text/budget.ts';
import { isFlagged, msLeft, rowsOf, type Row } from '../monitor/queue.ts';
import { count, shortBarrel, timeLeft } from '../text/format.ts';
import { hostLine } from '../text/url.ts';
import { act } from './act.ts';
import { fill, h, keyedList, type Child } from './dom.ts';
import { requestScreen } from './request.ts';
import type { Screen, Shell } from './screen.ts';
import { steadyButton } from './steady.ts';
import { ago } from './time.ts';

/** Past this many rows, a burst shows only its first, so that it cannot bury another request. */
const ROOM = 4;
const NEARLY_OUT_MS = 10_000;

function summary({ request, burst, leads }: Row, time: Child): Child {
  const [, scheme, authority = '', path] = /^([a-z-]+:\/\/)?([^/?#]*)(.*)$/s.exec(request.url)!;
  const { method, push, barrel, riskFlags, budget } = request;
  return [
    h(
      'span',
      'line dim',
      h('span', 'grow', shortBarrel(barrel), leads && burst > 1 && ` · ${burst} for this host`),
      time,
    ),
    h(
      'span',
      'host exact',
      h('span', 'method', push ? 'PUSH' : method),
      ' ',
      scheme === 'http://' && h('span', 'warn', scheme),
      hostLine(authority),
    ),
    path && path !== '/' && h('span', 'path exact dim', path),
    budget && h('span', 'flags warn', `It ${describeSpent(budget)}.`),
    isFlagged(request) && h('span', 'flags warn', riskFlags.map(({ text }) => text).join(' · ')),
  ];
}

function countdown(request: Pending, now: number): Child {
  if (request.pausedMs !== undefined) return h('span', 'accent', 'paused');
  const left = Math.min(msLeft(request, now), request.timeoutMs);
  return h('span', left <= NEARLY_OUT_MS ? 'bad' : 'warn', timeLeft(left));
}

function section(title: string, ...content: Child[]): HTMLElement {
  return h('section', '', h('h2', '', title), content);
}

export function requestsTab(shell: Shell): Screen {
  let now = 0;
  let isUnfolded = false;
  const requestList = (time: (request: Pending) => Child): ReturnType<typeof keyedList<Row>> =>
    keyedList<Row>(
      ({ request }) => request.id,
      ({ request }) => {
        const element = steadyButton('card', '', () => shell.open(requestScreen(shell, request.id)));
        return { element, update: (row) => fill(element, summary(row, time(row.request))) };
      },
    );
  const held = requestList((request) => countdown(request, now));
  const missed = requestList((request) => h('span', '', `${ago(now - (request as Missed).missedAt)} ago`));
  const grants = keyedList<Grant>(
    ({ id }) => id,
    ({ id, action, method, host, barrel, expiresAt }) => {
      const detail = h('span', 'dim');
      const what = h('span', 'exact', action === 'allow' ? `${method} ` : h('span', 'bad', 'Blocked '), hostLine(host));
      const end = steadyButton('small', 'End', () => void act({ type: 'revoke', id }, 'Ended.'));
      return {
        element: h('div', 'card line', h('span', 'grow stack', what, detail), end),
        update: () => fill(detail, `${shortBarrel(barrel)} · ${timeLeft(expiresAt - now)} left`),
      };
    },
  );
  const alerts = keyedList<PhoneView['alerts'][number]>(
    ({ id }) => String(id),
    ({ id, barrel, text }) => {
      const dismiss = steadyButton('small', 'Dismiss', () => void act({ type: 'dismiss-alert', id }, 'Dismissed.'));
      const what = h('span', 'grow stack', h('span', 'dim', shortBarrel(barrel)), h('span', '', text));
      return { element: h('div', 'card line alert', what, dismiss), update() {} };
    },
  );

  const unfold = steadyButton('quiet', '', () => ((isUnfolded = !isUnfolded), shell.redraw()));
  const empty = h(
    'div',
    'empty',
    h('h2', '', 'No request is waiting'),
    h('p', 'dim', 'A request that no rule covers waits here until you allow or deny it.'),
  );
  const warnings = h('div', 'list');
  const sections = {
    held: section('Waiting for you', held.element, unfold),
    missed: section('Missed', missed.element),
    grants: section('Grants', grants.element),
    alerts: section('Alerts', alerts.element),
    warnings: section('Warnings', warnings),
  };

  return {
    element: h('div', '', empty, Object.values(sections)),
    update({ view, now: time }) {
      now = time;
      const rows = rowsOf(view.held, isUnfolded ? Infinity : ROOM);
      const folded = view.held.length - rows.length;
      held.update(rows);
      missed.update(view.missed.map((request) => ({ request, burst: request.count, leads: true })));
      grants.update(view.grants);
      alerts.update(view.alerts);
      fill(
        warnings,
        view.warnings.map((text) => h('p', 'card warn', text)),
      );
      fill(unfold, isUnfolded ? 'Fold bursts' : `Show ${count(folded, 'more request')}`);
      unfold.hidden = folded === 0 && !isUnfolded;
      empty.hidden = view.held.length > 0;
      for (const [key, element] of Object.entries(sections))
        element.hidden = view[key as keyof typeof sections].length === 0;
    },
  };
}
