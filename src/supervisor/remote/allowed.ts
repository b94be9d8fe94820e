/** The allow-list: each thing that a device can ask, as a request of the supervisor's API. Nothing is passed through. */
import type { Connection } from '../../control/client.ts';
import type { PhoneRequest, PhoneResult } from '../../control/phone.ts';
import { codeOf, UserError } from '../../errors.ts';
import type { Store } from '../../store/store.ts';
import { nextView } from './view.ts';

/** A phone draws more than this too slowly. */
const MAX_DIFF_CHARACTERS = 512 * 1024;

export interface Context {
  connection: Connection;
  /** The connection's copy. */
  store: Store;
  /** Aborts when nobody waits for the result. */
  gone: AbortSignal;
  /** Puts in the audit log what the API itself does not. */
  record(barrel: string, what: string, reason: string): void;
}

type Allowed = {
  [T in PhoneRequest['type']]: (
    request: Extract<PhoneRequest, { type: T }>,
    context: Context,
  ) => PhoneResult<T> | Promise<PhoneResult<T>>;
};

export const ALLOWED: Allowed = {
  view: ({ seen }, { store, gone }) => nextView(store, seen, gone),

  request({ id }, { store }) {
    const { pending, missed } = store.getState();
    const request = [...pending, ...missed].find((one) => one.id === id);
    if (!request) throw new UserError('That request is no longer waiting.');
    return { ...request, foreign: undefined };
  },

  watch: ({ id }, { connection }) =>
    connection.ask({ type: 'watch', requests: id === undefined ? [] : [id], usage: false, forwards: false }),

  decide({ id, verdict }, { connection, store }) {
    const allow = verdict === 'allow' || verdict === 'grant';
    const lasts = verdict === 'grant' || verdict === 'block';
    const forMs = lasts ? store.getState().config.grant_minutes * 60_000 : undefined;
    return connection.ask({ type: 'decide', id, allow, forMs }).catch((error: unknown) => {
      throw codeOf(error) === 'NOT_WAITING' ? new UserError('Not decided: that request was no longer waiting.') : error;
    });
  },

  revoke: ({ id }, { connection }) => connection.ask({ type: 'revoke', id }),
  lock: ({ locked }, { connection }) => connection.ask({ type: 'lock', locked }),
  'dismiss-alert': ({ id }, { connection }) => connection.ask({ type: 'dismiss-alert', id }),

  'agent-changes': (_request, { connection }) => connection.ask({ type: 'agent-changes' }),
  'agent-screen': ({ id }, { connection }) => connection.ask({ type: 'agent-screen', id }),

  async 'agent-send'({ id, text }, { connection, record }) {
    await connection.ask({ type: 'agent-send', id, text });
    // Not the text, which may hold a secret.
    record(id, `a follow-up of ${text.length} characters`, 'sent');
  },

  async 'stop-barrel'({ name }, { connection, record }) {
    await connection.ask({ type: 'stop-barrel', name });
    record(name, 'the barrel', 'stopped');
  },

  async 'agent-diff'({ id }, { connection }) {
    const { patch, notes } = await connection.ask({ type: 'agent-diff', id });
    if (patch.length <= MAX_DIFF_CHARACTERS) return { patch, notes };
    const note = 'Only the first 512 KB of this diff is shown. Read the rest on your computer.';
    return { patch: patch.slice(0, MAX_DIFF_CHARACTERS), notes: [note, ...notes] };
  },
};
