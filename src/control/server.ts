/** The supervisor's end of the control socket. */
import { once } from 'node:events';
import { chmodSync, mkdirSync } from 'node:fs';
import net from 'node:net';
import lockfile from 'proper-lockfile';
import type { Installation } from '../config/installation.ts';
import { codeOf, messageOf, UserError } from '../errors.ts';
import { removeFile } from '../files/remove.ts';
import { statNoFollow } from '../files/untrusted.ts';
import type { Store } from '../store/store.ts';
import { onLines, sendLine } from '../streams/lines.ts';
import { ignore } from '../streams/splice.ts';
import { VERSION } from '../version.ts';
import { checkRunDir, commandFor, connect, unlessNotRunning } from './client.ts';
import { requestSchema, type ControlRequest, type RequestOf, type RequestType } from './schema.ts';
import type { ResultOf, Updates, UpdateValues } from './schema.ts';
import { feedState, type StateFeed } from './state-feed.ts';
import { actorOf, MAX_LINE_BYTES, STABLE_REQUESTS, versionMismatch } from './wire.ts';
import type { Actor, Envelope, Reply } from './wire.ts';

/** One connection. */
export interface Client {
  /** Aborts when the connection closes. */
  signal: AbortSignal;
  /** Runs `listener` when the connection closes, or now if it has. */
  onClose(listener: () => void): void;
  close(): void;
}

/** One request in progress. */
export interface Call extends Required<Updates> {
  by: Actor;
  client: Client;
}

/** The server sends the state itself. */
export type HandledType = Exclude<RequestType, 'subscribe'>;

export type Handlers<T extends HandledType> = {
  [K in T]: (request: RequestOf<K>, call: Call) => ResultOf<K> | Promise<ResultOf<K>>;
};

export type Dispatch = (request: RequestOf<HandledType>, call: Call) => Promise<unknown>;

export interface ControlServer {
  /** Takes no more connections, and sends subscribers the final state. Open connections last until the process ends. */
  close(): void;
}

export const alreadyRunning = (installation: Installation): UserError =>
  new UserError(
    `Cooper is already running for ${installation.home}. Open a panel on it with \`${commandFor(installation)} up\` in a terminal, or stop it with \`${commandFor(installation)} down\`.`,
  );

/** Whoever holds the socket is this installation's one supervisor. */
export async function claimControlSocket(
  installation: Installation,
  store: Store,
  dispatch: Dispatch,
): Promise<ControlServer> {
  const { home, runDir, controlSocket } = installation;
  for (const folder of [home, runDir]) mkdirSync(folder, { recursive: true, mode: 0o700 });
  checkRunDir(installation);
  chmodSync(runDir, 0o700);
  // Two that start at the same instant must not both replace a dead one's socket.
  const release = await lockfile.lock(controlSocket, {
    realpath: false,
    stale: 5000,
    retries: { retries: 60, factor: 1, minTimeout: 100 },
  });
  try {
    const other = await connect(installation).catch(unlessNotRunning);
    other?.close();
    if (other) throw alreadyRunning(installation);
    if (statNoFollow(controlSocket)?.isSocket()) removeFile(controlSocket);
    const feeds = new Set<StateFeed>();
    const program = commandFor(installation);
    const server = net.createServer((socket) => serve(socket, { store, dispatch, feeds, program }));
    await once(server.listen(controlSocket), 'listening');
    chmodSync(controlSocket, 0o600);
    return {
      close() {
        server.close();
        feeds.forEach((feed) => feed.flush());
      },
    };
  } finally {
    await release();
  }
}

interface Service {
  store: Store;
  dispatch: Dispatch;
  feeds: Set<StateFeed>;
  program: string;
}

/** The request on a line, unless it comes from a version that this one cannot serve. */
function requestOf(line: Partial<Envelope>): ControlRequest | undefined {
  if (line.request) return line.version === VERSION ? requestSchema.safeParse(line.request).data : undefined;
  const bare = requestSchema.safeParse(line).data;
  return bare && STABLE_REQUESTS.includes(bare.type) ? bare : undefined;
}

function serve(socket: net.Socket, { store, dispatch, feeds, program }: Service): void {
  const closing = new AbortController();
  const { signal } = closing;
  const client: Client = {
    signal,
    onClose: (listener) => (signal.aborted ? listener() : signal.addEventListener('abort', listener)),
    close: () => socket.end(),
  };
  let feed: StateFeed | undefined;
  const count = (key: 'clients' | 'panels'): void => {
    store.setState((state) => ({ [key]: state[key] + 1 }));
    client.onClose(() => store.setState((state) => ({ [key]: state[key] - 1 })));
  };
  count('clients');
  socket.on('error', ignore).on('drain', () => feed?.flush());
  socket.on('close', () => {
    closing.abort(new UserError('The command was interrupted.'));
    feed?.close();
    if (feed) feeds.delete(feed);
  });

  onLines(socket, MAX_LINE_BYTES, (message) => {
    const line = message as Partial<Envelope>;
    const reply = (body: Reply): void => sendLine(socket, { id: line.id, ...body });
    const sender =
      (update: keyof UpdateValues) =>
      (value: unknown): void =>
        reply({ update, value });
    const request = requestOf(line);
    if (!request) return reply({ error: versionMismatch(VERSION, line.version ?? '0.1', program), code: 'VERSION' });
    const call: Call = {
      by: actorOf(line.by),
      client,
      progress: sender('progress'),
      note: sender('note'),
      likely: sender('likely'),
      state: sender('state'),
    };
    if (request.type === 'subscribe') {
      if (feed) return reply({ error: 'This connection has already subscribed.' });
      if (call.by === 'panel') count('panels');
      feed = feedState(store, { send: call.state, isBehind: () => socket.writableNeedDrain });
      return void feeds.add(feed);
    }
    // A subscriber sees what a request changed before it sees the result.
    dispatch(request, call)
      .finally(() => feed?.flush())
      .then(
        (result) => reply({ result: result ?? null }),
        (error: unknown) =>
          reply({ error: messageOf(error), code: error instanceof UserError ? codeOf(error) : undefined }),
      );
  });
}
