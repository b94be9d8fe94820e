import type { Duplex, Readable } from 'node:stream';
import type { Origin } from '../../src/policy/host-name.ts';
import type { ClientRequest } from '../message.ts';

/** An allowed request, as it is sent to the origin. */
export interface OutgoingRequest {
  origin: Origin;
  privateAllowed: boolean;
  protocol: ClientRequest['protocol'];
  method: string;
  authority: string;
  path: string;
  headers: string[];
  body?: Readable;
  trailers(): string[];
}

export interface FlowControl {
  resume(): void;
  abort(): void;
}

export interface ResponseReceiver {
  readonly cancelled: boolean;
  start(flow: FlowControl): void;
  head(status: number, text: string | undefined, headers: string[], last?: boolean): void;
  /** False pauses the origin until `Flow.resume`. */
  data(chunk: Buffer): boolean;
  end(trailers: string[]): void;
  upgraded(headers: string[], origin: Duplex): void;
  fail(error: Error): void;
}
