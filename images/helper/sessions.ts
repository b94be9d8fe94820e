import type net from 'node:net';
import { HOME, GENERATED_DIR } from '../../src/protocol/barrel-paths.ts';
import { FRAME, onFrames, readJson, sendFrame, type Start } from '../../src/protocol/session.ts';
import { SETUP_FOLDER } from '../../src/protocol/setup.ts';
import { ignore } from '../../src/streams/splice.ts';
import { printable } from '../../src/text/printable.ts';
import { editLoginFiles } from './login-files.ts';
import { startProcess } from './process.ts';
import { overrideFiles, seedFiles } from './seed.ts';
import { Session, type SessionSummary } from './session.ts';
import { SetupCopy } from './setup/apply.ts';
import { installTerminfo } from './terminfo.ts';

const KEPT_FINISHED = 20;
const HANG_UP_MS = 1000;

/** The commands that run in this barrel. */
export class Sessions {
  readonly #all = new Set<Session>();
  readonly #setup = new SetupCopy({
    source: `${GENERATED_DIR}/${SETUP_FOLDER}`,
    home: HOME,
    loadMerge: () => (module.require(`${GENERATED_DIR}/merge.cjs`) as typeof import('./setup/merge.ts')).mergeSettings,
  });
  #lastId = 0;

  constructor(private readonly onChange: () => void) {}

  list(): SessionSummary[] {
    return [...this.#all].map((session) => session.summary());
  }

  withId(id: string): Session | undefined {
    return [...this.#all].find((session) => session.id === id);
  }

  serve(socket: net.Socket): void {
    let session: Promise<Session | void> | undefined;
    socket.on('error', ignore).on('close', () => void session?.then((found) => found?.onDisconnect(socket)));
    onFrames(socket, (type, payload) => {
      if (session) return void session.then((found) => found?.receive(socket, type, payload));
      session = this.#begin(socket, readJson<Start>(payload)).catch((error: Error) => {
        sendFrame(socket, FRAME.exit, { error: error.message });
        socket.end();
      });
    });
  }

  /** Gives agents a moment to save their state. */
  async hangUp(): Promise<void> {
    const ended = Promise.all([...this.#all].map((session) => session.hangUp()));
    await Promise.race([ended, new Promise((resolve) => setTimeout(resolve, HANG_UP_MS))]);
  }

  async #begin(socket: net.Socket, start: Start): Promise<Session> {
    const session = start.argv ? await this.#start(socket, start, start.argv) : this.#find(start.session);
    if (start.detached) session.detach(socket);
    else await session.attach(socket, start);
    return session;
  }

  async #start(socket: net.Socket, start: Start, argv: string[]): Promise<Session> {
    const PATH = `${GENERATED_DIR}/bin:${process.env.PATH}:${HOME}/.local/bin`;
    for (const note of start.setup ? this.#setup.apply(start.setup, PATH) : [])
      sendFrame(socket, FRAME.stderr, Buffer.from(`cooper: ${printable(note)}${start.terminal ? '\r' : ''}\n`));
    seedFiles(start.seed ?? {});
    overrideFiles(start.override ?? {});
    editLoginFiles(start.logins ?? []);
    // bubblewrap leaves the helper's own PWD behind, and OpenCode uses it as its working folder.
    const env = {
      ...process.env,
      COOPER_SESSIONS_FD: undefined,
      ...start.env,
      ...installTerminfo(start.terminfo),
      PATH,
      PWD: start.cwd,
    };
    const running = await startProcess({ argv, env, cwd: start.cwd, terminal: start.terminal }).catch(
      (error: NodeJS.ErrnoException) => {
        throw new Error(
          error.code === 'ENOENT'
            ? `${error.path} is not installed in this barrel, or its folder is gone.`
            : error.message,
        );
      },
    );
    const session: Session = new Session(String(++this.#lastId), start, running, (ended) => {
      if (ended) this.#all.delete(session);
      const finished = [...this.#all].filter((other) => other.summary().exitCode !== undefined);
      for (const old of finished.slice(0, -KEPT_FINISHED)) this.#all.delete(old);
      this.onChange();
    });
    this.#all.add(session);
    return session;
  }

  #find(id: string | undefined): Session {
    const candidates = [...this.#all].filter((session) => session.canAttach && (!id || session.id === id));
    const session = candidates.findLast((one) => !one.summary().attached) ?? candidates.at(-1);
    if (!session)
      throw new Error('Nothing is detached in this barrel. Start an agent with `cooper cli TOOL --detach`.');
    return session;
  }
}
