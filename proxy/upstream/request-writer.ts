/** Writes one HTTP/1.1 request. Its framing is regenerated, so the origin cannot read it as two. */
import type { Duplex } from 'node:stream';
import { BATCH_BYTES, batchIfBulk } from '../../src/streams/batch.ts';
import { headerValues } from '../message.ts';
import type { OutgoingRequest } from './transport.ts';

const WITH_BODY = new Set(['POST', 'PUT', 'PATCH']);

/** A server that ignores the body of a GET would take it for a further request, which no rule has seen. */
export const isLastOnConnection = ({ body, method }: OutgoingRequest): boolean =>
  body !== undefined && !WITH_BODY.has(method);

function fieldLines(fields: string[]): string {
  let lines = '';
  for (let at = 0; at < fields.length; at += 2) lines += `${fields[at]}: ${fields[at + 1]}\r\n`;
  return lines;
}

/** Calls `done` once, with an error if the body was truncated. Returns a function that drops the rest of the body. */
export function writeRequest(
  socket: Duplex,
  request: OutgoingRequest,
  done: (error?: Error) => void,
): (() => void) | void {
  const { body, method, headers } = request;
  const [declared] = headerValues(headers, 'content-length');
  let head = `${method} ${request.path} HTTP/1.1\r\nHost: ${request.authority}\r\n${fieldLines(headers)}`;
  if (request.protocol === 'websocket') head += 'Connection: Upgrade\r\nUpgrade: websocket\r\n';
  if (isLastOnConnection(request)) head += 'Connection: close\r\n';
  if (declared === undefined && body) head += 'Transfer-Encoding: chunked\r\n';
  else if (declared === undefined && WITH_BODY.has(method)) head += 'Content-Length: 0\r\n';

  let remaining = Number(declared ?? 0);
  const truncated = (): void => done(new Error('the request’s body was truncated'));
  if (!body) {
    if (remaining > 0) return truncated();
    socket.write(`${head}\r\n`, 'latin1');
    return done();
  }
  if (body.destroyed) return truncated();

  const onData = (chunk: Buffer): void => {
    if (chunk.length === 0) return;
    batchIfBulk(socket, chunk);
    if (declared === undefined) {
      socket.cork();
      socket.write(`${chunk.length.toString(16)}\r\n`);
      socket.write(chunk);
      socket.write('\r\n');
      socket.uncork();
    } else if ((remaining -= chunk.length) >= 0) socket.write(chunk);
    if (socket.writableNeedDrain && socket.writableLength >= BATCH_BYTES) body.pause();
  };
  const onEnd = (): void => {
    stop();
    if (remaining !== 0) return truncated();
    if (declared === undefined) socket.write(`0\r\n${fieldLines(request.trailers())}\r\n`, 'latin1');
    done();
  };
  const onDrain = (): void => void body.resume();
  const stop = (): void => {
    socket.off('drain', onDrain);
    body.off('data', onData).off('end', onEnd).off('close', truncated).resume();
  };
  // A body that has already arrived goes in the same packet as the headers.
  socket.cork();
  socket.write(`${head}\r\n`, 'latin1');
  setImmediate(() => socket.uncork());
  socket.on('drain', onDrain);
  body.on('data', onData).on('end', onEnd).on('close', truncated).resume();
  return stop;
}
