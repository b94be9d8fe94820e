/** All that a paired device can ask, and what it gets back. src/supervisor/remote/allowed.ts turns these into the API's. */
import * as z from 'zod';
import type { Grant } from '../protocol/rule.ts';
import type { AgentView } from '../store/agents.ts';
import type { Alert } from '../store/lifecycle.ts';
import type { Missed, Pending } from '../store/requests.ts';
import { request } from './requests/request.ts';

const id = z.string().max(8192);
const verdict = z.enum(['allow', 'deny', 'grant', 'block']);
export type Verdict = z.infer<typeof verdict>;

export const pairingSchema = z.object({ code: z.string(), name: z.string() });

export const phoneRequestSchema = z.discriminatedUnion('type', [
  /** Waits a while for a view whose version is not `seen`. */
  request('view', { seen: z.string().optional() }),
  /** A held or missed request, whole. */
  request('request', { id }),
  /** Pauses this request's countdown for a few seconds, and no other's. */
  request('watch', { id: id.optional() }),
  request('decide', { id, verdict }),
  request('revoke', { id }),
  request('lock', { locked: z.boolean() }),
  request('dismiss-alert', { id: z.number() }),
  request('agent-changes', {}),
  request('agent-screen', { id }),
  request('agent-diff', { id }),
  request('agent-send', { id, text: z.string() }),
  request('stop-barrel', { name: id }),
]);
export type PhoneRequest = z.infer<typeof phoneRequestSchema>;

export interface PhoneAgent extends Omit<AgentView, 'barrel' | 'task'> {
  task?: string;
  /** Both are absent for a task with no barrel. */
  tool?: string;
  state?: NonNullable<AgentView['barrel']>['state'];
}

export interface PhoneView {
  machine: string;
  locked: boolean;
  grantMinutes: number;
  /** These two have no headers or body, and only the start of a long URL. */
  held: Pending[];
  /** Newest first, and only the latest of those that one grant would cover. */
  missed: (Missed & { count: number; problem?: string })[];
  grants: Grant[];
  agents: PhoneAgent[];
  alerts: Pick<Alert, 'id' | 'barrel' | 'text'>[];
  warnings: string[];
}

interface Results {
  view: { view: PhoneView; version: string; now: number };
  request: Pending;
  'agent-screen': { lines: string[]; note?: string };
  'agent-diff': { patch: string; notes: string[] };
}

export type PhoneResult<T extends PhoneRequest['type']> = T extends keyof Results ? Results[T] : unknown;
