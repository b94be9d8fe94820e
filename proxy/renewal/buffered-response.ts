import type { Duplex } from 'node:stream';
import { LIMITS } from '../../src/protocol/limits.ts';
import type { FlowControl, ResponseReceiver } from '../upstream/transport.ts';

export interface WholeResponse {
  status: number;
  text: string | undefined;
  headers: string[];
  body: Buffer;
  trailers: string[];
}

export function deliver({ status, text, headers, body, trailers }: WholeResponse, receiver: ResponseReceiver): void {
  receiver.head(status, text, headers, body.length === 0 && trailers.length === 0);
  if (body.length > 0) receiver.data(body);
  receiver.end(trailers);
}

/** Keeps back a response whose status is `wanted`, and gives it whole to `onWhole`. Any other streams to `next`. */
export class BufferingReceiver implements ResponseReceiver {
  #head?: Pick<WholeResponse, 'status' | 'text' | 'headers'>;
  readonly #chunks: Buffer[] = [];
  #size = 0;
  /** From then on `next` may serve another attempt, which this one's connection must not fail. */
  #ended = false;

  constructor(
    private readonly next: ResponseReceiver,
    private readonly wanted: (status: number) => boolean,
    private readonly onWhole: (response: WholeResponse) => void,
  ) {}

  get cancelled(): boolean {
    return this.#ended || this.next.cancelled;
  }

  start(flow: FlowControl): void {
    this.next.start(flow);
  }

  head(status: number, text: string | undefined, headers: string[], last?: boolean): void {
    if (this.wanted(status)) this.#head = { status, text, headers };
    else this.next.head(status, text, headers, last);
  }

  data(chunk: Buffer): boolean {
    if (!this.#head) return this.next.data(chunk);
    if ((this.#size += chunk.length) <= LIMITS.inspectedBodyBytes) this.#chunks.push(Buffer.from(chunk));
    else this.fail(new Error(`the response, with status ${this.#head.status}, is too large to be checked`));
    return true;
  }

  end(trailers: string[]): void {
    if (!this.#head) return this.next.end(trailers);
    if (this.cancelled) return;
    this.#ended = true;
    this.onWhole({ ...this.#head, body: Buffer.concat(this.#chunks), trailers });
  }

  upgraded(headers: string[], origin: Duplex): void {
    this.next.upgraded(headers, origin);
  }

  fail(error: Error): void {
    if (!this.#ended) this.next.fail(error);
  }
}
