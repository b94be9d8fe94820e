import type { Reason, RequestRecord } from '../src/protocol/link.ts';
import { maskHeaders, maskUrl } from '../src/protocol/masking.ts';
import type { Link } from './link.ts';
import { statusFor } from './refusal.ts';

const BATCH_MS = 50;
const URL_CHARACTERS = 4096;

// Under a flood every request is still recorded, but only this many a batch keep their headers.
const DETAILED = 25;

interface Entry {
  record: RequestRecord;
  headers?: string[];
  responseHeaders?: string[];
}

/** Reports decisions to the host in batches, so that allowed traffic never waits for it. */
export class Recorder {
  #batch: Entry[] = [];
  #timer?: NodeJS.Timeout;

  constructor(private readonly link: Link) {}

  add(record: RequestRecord, headers?: string[], responseHeaders?: string[]): void {
    const detailed = this.#batch.length < DETAILED || record.held !== undefined;
    this.#batch.push(detailed ? { record, headers, responseHeaders } : { record });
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
    const records = this.#batch.map(({ record, headers, responseHeaders }) => {
      record.url = maskUrl(record.url.length > URL_CHARACTERS ? `${record.url.slice(0, URL_CHARACTERS)}…` : record.url);
      if (headers) record.headers = maskHeaders(headers);
      if (responseHeaders) record.responseHeaders = maskHeaders(responseHeaders);
      return record;
    });
    this.#batch = [];
    this.link.send({ type: 'records', records });
  }
}
