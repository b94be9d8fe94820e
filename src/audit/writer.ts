import { messageOf } from '../errors.ts';
import type { RequestRecord } from '../protocol/link.ts';
import { printableJson } from '../text/printable.ts';
import { auditFile, entryOf, eventEntry, type AuditEntry, type AuditEvent } from './entry.ts';
import { RotatingLog } from './rotating.ts';

const LIMITS = { bytes: 32 * 1024 * 1024, files: 10 };
const MAX_BACKLOG = 16 * 1024 * 1024;
const RETRY_MS = 1000;

interface Listener {
  entries(entries: AuditEntry[]): void;
  /**
   * `text` is undefined once writing works again. `overflowing` means that traffic must stop, or decisions would be
   * lost.
   */
  trouble(text: string | undefined, overflowing: boolean): void;
}

export class Audit {
  readonly #log: RotatingLog;
  #retry?: NodeJS.Timeout;

  constructor(
    home: string,
    private readonly listener: Listener,
  ) {
    this.#log = new RotatingLog(auditFile(home), LIMITS);
  }

  requests(records: RequestRecord[]): void {
    this.#write(records.map(entryOf));
  }

  event(event: AuditEvent): void {
    this.#write([eventEntry(event)]);
  }

  #write(entries: AuditEntry[]): void {
    clearTimeout(this.#retry);
    // Past twice the limit, entries are dropped. Traffic is locked by then, so they are only refusals.
    const kept = this.#log.backlogBytes > 2 * MAX_BACKLOG ? [] : entries;
    try {
      this.#log.append(kept.map((entry) => `${printableJson(entry)}\n`).join(''));
      this.listener.trouble(undefined, false);
    } catch (error) {
      this.#retry = setTimeout(() => this.#write([]), RETRY_MS).unref();
      const text = `The audit log cannot be written, and is kept in memory for now. ${messageOf(error)}`;
      this.listener.trouble(text, this.#log.backlogBytes > MAX_BACKLOG);
    }
    this.listener.entries(entries);
  }
}
