/** A `Runtime` in the test's process, where its barrels outlive any supervisor. Any call can be made to fail or hang. */
import { join } from 'node:path';
import { until } from '../../harness/lab.ts';
import { MemoryBarrel } from './memory-barrel.ts';

const INFO = {
  name: 'bubblewrap',
  version: 'in memory',
  limits: 'none',
  architecture: 'x64',
  images: true,
  network: false,
  remote: false,
  user: { uid: process.getuid(), gid: process.getgid() },
  node: process.execPath,
  warnings: [],
};

export class MemoryRuntime {
  /** Every barrel that ever began to start, oldest first. */
  history = [];
  #faults = new Map();

  constructor(root) {
    this.root = root;
  }

  /** Those that have not ended. */
  get barrels() {
    return this.history.filter(({ hasEnded }) => !hasEnded);
  }

  /** Calls of `method` reject, until the returned function is called. */
  fail(method, message) {
    this.#faults.set(method, () => Promise.reject(new Error(message)));
    return () => this.#faults.delete(method);
  }

  /** Calls of `method` wait, until `release` or until their signal aborts. `reached` waits for the first. */
  hang(method) {
    const waiting = [];
    const wait = (signal) =>
      new Promise((resolve, reject) => {
        waiting.push(resolve);
        signal?.addEventListener('abort', () => reject(signal.reason));
        signal?.throwIfAborted();
      });
    this.#faults.set(method, wait);
    return {
      reached: () => until(() => waiting.length > 0, `a call of ${method}`, 20_000),
      release: () => (this.#faults.delete(method), waiting.forEach((resolve) => resolve())),
    };
  }

  async call(method, args) {
    if (method === 'describe') return { info: INFO, methods: Object.keys(this.#methods) };
    // A start meets its fault once the barrel exists, where there is more to undo.
    if (method !== 'startBarrel') await this.#faults.get(method)?.(args.at(-1)?.signal);
    return this.#methods[method](...args);
  }

  #methods = {
    prepareProxy: () => [],
    prepare: ({ tool }) => ({ id: tool, built: [] }),
    startBarrel: (spec, options) => this.#start(spec, options),
    adoptBarrels: () => this.barrels.map(({ running }) => running),
    whenEnded: (running) => this.#find(running)?.ended ?? '',
    isRunning: (running) => this.#find(running) !== undefined,
    generatedFilesChanged: () => {},
    redirectConnections: () => {},
    addLiveMounts: (running, mounts) => {
      if (!this.#find(running)) throw new Error('the barrel has ended');
      this.#find(running).liveMounts.push(...mounts);
    },
    stopBarrel: (running, { kill = false } = {}) => this.#find(running)?.end({ killed: kill }),
    removeData: () => {},
    usage: () => ({}),
    removeAll: async () => (await Promise.all(this.barrels.map((barrel) => barrel.end()))).length,
    removeSoftware: () => 0,
  };

  #find({ key }) {
    return this.barrels.find(({ spec }) => spec.key === key);
  }

  async #start(spec, { announce, signal }) {
    if (this.#find(spec)) throw new Error(`${spec.name} was started twice`);
    const barrel = new MemoryBarrel(spec, this.root, join(this.root, `barrel-${this.history.length}`));
    this.history.push(barrel);
    try {
      await announce(barrel.running);
      await this.#faults.get('startBarrel')?.(signal);
      signal.throwIfAborted();
      await barrel.boot();
      return barrel.running;
    } catch (error) {
      await barrel.end();
      throw error;
    }
  }
}
