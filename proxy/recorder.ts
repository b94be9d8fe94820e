import type { Reason, RequestRecord } from '../src/protocol/link.ts';
import { maskHeaders, maskUrl, type Header } from '../src/text/masking.ts';
import type { Link } from './link.ts';
import { statusFor } from './refusal.ts';

const BATCH_MS = 50;
const URL_CHARACTERS = 4096;
const HEADER_CHARACTERS = 512;
const HEADERS = 64;

// Under a flood every request is still recorded, but only this many a batch keep their headers and a long URL.
const DETAILED = 10;
const BRIEF_URL_CHARACTERS = 512;

const clip = (text: string, length: number): string => (text.length > length ? `${text.slice(0, length)}…` : text);

/** Masks first, since half a key no longer looks like one. */
const clipUrl = (url: string, length: number): string => clip(maskUrl(url.slice(0, length + 256)), length);

function clipHeaders(headers: string[]): Header[] {
  const masked = maskHeaders(headers.slice(0, HEADERS * 2));
  return masked.map(([name, value]) => [clip(name, HEADER_CHARACTERS), clip(value, HEADER_CHARACTERS)]);
}

/** Reports decisions to the host in batches, so that allowed traffic never waits for it. */
export class Recorder {
  #batch: RequestRecord[] = [];
  #timer?: NodeJS.Timeout;
  /** By barrel, so that one barrel's flood does not cost another its details. */
  readonly #detailed = new Map<string, number>();

  constructor(private readonly link: Link) {}

  add(record: RequestRecord, headers?: string[], responseHeaders?: string[]): void {
    const count = this.#detailed.get(record.barrel) ?? 0;
    const detailed = record.held !== undefined || (count < DETAILED && !this.link.congested);
    record.url = clipUrl(record.url, detailed ? URL_CHARACTERS : BRIEF_URL_CHARACTERS);
    if (detailed) {
      this.#detailed.set(record.barrel, count + 1);
      record.headers = headers && clipHeaders(headers);
      record.responseHeaders = responseHeaders && clipHeaders(responseHeaders);
    }
    this.#batch.push(record);
    if (record.held !== undefined) this.flush();
    else this.#timer ??= setTimeout(() => this.flush(), BATCH_MS);
  }

  /** For what is refused before it is a request. */
  refused(what: Pick<RequestRecord, 'barrel' | 'method' | 'url'>, reason: Reason, error: string): void {
    this.add({
      ...what,
      time: Date.now(),
      decision: 'denied',
      reason,
      status: statusFor(reason),
      by: 'policy',
      ms: 0,
      error,
    });
  }

  flush(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#batch.length === 0) return;
    this.link.send({ type: 'records', records: this.#batch });
    this.#batch = [];
    this.#detailed.clear();
  }
}
