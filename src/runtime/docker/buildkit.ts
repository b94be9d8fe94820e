/**
 * BuildKit, through the engine's own build request. dockerode's support is left out of the bundle: it loads all of gRPC,
 * and reads .proto files from its package as it runs.
 */
import { randomUUID } from 'node:crypto';
import http2 from 'node:http2';
import type { Duplex } from 'node:stream';
import { statusOf, type Engine } from './engine.ts';

/** Each method that the engine may call, and its response. No registry gets a credential. */
const RESPONSES = new Map([
  ['/grpc.health.v1.Health/Check', [0x08, 0x01]],
  ['/moby.filesync.v1.Auth/Credentials', []],
]);
const GRPC = { ok: '0', unimplemented: '12' };

export interface Session {
  id: string;
  close(): void;
}

function respond(stream: http2.ServerHttp2Stream, headers: http2.IncomingHttpHeaders): void {
  const message = RESPONSES.get(headers[':path'] ?? '');
  // The build's own response reports a broken connection.
  stream.on('error', () => {}).resume();
  stream.respond({ 'content-type': 'application/grpc' }, { waitForTrailers: true });
  stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': message ? GRPC.ok : GRPC.unimplemented }));
  stream.end(Buffer.from(message ? [0, 0, 0, 0, message.length, ...message] : []));
}

/** BuildKit pulls an image only for a client that it can ask for credentials. Undefined if the engine lacks it. */
export async function openSession({ docker }: Engine, abortSignal?: AbortSignal): Promise<Session | undefined> {
  const id = randomUUID();
  const headers = {
    Upgrade: 'h2c',
    'X-Docker-Expose-Session-Uuid': id,
    'X-Docker-Expose-Session-Name': 'cooper',
    'X-Docker-Expose-Session-Grpc-Method': [...RESPONSES.keys()],
  };
  const request = { method: 'POST', path: '/session', hijack: true, headers, statusCodes: { 200: true }, abortSignal };
  const socket = await new Promise<Duplex | undefined>((resolve, reject) =>
    docker.modem.dial(request as never, (error, opened) => {
      // An engine that responds with any other status does not offer sessions.
      if (error && !statusOf(error)) reject(error);
      else resolve(error ? undefined : (opened as Duplex));
    }),
  );
  if (!socket) return undefined;
  http2.createServer().on('stream', respond).emit('connection', socket);
  return { id, close: () => void socket.destroy() };
}

/** The length-delimited fields of a protobuf message that have this number. */
function fieldsOf(message: Buffer, wanted: number): Buffer[] {
  const found: Buffer[] = [];
  let at = 0;
  const varint = (): number => {
    let value = 0;
    for (let scale = 1; at < message.length; scale *= 128) {
      const byte = message[at++]!;
      value += (byte & 127) * scale;
      if (byte < 128) break;
    }
    return value;
  };
  while (at < message.length) {
    const tag = varint();
    const type = tag % 8;
    const length = type === 2 ? varint() : type === 1 ? 8 : type === 5 ? 4 : (varint(), 0);
    if (type === 2 && tag >> 3 === wanted) found.push(message.subarray(at, at + length));
    at += length;
  }
  return found;
}

export interface Trace {
  /** The steps that have started or failed. */
  steps: { id: string; name: string; failed: boolean }[];
  output: { id: string; text: string }[];
}

/** Decodes a `StatusResponse` of BuildKit's control.proto. */
export function readTrace(base64: string): Trace {
  const status = Buffer.from(base64, 'base64');
  const text = (message: Buffer, field: number): string => fieldsOf(message, field)[0]?.toString() ?? '';
  return {
    steps: fieldsOf(status, 1)
      .filter((vertex) => fieldsOf(vertex, 5).length > 0)
      .map((vertex) => ({ id: text(vertex, 1), name: text(vertex, 3), failed: !/^$|canceled/.test(text(vertex, 7)) })),
    output: fieldsOf(status, 3).map((log) => ({ id: text(log, 1), text: text(log, 4) })),
  };
}
