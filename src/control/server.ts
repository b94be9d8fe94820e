import { once } from 'node:events';
import { chmodSync, mkdirSync, rmSync } from 'node:fs';
import net from 'node:net';
import lockfile from 'proper-lockfile';
import type { Installation } from '../config/installation.ts';
import { messageOf, UserError } from '../errors.ts';
import { onLines, sendLine } from '../streams/lines.ts';
import { ignore } from '../streams/splice.ts';
import type { HelperAddress } from '../runtime/runtime.ts';
import { checkRunDir, commandFor, converse, unlessNotRunning } from './client.ts';
import { requestSchema, type ControlReply, type ControlRequest } from './schema.ts';

/** One connection to the control socket. */
export interface Client {
  progress(text: string): void;
  note(text: string): void;
  likely(helperAddress: HelperAddress): void;
  closed: Promise<void>;
  close(): void;
}

export type Handler = (request: ControlRequest, client: Client) => Promise<unknown>;

/** Whoever holds the socket is this installation's one `up`. */
export async function claimControlSocket(installation: Installation, handle: Handler): Promise<net.Server> {
  const { home, runDir, controlSocket } = installation;
  for (const folder of [home, runDir]) mkdirSync(folder, { recursive: true, mode: 0o700 });
  checkRunDir(installation);
  chmodSync(runDir, 0o700);
  // Two at the same instant must not both take a dead one's socket for their own.
  const release = await lockfile.lock(controlSocket, {
    realpath: false,
    stale: 5000,
    retries: { retries: 60, factor: 1, minTimeout: 100 },
  });
  try {
    const other = await converse(installation).catch(unlessNotRunning);
    other?.close();
    if (other)
      throw new UserError(
        `Cooper is already running for ${home}. Use that panel, or stop it with \`${commandFor(installation)} down\`.`,
      );
    rmSync(controlSocket, { force: true });
    const server = net.createServer((socket) => serve(socket, handle)).listen(controlSocket);
    await once(server, 'listening');
    chmodSync(controlSocket, 0o600);
    return server;
  } finally {
    await release();
  }
}

function serve(socket: net.Socket, handle: Handler): void {
  const reply = (message: ControlReply): void => sendLine(socket, message);
  const client: Client = {
    progress: (progress) => reply({ progress }),
    note: (note) => reply({ note }),
    likely: (likely) => reply({ likely }),
    closed: new Promise((resolve) => socket.on('close', () => resolve())),
    close: () => socket.end(),
  };
  socket.on('error', ignore);
  onLines(socket, 16 * 1024 * 1024, (line) => {
    const request = requestSchema.safeParse(line).data;
    if (!request) return reply({ error: 'The running `cooper up` is of another version. Restart it.' });
    handle(request, client).then(
      (result) => reply({ result: result ?? null }),
      (error: unknown) => reply({ error: messageOf(error) }),
    );
  });
}
