export type Scalar = string | number | boolean | null;

const [QUOTE, BACKSLASH, NEWLINE, COLON, COMMA] = [0x22, 0x5c, 0x0a, 0x3a, 0x2c];
const [OPEN_OBJECT, CLOSE_OBJECT, OPEN_ARRAY, CLOSE_ARRAY] = [0x7b, 0x7d, 0x5b, 0x5d];
const MAX_TEXT_BYTES = 256;

/** A tree of the wanted paths, such as `usage.input_tokens`. A path passes through arrays as if they were not there. */
export interface FieldTree {
  path?: string;
  children: Map<string, FieldTree>;
}

export function fieldTree(paths: string[]): FieldTree {
  const root: FieldTree = { children: new Map() };
  for (const path of paths) {
    let node = root;
    for (const key of path.split('.')) {
      if (!node.children.has(key)) node.children.set(key, { children: new Map() });
      node = node.children.get(key)!;
    }
    node.path = path;
  }
  return root;
}

/**
 * Picks a few values out of a stream of JSON objects, in constant memory, however large an object is and wherever the
 * chunks split. It skips what lies between objects, and so reads JSON, JSON lines and server-sent events alike.
 */
export class JsonFields {
  /** The open objects and arrays that lead to a wanted path. */
  #open: { node: FieldTree; isObject: boolean }[] = [];
  /** How many more are open inside those. */
  #skipped = 0;
  /** Where the next value belongs, if it is wanted. */
  #next?: FieldTree;
  #expectsKey = false;
  #inString = false;
  #escaped = false;
  #afterNewline = false;
  /** The key or wanted value that is being read, as Latin-1. */
  #text?: string;

  /** An object at a wanted path is reported as `true`, and a long string by its last 256 bytes or so. */
  constructor(
    private readonly root: FieldTree,
    private readonly onField: (path: string, value: Scalar) => void,
  ) {}

  push(chunk: Buffer): void {
    for (let at = 0; at < chunk.length;) {
      if (this.#inString) at = this.#readString(chunk, at);
      else if (this.#open.length > 0) this.#readByte(chunk[at++]!);
      else {
        at = chunk.indexOf(OPEN_OBJECT, at) + 1;
        if (at === 0) return;
        [this.#next, this.#afterNewline] = [this.root, false];
        this.#enter(true);
      }
    }
  }

  #readByte(byte: number): void {
    if (byte === NEWLINE) {
      // A blank line ends a server-sent event, so that a malformed one does not spoil the rest.
      if (this.#afterNewline) [this.#open, this.#skipped, this.#text] = [[], 0, undefined];
      this.#afterNewline = true;
    }
    if (byte <= 0x20) return;
    this.#afterNewline = false;
    const wanted = this.#skipped === 0;
    if (byte === QUOTE) {
      this.#inString = true;
      this.#text = wanted && (this.#expectsKey || this.#next?.path) ? '' : undefined;
    } else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) this.#enter(byte === OPEN_OBJECT);
    else if (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY || byte === COMMA) this.#endValue(byte !== COMMA);
    else if (wanted && byte !== COLON && this.#next?.path) this.#collect(String.fromCharCode(byte));
  }

  #enter(isObject: boolean): void {
    const node = this.#skipped === 0 ? this.#next : undefined;
    this.#text = undefined;
    if (isObject && node?.path) this.onField(node.path, true);
    const isNestedArray = !isObject && this.#open.at(-1)?.isObject === false;
    if (!node || isNestedArray || (isObject && node.children.size === 0)) return void this.#skipped++;
    this.#open.push({ node, isObject });
    [this.#expectsKey, this.#next] = [isObject, isObject ? undefined : node];
  }

  #endValue(closes: boolean): void {
    if (this.#skipped > 0) return void (closes && this.#skipped--);
    if (this.#text !== undefined) this.#report(parse(this.#text));
    if (closes) this.#open.pop();
    const parent = this.#open.at(-1);
    this.#expectsKey = !closes && parent?.isObject === true;
    this.#next = parent?.isObject === false ? parent.node : undefined;
  }

  /** Returns where to go on. Most of a message is inside strings, so this jumps from quote to quote. */
  #readString(chunk: Buffer, start: number): number {
    const quote = chunk.indexOf(QUOTE, start);
    const end = quote === -1 ? chunk.length : quote;
    let backslashes = 0;
    while (end - backslashes > start && chunk[end - backslashes - 1] === BACKSLASH) backslashes++;
    const isEscaped = (backslashes + Number(this.#escaped && backslashes === end - start)) % 2 === 1;
    const closes = quote !== -1 && !isEscaped;
    if (this.#text !== undefined)
      this.#collect(chunk.toString('latin1', Math.max(start, end - MAX_TEXT_BYTES), closes ? end : end + 1));
    this.#escaped = quote === -1 && isEscaped;
    if (closes) this.#endString();
    return end + 1;
  }

  #endString(): void {
    this.#inString = false;
    if (this.#text === undefined) return;
    if (!this.#expectsKey) return this.#report(parseEnd(this.#text));
    this.#next = this.#open.at(-1)!.node.children.get(this.#text);
    [this.#expectsKey, this.#text] = [false, undefined];
  }

  #collect(text: string): void {
    this.#text = ((this.#text ?? '') + text).slice(-MAX_TEXT_BYTES);
  }

  /** A malformed value counts as missing. */
  #report(value: Scalar | undefined): void {
    this.#text = undefined;
    if (value !== undefined && this.#next?.path) this.onField(this.#next.path, value);
  }
}

function parse(latin1: string): Scalar | undefined {
  try {
    return JSON.parse(Buffer.from(latin1, 'latin1').toString()) as Scalar;
  } catch {
    // The caller treats it as missing.
    return undefined;
  }
}

/** The end of a string may begin in the middle of an escape. */
const parseEnd = (text: string): Scalar | undefined => parse(`"${text}"`) ?? parse(`"${text.slice(1)}"`);
