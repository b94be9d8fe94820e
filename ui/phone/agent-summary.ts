/** An agent in a few words, for its row and its screen. */
import type { PhoneAgent } from '../../src/control/phone.ts';
import { count } from '../text/format.ts';
import { h, type Child } from './dom.ts';
import { ago } from './time.ts';

const ACTIVITIES = {
  working: ['accent', 'Working'],
  waiting: ['warn', 'Waiting for you'],
  done: ['good', 'Done'],
  idle: ['dim', 'Idle'],
} as const;

const compact = new Intl.NumberFormat('en-US', { notation: 'compact' });

export const agentTitle = ({ task, tool, workspace }: PhoneAgent): string =>
  [task ?? workspace.split('/').at(-1), tool].filter(Boolean).join(' · ');

export function activityLine({ activity, since, state }: PhoneAgent, now: number): Child {
  if (state !== 'running') return state ? `${state === 'starting' ? 'Starting' : 'Stopping'}…` : 'Not running';
  const [tone, words] = ACTIVITIES[activity];
  return [h('span', tone, h('span', 'dot'), words), since !== undefined && ` · ${ago(now - since)}`];
}

function changesLine({ files, added, removed }: NonNullable<PhoneAgent['changes']>): Child {
  if (files === 0) return 'No changes';
  return [count(files, 'file'), h('span', 'good', ` +${added}`), h('span', 'bad', ` −${removed}`)];
}

export function totalsLine({ changes, problem, tokens }: PhoneAgent): Child {
  const parts: Child[] = [
    problem && h('span', 'warn', problem),
    changes ? changesLine(changes) : undefined,
    tokens && `${compact.format(tokens.input)} tokens in, ${compact.format(tokens.output)} out`,
  ];
  return parts.filter(Boolean).map((part, index) => [index > 0 && ' · ', part]);
}
