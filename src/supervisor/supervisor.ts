/** `cooper up` without its screen: the start-up, the shut-down, and the control socket between them. */
import { rmSync } from 'node:fs';
import type { Server } from 'node:net';
import { join } from 'node:path';
import { hostClipboardProblem } from '../../bridge/clipboard/stage.ts';
import type { AuditEntry } from '../audit/entry.ts';
import { recentRequests } from '../audit/reader.ts';
import { RotatingLog } from '../audit/rotating.ts';
import { Audit } from '../audit/writer.ts';
import type { Installation } from '../config/installation.ts';
import { messageOf, UserError } from '../errors.ts';
import { removeTree } from '../files/untrusted.ts';
import { printableLines } from '../text/printable.ts';
import { quote } from '../text/quote.ts';
import { ignore } from '../streams/splice.ts';
import type { Selection } from '../runtime/select.ts';
import type { Store } from '../store/store.ts';
import { listTools } from '../tools/catalog.ts';
import { recordBuilt, softwareFor } from '../tools/software.ts';
import { buildOptions } from '../tools/upstream.ts';
import { VERSION } from '../version.ts';
import { adoptBarrels } from './fleet/adoption.ts';
import { notifyOfHeldRequests } from './requests/notifications.ts';
import { loadAuthority } from '../credentials/authority.ts';
import { commandFor } from '../control/client.ts';
import { controlHandler } from './control.ts';
import { claimControlSocket } from '../control/server.ts';
import { Stack } from './stack.ts';

export class Supervisor {
  /** Set once the proxy is about to start. */
  stack?: Stack;
  onEntries: (entries: AuditEntry[]) => void = ignore;
  /** Resolves when someone asks it to stop. */
  readonly quitting: Promise<void>;
  readonly #closing = new AbortController();
  readonly #log: RotatingLog;
  readonly #audit: Audit;
  #server?: Server;
  #started: Promise<unknown> = Promise.resolve();
  #stopAttention = ignore;

  constructor(
    readonly installation: Installation,
    readonly store: Store,
  ) {
    this.quitting = new Promise((resolve) => this.#closing.signal.addEventListener('abort', () => resolve()));
    this.#log = new RotatingLog(join(installation.home, 'logs', 'cooper.log'), { bytes: 2 * 1024 * 1024, files: 5 });
    this.#audit = new Audit(installation.home, {
      entries: (entries) => this.onEntries(entries),
      trouble: (text, overflowing) => {
        store.getState().warn('audit', text);
        if (overflowing && !store.getState().locked) void this.stack?.setLocked(true, 'policy').catch(ignore);
      },
    });
  }

  log = (text: string): void => {
    try {
      this.#log.append(`${new Date().toISOString()} ${printableLines(text.trimEnd())}\n`);
    } catch {
      this.#log.dropBacklog();
    }
  };

  /** Fails if another `up` runs. */
  async claim(): Promise<void> {
    this.#server = await claimControlSocket(this.installation, controlHandler(this));
  }

  start(selection: Selection): Promise<void> {
    const started = this.#start(selection);
    this.#started = started.catch(() => this.store.setState({ phase: 'failed' }));
    return started;
  }

  /** The stack, once it is ready. A command that comes during the start-up waits for it. */
  async ready(progress?: (text: string) => void): Promise<Stack> {
    const { store } = this;
    await new Promise<void>((resolve) => {
      const look = (): void => {
        const { phase, steps } = store.getState();
        if (phase === 'starting')
          return progress?.(`Cooper is starting: ${steps.at(-1)?.detail ?? steps.at(-1)?.label ?? ''}`);
        unsubscribe();
        resolve();
      };
      const unsubscribe = store.subscribe(look);
      look();
    });
    if (store.getState().phase !== 'ready') throw new UserError('Cooper is stopping. Start it again with `cooper up`.');
    return this.stack!;
  }

  get isQuitting(): boolean {
    return this.#closing.signal.aborted;
  }

  quit(): void {
    this.#closing.abort();
  }

  async stop(): Promise<void> {
    const { store, installation } = this;
    this.quit();
    await this.#started;
    store.setState({ phase: 'stopping', steps: [] });
    this.#stopAttention();
    const { stack } = this;
    try {
      if (!stack) return;
      stack.settings.close();
      stack.routes.close();
      stack.clipboard.clear();
      stack.traffic.requests.decideAll({ allow: false, reason: 'shutdown', by: 'policy' });
      await this.#step('Stopping barrels', () => stack.fleet.close());
      await this.#step('Stopping the proxy', () => stack.link.stop());
      await this.#step('Cleaning up', async () => {
        await stack.runtime.removeAll();
        await removeTree(join(installation.home, 'tmp'));
      });
    } finally {
      this.#server?.close();
      if (this.#server && !installation.runDir.startsWith(installation.home))
        rmSync(installation.runDir, { recursive: true, force: true });
    }
  }

  async #start({ runtime, why }: Selection): Promise<void> {
    const { installation, store } = this;
    const { config, warn } = store.getState();
    const { signal } = this.#closing;
    const { name, version, limits } = runtime.info;
    store.setState({ runtime: { name, version, limits, why } });
    await this.#step(`Runtime: ${name} ${version} (${why})`, async () => {});
    const authority = await this.#step('Certificate authority', () => loadAuthority(installation));
    const agent =
      listTools(installation, config).find(({ kind, enabled }) => kind === 'agent' && enabled)?.name ?? 'shell';
    // After `npm start` there may be no `cooper` on the PATH.
    const program = process.env.npm_lifecycle_event === 'start' ? `node ${quote(process.argv[1]!)}` : undefined;
    const cliCommand = `${commandFor(installation, program)} cli ${agent}`;
    store.setState({
      about: {
        version: VERSION,
        node: process.version,
        configFolder: installation.home,
        caFingerprint: authority.fingerprint,
        cliCommand,
      },
    });

    if (runtime.info.images) {
      await this.#step('Images', async (progress) => {
        const options = { ...buildOptions(installation, config, progress), signal };
        await runtime.prepareProxy(options);
        // An agent's image is built by its first `cooper cli`, or by `cooper build`.
        const software = await softwareFor(installation, config, 'shell', runtime.info, {
          warn: (text) => warn('versions', text),
        });
        await runtime.prepare(software, options);
        await recordBuilt(installation, software);
      });
    }
    signal.throwIfAborted();
    const stack = (this.stack = new Stack({
      installation,
      store,
      runtime,
      authority,
      audit: this.#audit,
      closing: signal,
      log: this.log,
    }));
    await this.#step('History', async () => {
      const limits = { allowed: config.allowed_history_limit, denied: config.blocked_history_limit };
      stack.traffic.remember(await recentRequests(installation.home, limits), false);
      store.setState({ tasks: stack.tasks.list() });
    });
    await this.#step(
      'Barrels of an earlier run',
      async (progress) => {
        const adopted = await adoptBarrels(stack);
        if (adopted === 0) await removeTree(join(installation.home, 'tmp'));
        progress(adopted > 0 ? `adopted ${adopted}` : 'none');
      },
      true,
    );
    await this.#step('Proxy', () => stack.link.start());
    warn('clipboard', hostClipboardProblem());
    warn('runtime', runtime.info.warnings.join(' ') || undefined);
    this.#stopAttention = notifyOfHeldRequests(installation, store);
    store.setState({ phase: 'ready' });
    void stack.reportVersions();
  }

  async #step<T>(
    label: string,
    work: (progress: (text: string) => void) => Promise<T>,
    keepDetail = false,
  ): Promise<T> {
    const { setStep } = this.store.getState();
    let detail: string | undefined;
    setStep({ label, status: 'running' });
    try {
      const result = await work((text) => setStep({ label, status: 'running', detail: (detail = text) }));
      setStep({ label, status: 'done', detail: keepDetail ? detail : undefined });
      this.log(label);
      return result;
    } catch (error) {
      setStep({ label, status: 'failed', detail: messageOf(error) });
      this.log(`${label}: ${error instanceof UserError ? error.message : String((error as Error).stack)}`);
      throw error;
    }
  }
}
