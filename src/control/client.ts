/** The client's end of the control socket. Every command waits for this file, so it loads no library. */
import { lstatSync } from 'node:fs';
import net from 'node:net';
import type { Installation } from '../config/installation.ts';
import { codeOf, UserError } from '../errors.ts';
import { onLines, sendLine } from '../streams/lines.ts';
import { quote } from '../text/quote.ts';
import { VERSION } from '../version.ts';
import type { ControlRequest, ResultOf, Updates } from './schema.ts';
import { MAX_LINE_BYTES, versionMismatch, wrap, type Actor, type Reply } from './wire.ts';

export type { Updates };

export class NotRunning extends UserError {}

export interface Connection {
  /** Any number can be in progress at once. */
  ask<R extends ControlRequest>(request: R, updates?: Updates): Promise<ResultOf<R['type']>>;
  closed: Promise<void>;
  close(): void;
}

interface OpenRequest {
  updates?: Updates;
  resolve(result: never): void;
  reject(error: Error): void;
}

/** How to name this installation on a command line. */
export const commandFor = ({ isDefault, home }: Installation, program = 'cooper'): string =>
  isDefault ? program : `${program} --config ${quote(home)}`;

/** A folder under /tmp could be someone else's, and keys are sent through the socket in it. */
export function checkRunDir({ runDir }: Installation): void {
  const stats = lstatSync(runDir);
  if (!stats.isDirectory() || stats.uid !== process.getuid!())
    throw new UserError(`${runDir} is not a folder of yours. Remove it, or run Cooper as its owner.`);
}

function openSocket(installation: Installation): Promise<net.Socket> {
  return new Promise<net.Socket>((resolve, reject) => {
    checkRunDir(installation);
    const socket: net.Socket = net.connect(installation.controlSocket, () => resolve(socket)).on('error', reject);
  }).catch((error: unknown) => {
    if (!['ENOENT', 'ECONNREFUSED', 'ENOTSOCK'].includes(codeOf(error) ?? '')) throw error;
    throw new NotRunning(
      `Cooper is not running. Start it in another terminal with \`${commandFor(installation)} up\`.`,
    );
  });
}

export async function connect(installation: Installation, by: Actor = 'cli'): Promise<Connection> {
  const socket = await openSocket(installation);
  const program = commandFor(installation);
  const open = new Map<number, OpenRequest>();
  let lastId = 0;
  const stopped = (): Error =>
    new NotRunning(`Cooper stopped before it replied. Start it again with \`${program} up\`.`);

  const receive = (reply: Reply): void => {
    // Version 0.1 replies with no id, and refuses every envelope.
    const id = reply.id ?? open.keys().next().value ?? 0;
    const request = open.get(id);
    if ('update' in reply) return request?.updates?.[reply.update]?.(reply.value as never);
    if ('result' in reply) request?.resolve(reply.result as never);
    else if ('error' in reply) {
      const { error, code } =
        reply.id === undefined ? { error: versionMismatch('0.1', VERSION, program), code: 'VERSION' } : reply;
      request?.reject(Object.assign(new UserError(error), { code }));
    } else return;
    open.delete(id);
  };
  onLines(socket, MAX_LINE_BYTES, (reply) => receive(reply as Reply));
  socket.on('close', () => open.forEach(({ reject }) => reject(stopped())));

  return {
    closed: new Promise((resolve) => socket.on('close', () => resolve())),
    close: () => socket.destroy(),
    ask: (request, updates) =>
      new Promise((resolve, reject) => {
        if (socket.destroyed) return reject(stopped());
        open.set(++lastId, { updates, resolve, reject });
        sendLine(socket, wrap(lastId, by, request));
      }),
  };
}

/** One request, on a connection of its own. */
export async function ask<R extends ControlRequest>(
  installation: Installation,
  request: R,
  updates?: Updates,
): Promise<ResultOf<R['type']>> {
  const connection = await connect(installation);
  try {
    return await connection.ask(request, updates);
  } finally {
    connection.close();
  }
}

/** For `.catch`: undefined when no supervisor runs. */
export function unlessNotRunning(error: unknown): undefined {
  if (!(error instanceof NotRunning)) throw error;
  return undefined;
}
