import type { Reason, RequestRecord } from '../src/protocol/link.ts';
import { maskHeaders, maskUrl, type Header } from '../src/text/masking.ts';
import type { Link } from './link.ts';
import { statusFor } from './refusal.ts';

const BATCH_MS = 50;
const URL_CHARACTERS = 4096;
const HEADER_CHARACTERS = 512;
const MAX_HEADERS = 64;

// Under a flood every request is still recorded, but only this many per batch keep their headers and a long URL.
const DETAILED_PER_BATCH = 10;
const BRIEF_URL_CHARACTERS = 512;

const truncate = (text: string, length: number): string => (text.length > length ? `${text.slice(0, length)}…` : text);

/** Masks first, since half a key no longer looks like one. */
const truncateUrl = (url: string, length: number): string => truncate(maskUrl(url.slice(0, length + 256)), length);

function truncateHeaders(headers: string[]): Header[] {
  const masked = maskHeaders(headers.slice(0, MAX_HEADERS * 2));
  return masked.map(([name, value]) => [truncate(name, HEADER_CHARACTERS), truncate(value, HEADER_CHARACTERS)]);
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
    const detailed = record.held !== undefined || (count < DETAILED_PER_BATCH && !this.link.congested);
    record.url = truncateUrl(record.url, detailed ? URL_CHARACTERS : BRIEF_URL_CHARACTERS);
    if (detailed) {
      this.#detailed.set(record.barrel, count + 1);
      record.headers = headers && truncateHeaders(headers);
      record.responseHeaders = responseHeaders && truncateHeaders(responseHeaders);
    }
    this.#batch.push(record);
    if (record.held !== undefined) this.flush();
    else this.#timer ??= setTimeout(() => this.flush(), BATCH_MS);
  }

  /** For a connection that is refused before any request was read. */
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
