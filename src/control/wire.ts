/** How requests and replies cross the control socket: one JSON value a line. Every command loads this, so no library. */
import { VERSION } from '../version.ts';
import type { ControlRequest, RequestType, UpdateValues } from './schema.ts';

/** A diff or an image is one line. */
export const MAX_LINE_BYTES = 400 * 1024 * 1024;

/** Who acts, as the audit log names them. A device is one that is paired with the phone's page. */
export type Actor = 'cli' | 'panel' | `device:${string}`;

export const actorOf = (by: unknown): Actor =>
  typeof by === 'string' && /^(panel|device:[a-z0-9-]+)$/.test(by) ? (by as Actor) : 'cli';

/**
 * These pass between any two versions, as a bare request with no envelope, and must never change: any `cooper down`
 * stops any supervisor, and a command that outlives an upgrade keeps its keys.
 */
export const STABLE_REQUESTS: RequestType[] = ['down', 'rejoin', 'finish'];

export interface Envelope {
  /** The replies to this request carry it. */
  id: number;
  version: string;
  by: Actor;
  request: ControlRequest;
}

/** Version 0.1 has no `id`, and one request at a time. */
export type Reply = { id?: number } & (
  { update: keyof UpdateValues; value: unknown } | { result: unknown } | { error: string; code?: string }
);

export const wrap = (id: number, by: Actor, request: ControlRequest): object =>
  STABLE_REQUESTS.includes(request.type)
    ? { ...request, id }
    : ({ id, version: VERSION, by, request } satisfies Envelope);

export const versionMismatch = (supervisor: string, client: string, program: string): string =>
  `The running Cooper is of another version (${supervisor}) than this command (${client}). Restart it: \`${program} down\`, which stops its barrels, then \`${program} up\`.`;

/** A `watch` lapses after this long. A client repeats it every `WATCH_RENEW_MS`. */
export const WATCH_LEASE_MS = 4000;
export const WATCH_RENEW_MS = 1000;
