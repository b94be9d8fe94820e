/** A bridge route of Cooper's own that takes JSON from a barrel. */
import type { IncomingMessage } from 'node:http';
import type * as z from 'zod';
import { UserError } from '../src/errors.ts';
import type { BridgeResponse, Caller } from './call.ts';

export type Endpoint = {
  method: string;
  /** It needs no token. */
  isOpen?: boolean;
  respond(caller: Caller, request: IncomingMessage): Promise<BridgeResponse> | BridgeResponse;
};

export async function textOf(request: IncomingMessage, maxBytes: number): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    if ((size += chunk.length) > maxBytes)
      throw new UserError(`The text is over the limit of ${Math.round(maxBytes / 2 ** 20)} MB.`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString();
}

/** A `UserError` from `handle` becomes a 400 with its message. `signal` aborts if the barrel disconnects. */
export function jsonEndpoint<T>(
  schema: z.ZodType<T>,
  maxBytes: number,
  handle: (caller: Caller, body: T, signal: AbortSignal) => Promise<object>,
): Endpoint {
  return {
    method: 'POST',
    async respond(caller, request) {
      const disconnected = new AbortController();
      const abort = (): void => disconnected.abort(new UserError('The command was interrupted.'));
      request.socket.once('close', abort).once('end', abort);
      try {
        const body = schema.safeParse(JSON.parse(await textOf(request, maxBytes)));
        if (!body.success) throw new UserError(`The request is malformed: ${body.error.issues[0]?.message}.`);
        return { status: 200, body: await handle(caller, body.data, disconnected.signal) };
      } finally {
        request.socket.off('close', abort).off('end', abort);
      }
    },
  };
}
