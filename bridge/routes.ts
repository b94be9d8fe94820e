import { setMaxListeners } from 'node:events';
import type { Audit } from '../src/audit/writer.ts';
import type { RouteEntry } from '../src/config/entries.ts';
import { resolveConfigPath, type Installation } from '../src/config/installation.ts';
import type { BridgeRun } from '../src/store/host.ts';
import type { Store } from '../src/store/store.ts';
import { checkScript } from './script-check.ts';
import { runScript } from './script.ts';
import type { BridgeResponse, Caller } from './call.ts';

export const MAX_CALLS = { perBarrel: 4, total: 16 };

// The panel keeps hundreds of runs.
const SHOWN_CHARACTERS = 32 * 1024;

const tail = (text: string): string =>
  text.length > SHOWN_CHARACTERS ? `…${Buffer.from(text.slice(-SHOWN_CHARACTERS)).toString()}` : text;

/** Runs the script of a route. The script gets nothing from the request. */
export class Routes {
  readonly #running = new Set<BridgeRun>();
  readonly #closing = new AbortController();
  #lastId = 0;

  constructor(
    private readonly installation: Installation,
    private readonly store: Store,
    private readonly audit: Audit,
  ) {
    setMaxListeners(MAX_CALLS.total + 1, this.#closing.signal);
  }

  async call(caller: Caller, route: RouteEntry): Promise<BridgeResponse> {
    const script = resolveConfigPath(this.installation, route.script_path);
    const run: BridgeRun = {
      id: ++this.#lastId,
      barrel: caller.name,
      route: route.api_path,
      script,
      startedAt: Date.now(),
      status: 'running',
      stdout: '',
      stderr: '',
    };
    const own = [...this.#running].filter(({ barrel }) => barrel === caller.name);
    if (own.length >= MAX_CALLS.perBarrel || this.#running.size >= MAX_CALLS.total) {
      return this.#refuse(
        run,
        429,
        `Too many scripts are running: ${MAX_CALLS.perBarrel} a barrel, ${MAX_CALLS.total} in all. Try again later.`,
      );
    }
    const problem = checkScript(this.installation, route.script_path);
    if (problem) return this.#refuse(run, 403, problem);

    const { putBridgeRun, config } = this.store.getState();
    this.#running.add(run);
    putBridgeRun(run);
    // A task's .git is the barrel's to write, so git must not find it.
    const env = { ...process.env, PWD: caller.folder, ...(caller.untrustedGit && { GIT_DIR: '/dev/null' }) };
    const options = {
      cwd: caller.folder,
      env,
      timeoutMs: config.bridge_timeout_secs * 1000,
      signal: this.#closing.signal,
    };
    const result = runScript(script, options).finally(() => this.#running.delete(run));
    this.audit.event({
      event: 'bridge',
      barrel: run.barrel,
      url: run.route,
      reason: `started ${script}`,
      by: 'policy',
    });
    const { exitCode, stdout, stderr, timedOut } = await result;
    const durationMs = Date.now() - run.startedAt;
    const status = timedOut ? 'timed out' : 'finished';
    putBridgeRun({ ...run, status, exitCode, durationMs, stdout: tail(stdout), stderr: tail(stderr) });
    this.audit.event({
      event: 'bridge',
      barrel: run.barrel,
      url: run.route,
      reason: status,
      status: exitCode,
      ms: durationMs,
      by: 'policy',
    });
    return { status: 200, body: { exit_code: exitCode, stdout, stderr, duration_ms: durationMs } };
  }

  close(): void {
    this.#closing.abort();
  }

  #refuse(run: BridgeRun, status: number, error: string): BridgeResponse {
    this.store.getState().putBridgeRun({ ...run, status: 'refused', durationMs: 0, stderr: error });
    this.audit.event({
      event: 'bridge',
      barrel: run.barrel,
      url: run.route,
      decision: 'denied',
      reason: 'refused',
      error,
      by: 'policy',
    });
    return { status, body: { error } };
  }
}
