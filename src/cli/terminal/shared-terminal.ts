/** The user's terminal, shared by a command in a barrel and by Monitor, which one key puts over it. */
import { PassThrough, Writable } from 'node:stream';
import type { Command } from '../../barrels/run.ts';
import type { Installation } from '../../config/installation.ts';
import { messageOf } from '../../errors.ts';
import { FRAME, type TerminalSize } from '../../protocol/session.ts';
import { printable } from '../../text/printable.ts';
import { AgentScreen } from './agent-screen.ts';
import { Hotkeys } from './hotkeys.ts';
import { MonitorInput } from './monitor-input.ts';

const REPAINT_WAIT_MS = 3000;

interface Parts {
  installation: Installation;
  /** The character that is pressed with Ctrl. */
  monitorKey: string;
  size(): TerminalSize;
  /** Writes to the terminal. */
  output(bytes: Buffer): void;
  /** Absent where Ctrl-] is the command's. */
  detach?: () => void;
  /** The user has pressed a key. */
  onKey(): void;
}

const bytesOf = (text: string): Buffer => Buffer.from(text, 'latin1');

const writingTo = (take: (text: string) => void): Writable =>
  new Writable({ write: (chunk: Buffer, _encoding, done) => (take(chunk.toString('latin1')), done()) });

export class SharedTerminal {
  readonly screen: AgentScreen;
  /** Takes all that the user types. */
  readonly keys: Writable;
  readonly commandInput = new PassThrough();
  readonly commandOutput = writingTo((text) => this.screen.write(text));
  #command?: Command;
  /** Set while keys go to Monitor. */
  #monitor?: { input: MonitorInput; closing: AbortController };
  /** Set while the command's screen is covered, which lasts a little longer. */
  #covered?: Promise<void>;
  #onRepaint?: (visible: string) => void;

  constructor(private readonly parts: Parts) {
    this.screen = new AgentScreen((text) => text && parts.output(bytesOf(text)));
    const actions = new Map([[parts.monitorKey, () => this.#toggle()]]);
    if (parts.detach) actions.set(']', () => (this.#monitor?.closing.abort(), parts.detach!()));
    const hotkeys = new Hotkeys(actions, (text) => this.#route(text));
    this.keys = writingTo((text) => hotkeys.push(text)).on('finish', () => {
      this.#monitor?.closing.abort();
      this.commandInput.end();
    });
  }

  connect(command: Command): void {
    this.#command = command;
  }

  /** Takes the frames that concern it. */
  readonly onFrame = (type: number, payload: Buffer): void => {
    if (type === FRAME.reply && this.#covered) this.#send(payload.toString('latin1'));
    else if (type === FRAME.repaint) this.#onRepaint?.(payload.toString('latin1'));
  };

  /** Resolves once the command has the terminal. Monitor closes only when the user says, or their keys would go astray. */
  async whenUncovered(): Promise<void> {
    while (this.#covered) await this.#covered;
  }

  closeMonitor(): void {
    this.#monitor?.closing.abort();
  }

  #send(text: string): void {
    if (this.commandInput.writable) this.commandInput.write(bytesOf(text));
  }

  #route(text: string): void {
    if (this.#monitor) return this.#monitor.input.push(text);
    // Replies, and reports of the mouse and the focus, show no attention.
    if (!text.startsWith('\x1b') || /^.\[[\d;:]+u/.test(text)) this.parts.onKey();
    this.#send(text);
  }

  #toggle(): void {
    this.parts.onKey();
    if (this.#covered) return this.closeMonitor();
    this.#covered = this.#showMonitor().finally(() => (this.#covered = undefined));
  }

  async #showMonitor(): Promise<void> {
    const { installation, size } = this.parts;
    const keys = new PassThrough();
    const closing = new AbortController();
    let isShown = false;
    const input = new MonitorInput(size(), {
      key: (text) => isShown && keys.write(bytesOf(text)),
      reply: (text) => this.#send(text),
    });
    this.#monitor = { input, closing };
    this.screen.cover();
    this.screen.signal(input.probe);
    try {
      const [{ showMonitor }] = await Promise.all([import('../monitor.ts'), input.ready]);
      await showMonitor(installation, { keys, signal: closing.signal, onShown: () => (isShown = true) });
    } catch (error) {
      await input.ready;
      isShown = true;
      await this.#explain(messageOf(error), keys, closing.signal);
    }
    this.#monitor = undefined;
    await this.#uncover();
  }

  /** The screen is still Cooper's, so a failure can be read there without touching the command's. */
  #explain(problem: string, keys: PassThrough, closing: AbortSignal): Promise<unknown> {
    const text = `Monitor cannot be shown. ${printable(problem)}\r\n\r\nPress a key to go back.`;
    this.parts.output(Buffer.from(`\x1b[H\x1b[J${text}`));
    keys.read();
    return new Promise((resolve) => {
      keys.once('data', resolve).resume();
      closing.addEventListener('abort', resolve);
      if (closing.aborted) resolve(undefined);
    });
  }

  /** The helper's picture must be drawn as it arrives, before the output that follows it. */
  #uncover(): Promise<void> {
    return new Promise((resolve) => {
      const uncover = (visible?: string): void => {
        if (this.#onRepaint !== uncover) return;
        this.#onRepaint = undefined;
        this.screen.uncover(visible);
        resolve();
      };
      const giveUp = (): void => uncover();
      this.#onRepaint = uncover;
      if (!this.#command) return giveUp();
      this.#command.ended.then(giveUp, giveUp);
      setTimeout(giveUp, REPAINT_WAIT_MS).unref();
      this.#command.send(FRAME.repaint);
    });
  }
}
