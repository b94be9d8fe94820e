/** The other end of the control socket. Every command waits for this file, so it loads no library. */
import { lstatSync } from 'node:fs';
import net from 'node:net';
import type { Installation } from '../config/installation.ts';
import { codeOf, UserError } from '../errors.ts';
import { onLines, sendLine } from '../streams/lines.ts';
import { quote } from '../text/quote.ts';
import type { HelperAddress } from '../runtime/runtime.ts';
import type { ControlReply, ControlRequest, Results } from './schema.ts';

export class NotRunning extends UserError {}

export interface Updates {
  progress?(text: string): void;
  note?(text: string): void;
  /** The barrel that the answer will name, unless it proves to be out of date. */
  likely?(helperAddress: HelperAddress): void;
}

export interface Conversation {
  /** One at a time. */
  ask<R extends ControlRequest>(request: R, updates?: Updates): Promise<Results[R['type']]>;
  closed: Promise<void>;
  close(): void;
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

export async function converse(installation: Installation): Promise<Conversation> {
  const socket = await new Promise<net.Socket>((resolve, reject) => {
    checkRunDir(installation);
    const opening: net.Socket = net.connect(installation.controlSocket, () => resolve(opening)).on('error', reject);
  }).catch((error: unknown) => {
    if (!['ENOENT', 'ECONNREFUSED'].includes(codeOf(error) ?? '')) throw error;
    throw new NotRunning(
      `Cooper is not running. Start it in another terminal with \`${commandFor(installation)} up\`.`,
    );
  });
  let receive: (reply: ControlReply) => void = () => {};
  const closed = new Promise<void>((resolve) => socket.on('close', () => resolve()));
  onLines(socket, 400 * 1024 * 1024, (reply) => receive(reply as ControlReply));
  return {
    closed,
    close: () => socket.destroy(),
    ask: (request, updates) =>
      new Promise((resolve, reject) => {
        void closed.then(() =>
          reject(
            new NotRunning(
              `Cooper stopped before it answered. Start it again with \`${commandFor(installation)} up\`.`,
            ),
          ),
        );
        receive = (reply) => {
          if ('progress' in reply) updates?.progress?.(reply.progress);
          else if ('note' in reply) updates?.note?.(reply.note);
          else if ('likely' in reply) updates?.likely?.(reply.likely);
          else if ('error' in reply) reject(new UserError(reply.error));
          else resolve(reply.result as never);
        };
        sendLine(socket, request);
      }),
  };
}

export async function ask<R extends ControlRequest>(
  installation: Installation,
  request: R,
  updates?: Updates,
): Promise<Results[R['type']]> {
  const conversation = await converse(installation);
  try {
    return await conversation.ask(request, updates);
  } finally {
    conversation.close();
  }
}

/** For `.catch`: undefined when no `up` runs. */
export function unlessNotRunning(error: unknown): undefined {
  if (!(error instanceof NotRunning)) throw error;
  return undefined;
}
