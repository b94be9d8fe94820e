import type { Readable } from 'node:stream';
import { encodingOf, headerValues, type ClientRequest, type Reply } from '../message.ts';
import { AwsEvents } from './aws-events.ts';
import { tapBody, type BodyTap } from './decoding.ts';
import { modelInPath, RequestReader } from './inference.ts';
import { ResponseReader } from './response-reader.ts';
import type { OpenTurn, Turns } from './turns.ts';

/** A reply that reads the response as it passes, and keeps it back until the host has released the turn. */
export class HttpTurn implements Reply {
  readonly #asked = new RequestReader();
  readonly #response = new ResponseReader();
  #tap?: BodyTap;
  #turn?: OpenTurn;
  /** What the origin has sent before the release. Backpressure keeps it to a chunk or two. */
  #kept?: (() => void)[] = [];
  #onDrain?: () => void;
  #status = 0;
  #ended = false;

  constructor(
    private readonly turns: Turns,
    private readonly request: ClientRequest,
    private readonly path: string,
    private readonly reply: Reply,
  ) {
    reply.onClose(() => {
      this.#kept &&= [];
      this.#end({ failed: true, cancelled: true });
    });
  }

  /** The turn starts when the request has been sent, since only its body says whether it is a side request. */
  watch(body: Readable | undefined): void {
    const tap = body && tapBody(encodingOf(this.request.headers), (chunk) => this.#asked.push(chunk));
    if (!body || !tap) return void this.#start(false);
    // Paused, so that nothing flows before the origin's connection reads it.
    body.pause().on('data', tap.push);
    body.once('end', () => tap.end(() => this.#start(this.#asked.isWarmUp || !this.#asked.offersTools)));
  }

  head(status: number, text: string | undefined, headers: string[], last?: boolean): void {
    this.#start(false);
    this.#status = status;
    const isAws = headerValues(headers, 'content-type')[0]?.includes('amazon.eventstream');
    const reader = isAws ? new AwsEvents(this.#response) : this.#response;
    if (status < 300) this.#tap = tapBody(encodingOf(headers), (chunk) => reader.push(chunk));
    this.#pass(() => this.reply.head(status, text, headers, last));
  }

  write(chunk: Buffer): boolean {
    const hasRoom = !this.#kept && this.reply.write(chunk);
    this.#kept?.push(() => this.reply.write(chunk));
    this.#tap?.push(chunk);
    return hasRoom;
  }

  end(trailers?: string[]): void {
    this.#pass(() => {
      this.#end({ failed: false, cancelled: false });
      this.reply.end(trailers);
    });
  }

  abort(): void {
    this.fail();
    this.reply.abort();
  }

  /** The origin failed, and the client learns of it some other way. */
  fail(): void {
    this.#kept &&= [];
    this.#end({ failed: true, cancelled: false });
  }

  onDrain(listener: () => void): void {
    if (this.#kept) this.#onDrain = listener;
    else this.reply.onDrain(listener);
  }

  onClose(listener: () => void): void {
    this.reply.onClose(listener);
  }

  #start(side: boolean): OpenTurn {
    if (this.#turn) return this.#turn;
    this.#turn = this.turns.start(this.request.connection.barrel.name, side);
    this.#turn.released.then(() => this.#release()).catch((error: unknown) => (console.error(error), this.abort()));
    return this.#turn;
  }

  #pass(step: () => void): void {
    if (this.#kept) this.#kept.push(step);
    else step();
  }

  #release(): void {
    const steps = this.#kept!;
    this.#kept = undefined;
    for (const step of steps) step();
    this.#onDrain?.();
  }

  #end(ending: { failed: boolean; cancelled: boolean }): void {
    if (this.#ended) return;
    this.#ended = true;
    const [turn, response] = [this.#start(false), this.#response];
    const served = this.#status >= 200 && this.#status < 300;
    const report = (): void => {
      // An agent may hang up as soon as it has the last event.
      const isCut = ending.failed && !response.isEnding;
      const { summary } = response;
      turn.end({
        ...summary,
        served,
        failed: isCut || response.failed || !served,
        cancelled: isCut && ending.cancelled,
        model: summary.model ?? modelInPath(this.path) ?? this.#asked.model,
      });
    };
    if (this.#tap) this.#tap.end(report);
    else report();
  }
}
