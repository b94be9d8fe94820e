/** The order of Monitor's rows. */
import type { Pending } from '../../src/store/requests.ts';

export interface Row {
  request: Pending;
  /** How many wait from its barrel for its host, itself included. */
  burst: number;
  /** Whether it is the first row of that burst. */
  leads: boolean;
}

export const msLeft = (request: Pending, now: number): number => request.pausedMs ?? request.expiresAt - now;

/** A new host is so common that it alone gets no flag in the list. */
export const isFlagged = ({ riskFlags }: Pending): boolean => riskFlags.some(({ kind }) => kind !== 'new-host');

/**
 * Groups by barrel and host, the oldest group first. When they do not all fit in `room`, each burst shows only its
 * first rows, so that 200 downloads cannot bury another request. Flagged ones come first, so that a burst cannot
 * hide one of its own. `keep` is never folded away.
 */
export function rowsOf(requests: Pending[], room: number, keep?: string): Row[] {
  const groups = new Map<string, Pending[]>();
  for (const request of requests) {
    const key = `${request.barrel} ${request.host}`;
    if (!groups.get(key)?.push(request)) groups.set(key, [request]);
  }
  const bursts = [...groups.values()].map((burst) => [
    ...burst.filter(isFlagged),
    ...burst.filter((one) => !isFlagged(one)),
  ]);
  const rowsWith = (most: number): number => bursts.reduce((sum, { length }) => sum + Math.min(length, most), 0);
  let most = bursts.length === 1 || requests.length <= room ? Infinity : 1;
  while (most !== Infinity && rowsWith(most + 1) <= room) most++;
  return bursts.flatMap((burst) =>
    burst
      .filter(({ id }, index) => index < most || id === keep)
      .map((request, index) => ({ request, burst: burst.length, leads: index === 0 })),
  );
}

const WORTH_SELECTING_MS = 3000;

/** The request at or after `index` that will last long enough to be read, or else the nearest. */
export function nextToDecide(rows: Row[], index: number, now: number): Pending | undefined {
  const from = Math.max(0, Math.min(index, rows.length - 1));
  const lasting = rows.slice(from).find(({ request }) => msLeft(request, now) > WORTH_SELECTING_MS);
  return (lasting ?? rows[from])?.request;
}
