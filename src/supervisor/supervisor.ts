/** The supervisor's life: it claims the control socket, starts, serves requests, and shuts down. It needs no terminal. */
import { EventEmitter, once } from 'node:events';
import { join } from 'node:path';
import { abortable } from '../async/abortable.ts';
import { throwAll } from '../async/all-or-throw.ts';
import type { AuditEntry } from '../audit/entry.ts';
import { RotatingLog } from '../audit/rotating.ts';
import { Audit } from '../audit/writer.ts';
import type { Installation } from '../config/installation.ts';
import { claimConfigFolder, removeRunDir } from '../config/owned.ts';
import type { RequestOf, Status } from '../control/schema.ts';
import {
  claimControlSocket,
  type Call,
  type ControlServer,
  type HandledType,
  type Handlers,
} from '../control/server.ts';
import { loadAuthority, type CertificateAuthority } from '../credentials/authority.ts';
import { messageOf, UserError } from '../errors.ts';
import type { Runtime } from '../runtime/runtime.ts';
import type { Selection } from '../runtime/select.ts';
import type { Store } from '../store/store.ts';
import { printableLines } from '../text/printable.ts';
import { describeInstallation } from './about.ts';
import { whenIdle } from './idle.ts';
import { prepareImages } from './images.ts';

/** What exists before the parts are wired. */
export interface Foundation {
  installation: Installation;
  store: Store;
  audit: Audit;
  runtime: Runtime;
  authority: CertificateAuthority;
  /** Aborts when the shut-down begins. */
  closing: AbortSignal;
  log(text: string): void;
}

/** A line of the start-up or shut-down screen, and its work. What that returns stays beside the line. */
export type StepWork = [label: string, work: (progress: (text: string) => void) => Promise<string | void> | void];

/** The wired parts, as far as the supervisor's life needs them. */
export interface Service {
  startSteps: StepWork[];
  onReady(): void;
  /** Each runs even if one before it failed. */
  stopSteps: StepWork[];
  handlers: Handlers<Exclude<HandledType, 'status' | 'down' | 'flush' | 'keep-running'>>;
  /** Reads the settings' files now, and resolves once they are in force. */
  refreshSettings(): Promise<unknown>;
  flushAuditLog(): Promise<void>;
  lockTraffic(): Promise<void>;
  decisions: Status['decisions'];
}

/** These take something away, and so wait for nothing. */
const URGENT: HandledType[] = ['lock', 'stop-barrel'];

/** A command that would have started a supervisor starts the next one. */
class EndedIdle extends UserError {
  readonly code = 'ENDED_IDLE';
}

export class Supervisor extends EventEmitter<{ entries: [AuditEntry[]] }> {
  /** Resolves when someone asks it to stop. */
  readonly quitting: Promise<unknown>;
  readonly #closing = new AbortController();
  readonly #log: RotatingLog;
  #server?: ControlServer;
  #service?: Service;
  #keepRunning?: () => void;
  #endedIdle = false;
  #started: Promise<unknown> = Promise.resolve();

  constructor(
    readonly installation: Installation,
    readonly store: Store,
    private readonly wire: (foundation: Foundation) => Service,
  ) {
    super();
    this.quitting = once(this.#closing.signal, 'abort');
    this.#log = new RotatingLog(join(installation.home, 'logs', 'cooper.log'), { bytes: 2 * 1024 * 1024, files: 5 });
  }

  readonly log = (text: string): void => {
    try {
      this.#log.append(`${new Date().toISOString()} ${printableLines(text.trimEnd())}\n`);
    } catch {
      // This log is only for diagnosis. The audit log, on the same disk, raises the warning.
      this.#log.dropBacklog();
    }
  };

  /** Fails if another supervisor runs, or the config folder is not Cooper's to use. */
  async claim(): Promise<void> {
    claimConfigFolder(this.installation);
    this.#server = await claimControlSocket(this.installation, this.store, (...args) => this.#dispatch(...args));
  }

  start(selection: Selection): Promise<void> {
    const started = this.#start(selection);
    this.#started = started.catch(() => this.store.setState({ phase: 'failed' }));
    return started;
  }

  get isQuitting(): boolean {
    return this.#closing.signal.aborted;
  }

  /** Interrupts all that is in progress. The owner then calls `stop`. */
  quit(): void {
    this.#closing.abort(new UserError('Cooper is stopping. Start it again with `cooper up`.'));
  }

  quitWhenIdle(): void {
    this.#keepRunning = whenIdle(this.store, () => {
      this.log('Nothing has used Cooper for a long time, so it stops.');
      this.#endedIdle = true;
      this.quit();
    });
  }

  async stop(): Promise<void> {
    const { store, installation } = this;
    this.quit();
    await this.#started;
    store.setState({ phase: 'stopping', steps: [] });
    const failures: unknown[] = [];
    for (const step of this.#service?.stopSteps ?? []) await this.#step(step).catch((error) => failures.push(error));
    this.#server?.close();
    // After a failure, `down` needs the records in it. Inside the config folder it can stay.
    if (this.#server && failures.length === 0 && !installation.runDir.startsWith(installation.home))
      removeRunDir(installation);
    throwAll(failures);
  }

  async #start({ runtime, why }: Selection): Promise<void> {
    const { installation, store, log } = this;
    const { signal } = this.#closing;
    const { name, version, limits } = runtime.info;
    store.setState({ runtime: { name, version, limits, why } });
    await this.#step([`Runtime: ${name} ${version} (${why})`, () => {}]);
    let authority!: CertificateAuthority;
    await this.#step(['Certificate authority', async () => void (authority = await loadAuthority(installation))]);
    store.setState({ about: describeInstallation(installation, store.getState().config, authority) });
    if (runtime.info.images)
      await this.#step([
        'Images',
        (progress) => abortable(prepareImages(installation, store, runtime, { progress, signal }), signal),
      ]);
    signal.throwIfAborted();
    const audit = this.#openAudit();
    this.#service = this.wire({ installation, store, audit, runtime, authority, closing: signal, log });
    for (const step of this.#service.startSteps) await this.#step(step);
    this.#service.onReady();
    store.setState({ phase: 'ready' });
  }

  #openAudit(): Audit {
    const { store } = this;
    return new Audit(this.installation.home, {
      entries: (entries) => void this.emit('entries', entries),
      trouble: (text, overflowing) => {
        store.getState().warn('audit', text);
        // On a full disk the lock holds though it cannot be stored.
        if (overflowing && !store.getState().locked)
          this.#service?.lockTraffic().catch((error: unknown) => store.getState().warn('lock', messageOf(error)));
      },
    });
  }

  async #dispatch(request: RequestOf<HandledType>, call: Call): Promise<unknown> {
    if (request.type === 'down') return this.quit();
    if (this.#endedIdle && request.type !== 'status')
      throw new EndedIdle('Cooper is stopping, since nothing used it. Start it again with `cooper up`.');
    if (request.type === 'keep-running') return this.#keepRunning?.();
    if (request.type === 'flush') return this.#service?.flushAuditLog();
    // So that a script can edit the file and rely on it at once. A panel's key does not wait for that.
    if (call.by === 'cli' && !URGENT.includes(request.type) && !this.isQuitting) await this.#service?.refreshSettings();
    if (request.type === 'status') return this.#status();
    await this.#whenStarted(call.progress);
    // What a barrel left in the workspace is reported to its command even as Cooper stops.
    if (!this.#service || (this.store.getState().phase !== 'ready' && request.type !== 'finish'))
      throw new UserError('Cooper is stopping. Start it again with `cooper up`.');
    return this.#service.handlers[request.type](request as never, call);
  }

  /** A request that comes during the start-up waits for it. */
  #whenStarted(progress: (text: string) => void): Promise<void> {
    return new Promise((resolve) => {
      const check = (): void => {
        const { phase, steps } = this.store.getState();
        if (phase === 'starting')
          return progress(`Cooper is starting: ${steps.at(-1)?.detail ?? steps.at(-1)?.label ?? ''}`);
        unsubscribe();
        resolve();
      };
      const unsubscribe = this.store.subscribe(check);
      check();
    });
  }

  #status(): Status {
    const { phase, proxy, runtime, locked, pending, barrels, grants, warnings } = this.store.getState();
    return {
      ready: phase === 'ready' && proxy === 'running',
      pid: process.pid,
      runtime: runtime?.name ?? null,
      why: runtime?.why ?? null,
      limits: runtime?.limits ?? null,
      locked,
      pending: pending.length,
      barrels: barrels.filter(({ reviews }) => !reviews),
      grants,
      warnings: Object.values(warnings),
      decisions: this.#service?.decisions ?? { allowed: 0, denied: 0 },
    };
  }

  async #step([label, work]: StepWork): Promise<void> {
    const { setStep } = this.store.getState();
    setStep({ label, status: 'running' });
    try {
      const result = await work((detail) => setStep({ label, status: 'running', detail }));
      setStep({ label, status: 'done', detail: result ?? undefined });
      this.log(label);
    } catch (error) {
      setStep({ label, status: 'failed', detail: messageOf(error) });
      this.log(`${label}: ${error instanceof UserError ? error.message : String((error as Error).stack)}`);
      throw error;
    }
  }
}
