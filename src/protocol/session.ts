/** Between `cooper cli` and a barrel's helper: one command's input, output, signals and exit code on one stream. */
import type { Readable, Writable } from 'node:stream';
import type { LoginEdit } from './login.ts';

export const FRAME = {
  start: 1,
  stdin: 2,
  eof: 3,
  signal: 4,
  resize: 5,
  stdout: 6,
  stderr: 7,
  taken: 8,
  exit: 9,
  detach: 10,
  stopped: 11,
  resume: 12,
  /** What the helper's own terminal replies to a query. The viewer sends it back while its terminal shows Monitor. */
  reply: 30,
  /** From the viewer, a request. From the helper, the visible screen as of all the output before this frame. */
  repaint: 31,
} as const;

export interface TerminalSize {
  rows: number;
  columns: number;
}

/** The most of a screen that a preview holds: its last rows, and the start of each. */
export const MAX_SCREEN = { rows: 200, columns: 500 };

export const TERMINAL_NAME = /^\w[\w.+-]{0,63}$/;

export interface Start {
  /** Absent to attach to a command that runs already: the one named by `session`, or the newest. */
  argv?: string[];
  session?: string;
  env?: Record<string, string>;
  cwd?: string;
  label?: string;
  /** JSON files below the home folder, with default values for the keys that they lack. */
  seed?: Record<string, object>;
  /** The same, with values that replace those that they have. */
  override?: Record<string, object>;
  /** Changes to the agent's login files, which hold placeholders. */
  logins?: LoginEdit[];
  /** The version of the user's set-up, which the helper copies into the home first. */
  setup?: string;
  terminal?: TerminalSize;
  /** The user's terminal type, and its compiled description in base64. */
  terminfo?: { name: string; entry: string };
  /** Names the user's terminal, for the panel. */
  viewer?: string;
  /** The command keeps running if the connection is lost. */
  survives?: boolean;
  detached?: boolean;
}

/** The last frame. `error` is Cooper's own failure; with no `code` either, the command is still running, detached. */
export interface Exit {
  code?: number;
  error?: string;
  session?: string;
}

/** The most input that may be unacknowledged by a `taken` frame, so that a signal never queues behind unread input. */
export const STDIN_WINDOW = 1024 * 1024;

const HEAD = 5;
const MAX_FRAME = 16 * 1024 * 1024;

export function sendFrame(stream: Writable, type: number, payload: Buffer | object = {}): boolean {
  const bytes = Buffer.isBuffer(payload) ? payload : Buffer.from(JSON.stringify(payload));
  const frame = Buffer.allocUnsafe(HEAD + bytes.length);
  frame[0] = type;
  frame.writeUInt32BE(bytes.length, 1);
  bytes.copy(frame, HEAD);
  return !stream.writable || stream.write(frame);
}

/** A frame that is too long, or that `receive` throws on, destroys the stream. */
export function onFrames(stream: Readable, receive: (type: number, payload: Buffer) => void): void {
  let rest: Buffer = Buffer.alloc(0);
  stream.on('data', (chunk: Buffer) => {
    rest = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk;
    try {
      while (rest.length >= HEAD) {
        const end = HEAD + rest.readUInt32BE(1);
        if (end > MAX_FRAME) throw new Error('the barrel sent something that is not a frame');
        if (rest.length < end) return;
        const frame = rest;
        rest = rest.subarray(end);
        receive(frame[0]!, frame.subarray(HEAD, end));
      }
    } catch (error) {
      stream.destroy(error as Error);
    }
  });
}

export const readJson = <T>(payload: Buffer): T => JSON.parse(payload.toString()) as T;
