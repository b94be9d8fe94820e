/** A device's connection to the supervisor's API, for as long as its page goes on asking. */
import { setMaxListeners } from 'node:events';
import type { Audit } from '../../audit/writer.ts';
import type { Installation } from '../../config/installation.ts';
import { connect } from '../../control/client.ts';
import { mirrorState } from '../../control/mirror.ts';
import type { PhoneRequest } from '../../control/phone.ts';
import type { Actor } from '../../control/wire.ts';
import { UserError } from '../../errors.ts';
import { ALLOWED, type Context } from './allowed.ts';
import { rateLimit } from './rate-limit.ts';

/** An open page asks again as soon as it has a response. */
const IDLE_MS = 10_000;
const MAX_IN_PROGRESS = 32;

export class DeviceSession {
  readonly #closing = new AbortController();
  readonly signal = this.#closing.signal;
  readonly #actor: Actor;
  readonly #mayAsk = rateLimit(100, 20);
  #api?: Promise<Pick<Context, 'connection' | 'store'>>;
  #inProgress = 0;
  #idle?: NodeJS.Timeout;

  constructor(
    private readonly installation: Installation,
    private readonly audit: Pick<Audit, 'event'>,
    device: string,
  ) {
    this.#actor = `device:${device}`;
    setMaxListeners(0, this.signal);
  }

  /** Undefined if the device is over its limits. Else, the function to call when the request is over. */
  admit(): (() => void) | undefined {
    if (this.#inProgress >= MAX_IN_PROGRESS || !this.#mayAsk()) return undefined;
    this.#inProgress++;
    clearTimeout(this.#idle);
    return () => {
      if (--this.#inProgress === 0) this.#idle = setTimeout(() => this.close(), IDLE_MS).unref();
    };
  }

  async serve(request: PhoneRequest, gone: AbortSignal): Promise<unknown> {
    this.signal.throwIfAborted();
    const api = await (this.#api ??= this.#connect());
    this.signal.throwIfAborted();
    const record = (barrel: string, what: string, reason: string): void =>
      this.audit.event({ event: 'remote', barrel, url: what, reason, by: this.#actor });
    return ALLOWED[request.type](request as never, { ...api, gone, record });
  }

  close(): void {
    clearTimeout(this.#idle);
    this.#closing.abort(new UserError('The connection to Cooper has closed. Try again.'));
  }

  async #connect(): Promise<Pick<Context, 'connection' | 'store'>> {
    try {
      const connection = await connect(this.installation, this.#actor);
      if (this.signal.aborted) connection.close();
      this.signal.addEventListener('abort', connection.close);
      void connection.closed.then(() => this.close());
      return { connection, store: await mirrorState(connection) };
    } catch (error) {
      this.close();
      throw error;
    }
  }
}
