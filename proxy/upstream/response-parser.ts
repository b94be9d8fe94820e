/** Reads one HTTP/1 response (RFC 9112). Whatever is ambiguous throws, since the connection serves other requests. */
import { LIMITS } from '../../src/protocol/limits.ts';

export interface ResponseSink {
  head(status: number, text: string, headers: string[]): void;
  data(chunk: Buffer): void;
}

type State = 'head' | 'sized' | 'until-close' | 'chunk-size' | 'chunk' | 'chunk-end' | 'trailers' | 'done';

const STATUS_LINE = /^HTTP\/1\.([01]) ([1-9]\d\d)(?: ([\t -~\x80-\xff]*))?$/;
const FIELD = /^[!#-'*+.^-`|~\w-]+:[\t -~\x80-\xff]*$/;
const CHUNK_SIZE = /^([0-9a-f]{1,13})[ \t]*(;[\t -~\x80-\xff]*)?$/i;

export class ResponseParser {
  /** Whether the connection may carry another request once this response is done. */
  reusable = false;
  readonly trailers: string[] = [];
  #state: State = 'head';
  #status?: RegExpExecArray;
  #headers: string[] = [];
  #line = '';
  /** Bytes since the last body byte. One limit then covers headers, 1xx responses and trailers. */
  #overhead = 0;
  #remaining = 0;

  constructor(
    private readonly method: string,
    private readonly sink: ResponseSink,
  ) {}

  get done(): boolean {
    return this.#state === 'done';
  }

  /** Whether the body is delimited by the connection closing. */
  get endsAtClose(): boolean {
    return this.#state === 'until-close';
  }

  /** Returns how many bytes belonged to the response. */
  push(bytes: Buffer): number {
    let at = 0;
    while (at < bytes.length && !this.done) {
      const inBody = this.#state === 'sized' || this.#state === 'chunk' || this.#state === 'until-close';
      at = inBody ? this.#readBody(bytes, at) : this.#readLine(bytes, at);
    }
    return at;
  }

  #readBody(bytes: Buffer, at: number): number {
    const end = Math.min(bytes.length, at + this.#remaining);
    this.#remaining -= end - at;
    this.#overhead = 0;
    if (this.#remaining === 0) this.#state = this.#state === 'chunk' ? 'chunk-end' : 'done';
    this.sink.data(end - at === bytes.length ? bytes : bytes.subarray(at, end));
    return end;
  }

  #readLine(bytes: Buffer, at: number): number {
    const newline = bytes.indexOf(10, at);
    const end = newline === -1 ? bytes.length : newline;
    this.#overhead += end - at + (newline === -1 ? 0 : 1);
    if (this.#overhead > LIMITS.headerBytes) throw new Error(`its headers are over ${LIMITS.headerBytes} bytes`);
    this.#line += bytes.toString('latin1', at, end);
    if (newline === -1) return end;
    const line = this.#line.endsWith('\r') ? this.#line.slice(0, -1) : this.#line;
    this.#line = '';
    this.#handleLine(line);
    return end + 1;
  }

  #handleLine(line: string): void {
    if (this.#state === 'head') {
      if (!this.#status) this.#status = STATUS_LINE.exec(line) ?? invalid('it has no status line');
      else if (line) addField(this.#headers, line);
      else this.#endHead(this.#status);
    } else if (this.#state === 'chunk-size') {
      this.#remaining = parseInt((CHUNK_SIZE.exec(line) ?? invalid('a chunk has no size'))[1]!, 16);
      this.#state = this.#remaining > 0 ? 'chunk' : 'trailers';
    } else if (this.#state === 'chunk-end') this.#state = line ? invalid('a chunk is too long') : 'chunk-size';
    else if (line) addField(this.trailers, line);
    else this.#state = 'done';
  }

  #endHead([, minor, code, text = '']: RegExpExecArray): void {
    const [status, headers] = [Number(code), this.#headers];
    this.#status = undefined;
    this.#headers = [];
    if (status < 200 && status !== 101) return;
    const { length, chunked, close } = framingOf(headers);
    if (status === 101 || status === 204 || status === 304 || this.method === 'HEAD') this.#state = 'done';
    else if (chunked) this.#state = 'chunk-size';
    else if (length === undefined) this.#state = 'until-close';
    else this.#state = length > 0 ? 'sized' : 'done';
    this.#remaining = length ?? Infinity;
    this.reusable = minor === '1' && !close && status !== 101 && !this.endsAtClose;
    this.sink.head(status, text, headers);
  }
}

function invalid(why: string): never {
  throw new Error(why);
}

function addField(fields: string[], line: string): void {
  if (!FIELD.test(line)) invalid('a header is malformed');
  let [start, end] = [line.indexOf(':') + 1, line.length];
  fields.push(line.slice(0, start - 1));
  // Not `trim`, which would also take the last byte of a UTF-8 "à".
  while (start < end && line.charCodeAt(start) <= 32) start++;
  while (start < end && line.charCodeAt(end - 1) <= 32) end--;
  fields.push(line.slice(start, end));
}

function framingOf(headers: string[]): { length?: number; chunked: boolean; close: boolean } {
  let [chunked, close] = [false, false];
  let length: number | undefined;
  for (let at = 0; at < headers.length; at += 2) {
    const [name, value] = [headers[at]!.toLowerCase(), headers[at + 1]!];
    if (name === 'connection') close ||= /\bclose\b/i.test(value);
    else if (name === 'content-length') {
      length = length === undefined && /^\d{1,15}$/.test(value) ? Number(value) : invalid('its length is unclear');
    } else if (name === 'transfer-encoding') {
      chunked = (!chunked && value.toLowerCase() === 'chunked') || invalid('its transfer coding is not chunked');
    }
  }
  return chunked && length !== undefined ? invalid('it has both a length and chunks') : { length, chunked, close };
}
