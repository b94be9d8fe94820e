import type { Duplex, Readable, Writable } from 'node:stream';

/** One JSON value per line: the framing of the link's control stream, the control socket and the helper's channel. */
export function sendLine(stream: Writable, message: unknown): void {
  if (stream.writable) stream.write(`${JSON.stringify(message)}\n`);
}

/** A line that is too long or not JSON, or that `receive` throws on, destroys the stream. */
export function onLines(stream: Readable, maxBytes: number, receive: (message: unknown) => void): void {
  let parts: Buffer[] = [];
  let size = 0;
  stream.on('data', (chunk: Buffer) => {
    try {
      for (let start = 0; start < chunk.length && !stream.destroyed;) {
        const newline = chunk.indexOf(10, start);
        const end = newline === -1 ? chunk.length : newline;
        parts.push(chunk.subarray(start, end));
        size += end - start;
        if (size > maxBytes) throw new Error(`a message is over ${maxBytes} bytes`);
        if (newline === -1) return;
        const line = Buffer.concat(parts).toString();
        [parts, size, start] = [[], 0, end + 1];
        receive(JSON.parse(line));
      }
    } catch (error) {
      stream.destroy(error as Error);
    }
  });
}

/**
 * Looks at a stream's first bytes. `read` returns undefined while it needs more, else its result and how many bytes
 * to consume. The rest goes back on the stream, which is left paused. Undefined when the stream ends first, or
 * when `timeoutMs` passes.
 */
export function peek<T>(
  stream: Duplex,
  read: (bytes: Buffer) => [T, number] | undefined,
  timeoutMs?: number,
): Promise<T | undefined> {
  return new Promise((resolve) => {
    let bytes: Buffer = Buffer.alloc(0);
    const finish = (result?: T): void => {
      clearTimeout(timer);
      stream.off('data', onData).off('end', onClose).off('close', onClose);
      resolve(result);
    };
    const onClose = (): void => finish();
    const onData = (chunk: Buffer): void => {
      bytes = bytes.length ? Buffer.concat([bytes, chunk]) : chunk;
      const found = read(bytes);
      if (!found) return;
      stream.pause();
      finish(found[0]);
      if (found[1] < bytes.length) stream.unshift(bytes.subarray(found[1]));
    };
    const onTimeout = (): void => {
      stream.pause();
      finish();
      if (bytes.length > 0) stream.unshift(bytes);
    };
    if (stream.destroyed || stream.readableEnded) return resolve(undefined);
    const timer = timeoutMs === undefined ? undefined : setTimeout(onTimeout, timeoutMs);
    stream.on('data', onData).on('end', onClose).on('close', onClose).resume();
  });
}

/** The JSON line that opens a channel. */
export function readChannelHeader(stream: Duplex): Promise<unknown> {
  return peek<unknown>(stream, (bytes) => {
    const end = bytes.indexOf(10);
    if (end === -1) return bytes.length > 1024 ? [undefined, 0] : undefined;
    try {
      return [JSON.parse(bytes.toString('utf8', 0, end)), end + 1];
    } catch {
      // The caller closes a channel that has no valid header.
      return [undefined, 0];
    }
  });
}
