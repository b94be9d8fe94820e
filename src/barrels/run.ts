import type { Readable, Writable } from 'node:stream';
import { UserError } from '../errors.ts';
import { printable } from '../text/printable.ts';
import { FRAME, onFrames, readJson, sendFrame, STDIN_WINDOW, type Exit, type Start } from '../protocol/session.ts';
import { connectToBarrel } from '../runtime/connect.ts';
import type { HelperAddress } from '../runtime/runtime.ts';

export interface Streams {
  stdin?: Readable;
  /** Neither is ended. */
  stdout?: Writable;
  stderr?: Writable;
  /** Disconnects, which ends the command unless it `survives`. */
  signal?: AbortSignal;
  /** The command, on a terminal, has been stopped, and waits for a `resume` frame. */
  onStop?: () => void;
  /** Gets the frames of any other type. */
  onFrame?: (type: number, payload: Buffer) => void;
}

export interface Command {
  send(type: number, payload?: object): void;
  ended: Promise<Exit>;
}

/** Runs a command in a barrel, or attaches to one. Neither direction goes faster than its reader. */
export async function runInBarrel(
  helperAddress: HelperAddress,
  start: Start,
  { stdin, stdout, stderr, signal, onStop, onFrame }: Streams,
): Promise<Command> {
  signal?.throwIfAborted();
  const stream = await connectToBarrel(helperAddress);
  const interrupt = (): void => void stream.destroy();
  const send = (type: number, payload?: object): void => void sendFrame(stream, type, payload);
  let unacknowledged = 0;
  const onInput = (chunk: Buffer): void => {
    for (let at = 0; at < chunk.length; at += STDIN_WINDOW) send(FRAME.stdin, chunk.subarray(at, at + STDIN_WINDOW));
    if ((unacknowledged += chunk.length) >= STDIN_WINDOW) stdin?.pause();
  };
  const onInputEnd = (): void => send(FRAME.eof);
  const write = (to: Writable | undefined, bytes: Buffer): void => {
    if (!to || to.destroyed || to.write(bytes) || stream.isPaused()) return;
    const resume = (): void => void (to.off('drain', resume).off('close', resume), stream.resume());
    stream.pause();
    to.on('drain', resume).on('close', resume);
  };

  const ended = new Promise<Exit>((resolve, reject) => {
    onFrames(stream, (type, payload) => {
      if (type === FRAME.stdout) write(stdout, payload);
      else if (type === FRAME.stderr) write(stderr, payload);
      else if (type === FRAME.taken && (unacknowledged -= readJson<{ bytes: number }>(payload).bytes) < STDIN_WINDOW)
        stdin?.resume();
      else if (type === FRAME.stopped) onStop?.();
      else if (type === FRAME.exit) {
        const { code, error, session } = readJson<Exit>(payload);
        if (error) reject(new UserError(printable(String(error))));
        else
          resolve({
            code: code === undefined ? undefined : Number(code) & 0xff,
            session: session && printable(String(session)),
          });
      } else onFrame?.(type, payload);
    });
    const lost = (): void =>
      reject(
        signal?.reason ??
          new UserError('The barrel stopped while the command ran. Run the command again to start it anew.'),
      );
    stream.on('error', lost).on('end', lost).on('close', lost);
    if (signal?.aborted) interrupt();
    else signal?.addEventListener('abort', interrupt);
  }).finally(() => {
    signal?.removeEventListener('abort', interrupt);
    stdin?.off('data', onInput).off('end', onInputEnd).pause();
    stream.destroy();
  });

  send(FRAME.start, start);
  if (stdin?.readable) stdin.on('data', onInput).on('end', onInputEnd).on('error', onInputEnd).resume();
  else onInputEnd();
  return { send, ended };
}
