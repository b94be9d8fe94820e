import { Duplex } from 'node:stream';
import { modelInPath, RequestReader } from './inference.ts';
import { ResponseReader } from './response-reader.ts';
import type { OpenTurn } from './turns.ts';
import { lastMessage, WebSocketFrames } from './websocket-frames.ts';

/** A client that sends more requests than this before any response is cut off. */
const MAX_OPEN_TURNS = 64;

interface Options {
  path: string;
  start(side: boolean): OpenTurn;
  /** Resolves with the reason if the next request may not be sent. */
  refusal(closed: Promise<void>): Promise<string | undefined> | undefined;
}

interface Exchange {
  turn: OpenTurn;
  model?: string;
  response: ResponseReader;
  served: boolean;
}

/** Stands for the origin's end of a WebSocket of OpenAI's Responses API, on which each message is a turn's request. */
export class WebSocketTurns extends Duplex {
  /** Oldest first, which is the order of the responses. */
  readonly #open: Exchange[] = [];
  #asked = new RequestReader();
  #unreleased = 0;
  #refused = false;
  #onClose?: () => void;

  readonly #requests = new WebSocketFrames({
    start: () => (this.#asked = new RequestReader()),
    data: (chunk) => this.#asked.push(chunk),
    end: () => this.#asked.asksForResponse && this.#start(),
  });

  readonly #responses = new WebSocketFrames({
    start: () => {},
    data: (chunk) => this.#open[0]?.response.push(chunk),
    end: () => {
      const [oldest] = this.#open;
      if (oldest) oldest.served ||= !oldest.response.failed;
      if (oldest?.response.isEnding) this.#end(this.#open.shift()!, false);
    },
  });

  constructor(
    private readonly origin: Duplex,
    private readonly options: Options,
  ) {
    super();
    origin.on('data', (chunk: Buffer) => {
      if (this.#refused) return;
      if (!this.push(chunk)) origin.pause();
      for (let at = 0; at < chunk.length;) at += this.#responses.readFrame(chunk.subarray(at));
    });
    origin.on('end', () => (this.#endAll(false), this.#refused || this.push(null)));
    origin.on('close', () => (this.#endAll(false), origin.readableEnded || this.#refused || this.destroy()));
  }

  override _read(): void {
    if (this.#unreleased === 0) this.origin.resume();
  }

  override _write(chunk: Buffer, _encoding: string, done: (error?: Error | null) => void): void {
    this.#send(chunk).then(() => done(), done);
  }

  override _final(done: () => void): void {
    this.#endAll(true);
    this.origin.end(done);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.#endAll(true);
    this.#onClose?.();
    this.origin.destroy();
    done(error);
  }

  async #send(chunk: Buffer): Promise<void> {
    for (let rest = chunk; rest.length > 0 && !this.#refused && !this.destroyed;) {
      const refusal =
        this.#requests.startsMessage(rest[0]!) &&
        (await this.options.refusal(new Promise((resolve) => (this.#onClose = resolve))));
      if (refusal) return this.#refuse(refusal);
      const length = this.#requests.readFrame(rest);
      await new Promise((resolve) => this.origin.write(rest.subarray(0, length), resolve));
      rest = rest.subarray(length);
    }
  }

  #refuse(message: string): void {
    if (!this.#responses.isBetweenFrames || this.origin.readableEnded) return void this.destroy();
    this.#refused = true;
    this.push(lastMessage(JSON.stringify({ type: 'error', status: 403, error: { type: 'blocked', message } })));
    this.push(null);
    this.origin.destroy();
  }

  #start(): void {
    if (this.destroyed || this.#open.length >= MAX_OPEN_TURNS) return void this.destroy();
    const { isWarmUp, offersTools, model } = this.#asked;
    const turn = this.options.start(isWarmUp || !offersTools);
    this.#open.push({ turn, model, response: new ResponseReader(), served: false });
    this.#unreleased++;
    this.origin.pause();
    void turn.released.then(() => --this.#unreleased === 0 && this.origin.resume());
  }

  #endAll(byClient: boolean): void {
    for (const exchange of this.#open.splice(0)) this.#end(exchange, byClient);
  }

  #end({ turn, response, model, served }: Exchange, cancelled: boolean): void {
    const { summary } = response;
    turn.end({
      ...summary,
      served,
      cancelled,
      failed: response.failed || !response.isEnding,
      model: summary.model ?? modelInPath(this.options.path) ?? model,
    });
  }
}
