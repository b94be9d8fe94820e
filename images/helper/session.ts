import type net from 'node:net';
import type { Readable } from 'node:stream';
import { GENERATED_DIR } from '../../src/protocol/barrel-paths.ts';
import type { FollowUp, ScreenState, SubmitOutcome } from '../../src/protocol/helper.ts';
import {
  FRAME,
  MAX_SCREEN,
  readJson,
  sendFrame,
  type Exit,
  type Start,
  type TerminalSize,
} from '../../src/protocol/session.ts';
import type { Process } from './process.ts';
import { ScreenWatch } from './screen-watch.ts';
import type { Screen } from './screen.ts';
import { submitText } from './submit.ts';

export interface SessionSummary {
  id: string;
  label: string;
  attached?: string;
  exitCode?: number;
  screen: ScreenState | null;
}

const KILL_AFTER_MS = 5000;

/** No flag, model or subcommand has a space in it. A custom tool runs through a script, which has. */
const hasPrompt = ({ detached = false, argv = [] }: Start): boolean =>
  detached && argv[0] !== 'bash' && argv.some((word) => /\s/.test(word));

/** One command, and the one terminal at a time that may be attached to it. */
export class Session {
  readonly #screen?: Screen;
  readonly #watch?: ScreenWatch;
  #submitting: Promise<unknown> = Promise.resolve();
  #viewer?: { socket: net.Socket; name: string };
  #survives: boolean;
  #exitCode?: number;
  #needsRedraw = false;
  #inForeground = true;
  /** Why output is paused: a slow viewer, a slow screen, or a redraw for a viewer that has just attached. */
  readonly #pauseReasons = new Set<string>();

  constructor(
    readonly id: string,
    private readonly start: Start,
    private readonly process: Process,
    private readonly onChange: (finished: boolean) => void,
  ) {
    this.#survives = start.survives === true;
    if (start.terminal) {
      // A separate bundle, loaded only when a command has a terminal.
      const { Screen } = module.require(`${GENERATED_DIR}/screen.cjs`) as typeof import('./screen.ts');
      this.#screen = new Screen(start.terminal, (reply) =>
        this.#viewer ? sendFrame(this.#viewer.socket, FRAME.reply, Buffer.from(reply)) : process.stdin.write(reply),
      );
      this.#watch = new ScreenWatch(this.#screen, () => this.onChange(false), hasPrompt(start));
    }
    this.#forward(process.stdout, FRAME.stdout);
    this.#forward(process.stderr, FRAME.stderr);
    if (process.job) {
      process.job.onStop = () => {
        this.#inForeground = false;
        if (this.#viewer) sendFrame(this.#viewer.socket, FRAME.stopped);
      };
    }
    void process.exited.then((code) => {
      this.#exitCode = code;
      this.#watch?.close();
      if (this.#viewer) this.#finish();
      else this.onChange(!this.#survives);
    });
  }

  get canAttach(): boolean {
    return this.#screen !== undefined;
  }

  summary(): SessionSummary {
    return {
      id: this.id,
      label: (this.start.label ?? '').slice(0, 200),
      attached: this.#viewer?.name,
      exitCode: this.#exitCode,
      screen: this.#watch?.state ?? null,
    };
  }

  /** Reads the helper's own copy of the screen, so the command notices nothing. */
  screenLines(): string[] | undefined {
    const lines = this.#screen?.lines().slice(-MAX_SCREEN.rows);
    return lines?.map((line) => line.slice(0, MAX_SCREEN.columns));
  }

  /** One at a time, or two texts would be sent as one. */
  submit(followUp: FollowUp): Promise<SubmitOutcome> {
    const run = async (): Promise<SubmitOutcome> => {
      if (this.#exitCode !== undefined) return 'ended';
      if (!this.#inForeground) return 'stopped';
      return this.#screen ? submitText(this.#screen, (keys) => this.#type(Buffer.from(keys)), followUp) : 'no-input';
    };
    const outcome = this.#submitting.then(run);
    this.#submitting = Promise.allSettled([outcome]);
    return outcome;
  }

  async attach(socket: net.Socket, { terminal, viewer = 'a pipe' }: Start): Promise<void> {
    if (this.#viewer) this.detach(this.#viewer.socket);
    if (this.#needsRedraw && this.#screen) {
      this.#pause('redraw');
      if (terminal) this.#resize(terminal);
      sendFrame(socket, FRAME.stdout, Buffer.from(await this.#screen.serialize(terminal !== undefined)));
    }
    this.#needsRedraw = true;
    this.#viewer = { socket, name: viewer.slice(0, 200) };
    this.#resume('redraw');
    this.#continue(true);
    if (this.#exitCode === undefined) this.onChange(false);
    else this.#finish();
  }

  /** Disconnects the viewer, and leaves the command running. */
  detach(socket: net.Socket): void {
    this.#survives = this.#needsRedraw = true;
    this.#end(socket, { session: this.id });
    this.onChange(false);
  }

  onDisconnect(socket: net.Socket): void {
    if (this.#viewer?.socket !== socket) return;
    this.#viewer = undefined;
    this.#resume('viewer');
    this.onChange(false);
    if (!this.#survives) void this.hangUp();
  }

  async hangUp(): Promise<void> {
    if (this.#exitCode !== undefined) return;
    const end = (name: NodeJS.Signals): void => {
      this.process.signal(name);
      if (this.#screen) this.#continue(true);
      else this.process.signal('SIGCONT');
    };
    end('SIGHUP');
    if (!this.#screen) this.process.stdin.end();
    const timer = setTimeout(() => end('SIGKILL'), KILL_AFTER_MS);
    await this.process.exited;
    clearTimeout(timer);
  }

  receive(socket: net.Socket, type: number, payload: Buffer): void {
    if (this.#viewer?.socket !== socket) return;
    if (type === FRAME.stdin)
      this.#type(payload, (error) => error || sendFrame(socket, FRAME.taken, { bytes: payload.length }));
    else if (type === FRAME.eof && !this.#screen) this.process.stdin.end();
    else if (type === FRAME.signal) this.process.signal(readJson<{ name: NodeJS.Signals }>(payload).name);
    else if (type === FRAME.resize) this.#resize(readJson<TerminalSize>(payload));
    else if (type === FRAME.resume) this.#continue(readJson<{ foreground: boolean }>(payload).foreground);
    else if (type === FRAME.detach && this.#screen) this.detach(socket);
    else if (type === FRAME.repaint && this.#screen) void this.#repaint(socket, this.#screen);
  }

  async #repaint(socket: net.Socket, screen: Screen): Promise<void> {
    this.#pause('repaint');
    sendFrame(socket, FRAME.repaint, Buffer.from(await screen.visible()));
    this.#resume('repaint');
  }

  #type(keys: Buffer, done?: (error?: Error | null) => void): void {
    this.process.stdin.write(keys, done);
    this.#watch?.onInput(keys);
  }

  /** As `fg` or `bg`, for a command that has been stopped. */
  #continue(foreground: boolean): void {
    if (this.#inForeground) return;
    this.#inForeground = foreground;
    this.process.job?.resume(foreground);
  }

  #forward(output: Readable, type: number): void {
    output.on('data', (chunk: Buffer) => {
      if (this.#screen?.write(chunk, () => this.#resume('screen')) === false) this.#pause('screen');
      this.#watch?.onOutput();
      const socket = this.#viewer?.socket;
      if (!socket || sendFrame(socket, type, chunk) || this.#pauseReasons.has('viewer')) return;
      this.#pause('viewer');
      socket.once('drain', () => this.#resume('viewer'));
    });
  }

  #pause(reason: string): void {
    this.#pauseReasons.add(reason);
    this.process.stdout.pause();
    this.process.stderr.pause();
  }

  #resume(reason: string): void {
    if (!this.#pauseReasons.delete(reason) || this.#pauseReasons.size > 0) return;
    this.process.stdout.resume();
    this.process.stderr.resume();
  }

  #resize(size: TerminalSize): void {
    this.#screen?.resize(size);
    this.process.resize(size);
  }

  #finish(): void {
    this.#end(this.#viewer!.socket, { code: this.#exitCode });
    this.onChange(true);
  }

  #end(socket: net.Socket, exit: Exit): void {
    sendFrame(socket, FRAME.exit, exit);
    socket.end();
    this.#viewer = undefined;
    this.#resume('viewer');
  }
}
