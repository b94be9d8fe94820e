/** Holds a barrel's change to something on the host, for Monitor to show as a diff. */
import { UserError } from '../../errors.ts';
import { LIMITS } from '../../protocol/limits.ts';
import type { Store } from '../../store/store.ts';
import type { Traffic } from '../requests/traffic.ts';

const MAX_DIFF_BYTES = 256 * 1024;

export interface Change {
  /** What changes, in a few words, such as a path from the top of the workspace. */
  subject: string;
  /** Shown as the request's headers. */
  facts: [name: string, value: string][];
  /** A unified diff. The user sees all of it. */
  diff: string;
}

/** Resolves with whether the user allowed it. `signal` aborts when the barrel stops waiting. */
export type HoldChange = (barrel: string, change: Change, signal: AbortSignal) => Promise<boolean>;

export function changeHolder(store: Store, traffic: Pick<Traffic, 'ask'>): HoldChange {
  return async (barrel, { subject, facts, diff }, signal) => {
    const bodyBytes = Buffer.byteLength(diff);
    if (bodyBytes > MAX_DIFF_BYTES)
      throw new UserError('That change is over 256 KB, too large for the user to review. Ask them to make it.');
    if (store.getState().pending.filter((other) => other.barrel === barrel).length >= LIMITS.heldPerBarrel)
      throw new UserError('Too many requests of this barrel are waiting for the user. Try again later.');
    signal.throwIfAborted();
    const gone = new Promise<void>((resolve) => signal.addEventListener('abort', () => resolve()));
    const request = { barrel, method: 'EDIT', url: `file://workspace/${subject}`, host: 'workspace', port: 0 };
    const body = { bodyPreview: diff, bodyBytes, bodySizeKnown: true, bodyShownWhole: true, carriesKey: false };
    return traffic.ask({ ...request, headers: facts, ...body }, gone);
  };
}
