/** The part of the state that a device sees. It has no settings, history or secrets. */
import { hostname } from 'node:os';
import type { PhoneResult, PhoneView } from '../../control/phone.ts';
import { listAgents } from '../../store/agents.ts';
import { grantProblem, type Missed, type Pending } from '../../store/requests.ts';
import type { State, Store } from '../../store/store.ts';
import { fingerprint } from '../../text/fingerprint.ts';

/** Below the time after which tunnels give up on a response. */
const WAIT_MS = 20_000;
/** Room for the longest host, so that no URL can push its host out of view. */
const URL_CHARACTERS = 400;
const MOST_LISTED = 30;
/** These describe the machine, and are no news to someone who is away from it. */
const STANDING_WARNINGS = ['clipboard', 'runtime'];

const brief = <T extends Pending>(request: T): T => ({
  ...request,
  url: request.url.slice(0, URL_CHARACTERS),
  headers: [],
  bodyPreview: '',
  foreign: undefined,
});

function latestMissed(missed: Missed[]): PhoneView['missed'] {
  const latest = new Map<string, PhoneView['missed'][number]>();
  for (const request of missed.toReversed()) {
    const problem = grantProblem(request);
    const key = [request.barrel, request.method, request.host, request.port, problem].join();
    if (!latest.has(key)) latest.set(key, { ...brief(request), count: 0, problem });
    latest.get(key)!.count++;
  }
  return [...latest.values()].slice(0, MOST_LISTED);
}

function viewOf(state: State): PhoneView {
  const { config, locked, pending, grants, alerts, warnings } = state;
  return {
    machine: hostname(),
    locked,
    grantMinutes: config.grant_minutes,
    held: pending.map(brief),
    missed: latestMissed(state.missed),
    grants,
    agents: listAgents(state).map(({ barrel, task, ...agent }) => ({
      ...agent,
      task: task?.name ?? barrel?.task,
      tool: barrel?.tool,
      state: barrel?.state,
    })),
    // A login page's address stays on the computer, which alone can finish the login.
    alerts: alerts
      .slice(-MOST_LISTED)
      .map(({ id, barrel, text }) => ({ id, barrel, text }))
      .reverse(),
    warnings: Object.entries(warnings).flatMap(([topic, text]) => (STANDING_WARNINGS.includes(topic) ? [] : text)),
  };
}

/** Resolves as soon as the view's version is not `seen`, and else after a while. */
export function nextView(store: Store, seen: string | undefined, gone: AbortSignal): Promise<PhoneResult<'view'>> {
  return new Promise((resolve) => {
    const finish = (): void => check(true);
    const check = (isDue: boolean): void => {
      const view = viewOf(store.getState());
      const version = fingerprint(JSON.stringify(view));
      if (version === seen && !isDue) return;
      clearTimeout(timer);
      unsubscribe();
      gone.removeEventListener('abort', finish);
      resolve({ view, version, now: Date.now() });
    };
    const timer = setTimeout(finish, WAIT_MS);
    const unsubscribe = store.subscribe(() => check(false));
    gone.addEventListener('abort', finish);
    check(gone.aborted);
  });
}
