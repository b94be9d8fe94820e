/** The requests about held requests, grants and rules. */
import type { Audit } from '../../audit/writer.ts';
import { chooseProfile } from '../../config/profiles.ts';
import type { Handlers } from '../../control/server.ts';
import type { Credentials } from '../../credentials/credentials.ts';
import { UserError } from '../../errors.ts';
import { explain } from '../../policy/explain.ts';
import { grantProblem, type Missed, type Pending } from '../../store/requests.ts';
import type { Store } from '../../store/store.ts';
import { describeStep } from '../../text/budget.ts';
import type { Fleet } from '../fleet/fleet.ts';
import type { TrafficLock } from './traffic-lock.ts';
import type { Decision, Traffic } from './traffic.ts';

interface Parts {
  store: Store;
  audit: Audit;
  traffic: Traffic;
  lock: TrafficLock;
  fleet: Pick<Fleet, 'named' | 'find'>;
  credentials: Pick<Credentials, 'remember'>;
  /** Resolves once the proxy is up to date. */
  publish(): Promise<void>;
  /** Reads a workspace's project file again. */
  reloadProject(workspace: string): void;
}

class NotWaiting extends UserError {
  readonly code = 'NOT_WAITING';
}

export function requestHandlers(
  parts: Parts,
): Handlers<'pending' | 'missed' | 'decide' | 'allow-all' | 'revoke' | 'lock' | 'why'> {
  const { store, audit, traffic, lock, fleet, credentials, publish } = parts;
  const rememberCredential = ({ foreign, barrel, host }: Pending, by: string): void => {
    if (!foreign) throw new UserError('This request carries no unknown credential.');
    credentials.remember(fleet.named(barrel)?.record.tool ?? 'shell', foreign);
    audit.event({ event: 'credential', barrel, url: host, reason: "remembered as the user's", by });
  };

  const decideLate = async (request: Missed, decision: Decision, mine?: boolean): Promise<string> => {
    const { id, barrel, method, host, budget, reason } = request;
    const { allow, forMs, by } = decision;
    const fate = `No request ${id} is waiting: ${reason === 'timeout' ? 'it timed out' : 'its client gave up'}.`;
    const problem = (allow || request.hasStopped) && grantProblem(mine ? { ...request, foreign: undefined } : request);
    if (problem) throw new NotWaiting(`${fate} ${problem}`);
    const needsNoGrant = allow && (mine || budget?.isOnlyReason);
    if (forMs === undefined && !needsNoGrant)
      throw new NotWaiting(allow ? `${fate} \`cooper approve ${id} --for 10m\` lets its retry pass.` : fate);
    if (mine) rememberCredential(request, by);
    traffic.decideLate(request, decision);
    await publish();
    if (!allow) return `Denied ${host} to ${barrel}.`;
    const what = budget?.isOnlyReason ? describeStep(budget) : `${method} ${host}`;
    return `Allowed ${barrel} ${what}. The request was missed, so it must be sent again.`;
  };

  return {
    pending: () => store.getState().pending,
    missed: () => traffic.requests.missed.all(),

    async decide({ id, allow, forMs, mine }, { by }) {
      const request = traffic.requests.find(id);
      const missed = !request && traffic.requests.missed.all().find((one) => one.id === id);
      if (missed) return decideLate(missed, { allow, forMs, by }, mine);
      if (!request)
        throw new NotWaiting(
          `No request ${id} is waiting: it was decided, or it timed out. \`cooper pending\` lists those that are.`,
        );
      if (mine) rememberCredential(request, by);
      // Before the verdict, so that the request that follows this one is not held for the same credential.
      const published = mine ? publish() : undefined;
      const count = traffic.decide(id, { allow, forMs, by });
      await (forMs === undefined ? published : publish());
      const others = count > 1 ? `, and ${count - 1} more` : '';
      const tokens = allow && request.budget ? `. ${request.barrel} may use ${describeStep(request.budget)}.` : '';
      return `${allow ? 'Allowed' : 'Denied'} ${request.method} ${request.url}${others}${tokens}`;
    },

    'allow-all': ({ ids }, { by }) => traffic.requests.decide(ids, { allow: true, reason: 'approved', by }),

    async revoke({ id }, { by }) {
      if (!traffic.grants.revoke(id, by)) throw new UserError(`There is no grant ${id}. \`cooper status\` lists them.`);
      await publish();
    },

    lock: ({ locked }, { by }) => lock.set(locked, by),

    why({ where, profile: typed, projectProfile, ...request }) {
      const id = { ...where, tool: where.tool ?? 'shell' };
      parts.reloadProject(id.workspace);
      const found = fleet.find(id);
      const profile = chooseProfile(store.getState().config, typed ?? found?.record.profile, projectProfile);
      return explain({ ...store.getState(), barrel: { ...id, name: found?.running.name ?? '', profile } }, request);
    },
  };
}
