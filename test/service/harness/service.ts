/** An installation in a scratch folder: the built `cooper` and its real proxy, on the in-memory runtime. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, inject, onTestFinished } from 'vitest';
import { stringify } from 'yaml';
import { auditFile } from '../../../src/audit/entry.ts';
import { locateInstallation } from '../../../src/config/installation.ts';
import { ask } from '../../../src/control/client.ts';
import { until } from '../../harness/lab.ts';
import { shell } from '../../harness/repositories.ts';
import { MemoryRuntime } from './memory-runtime.ts';
import { serveRuntime } from './runtime-server.ts';

export const eventually = (probe, what) => until(probe, what, 20_000);

/** As an editor saves: to a new file, which is then renamed. */
export function save(path, content) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(`${path}.new`, content);
  renameSync(`${path}.new`, path);
  return path;
}

/** The folder in macOS's TMPDIR is too long for a socket's path. */
export const shortScratchFolder = () => realpathSync(mkdtempSync('/tmp/cooper-'));

export class Service {
  root = shortScratchFolder();
  home = join(this.root, 'home');
  workspace = join(this.root, 'project');
  installation = locateInstallation(join(this.home, '.cooper-test'));
  runtime = new MemoryRuntime(this.root);
  config = { runtime: 'bubblewrap', browser_support: false, ai_tools: [{ name: 'claude', enabled: false }] };
  env = {
    PATH: process.env.PATH,
    HOME: this.home,
    COOPER_HOME: this.installation.home,
    // Without this, `down` and `cleanup` would find the machine's own engine.
    DOCKER_HOST: `unix://${this.root}/no-engine.sock`,
    GIT_CONFIG_NOSYSTEM: '1',
    AWS_EC2_METADATA_DISABLED: 'true',
  };
  #children = new Set();

  constructor(config = {}) {
    mkdirSync(this.workspace);
    save(join(this.home, '.gitconfig'), '[user]\nname = Test User\nemail = user@example.com\n');
    this.configure(config);
  }

  /** One that is closed when the current test ends. */
  static forTest(config) {
    const service = new Service(config);
    onTestFinished(() => service.close());
    return service;
  }

  configure(change) {
    save(this.installation.configFile, JSON.stringify(Object.assign(this.config, change)));
  }

  /** Runs bash on the host, in the workspace. */
  shell(script) {
    return shell(this.workspace, script, { env: this.env });
  }

  async trust(project) {
    save(join(this.workspace, 'cooper.yaml'), stringify(project));
    await this.succeed('trust', '--yes');
  }

  /** A `cooper` process. `output` grows as it prints, and `done` gives `{code, stdout, stderr}`. */
  start(...args) {
    const stdio = ['ignore', 'pipe', 'pipe', 'ipc'];
    const child = spawn(process.execPath, [inject('program'), ...args], { cwd: this.workspace, env: this.env, stdio });
    serveRuntime(child, this.runtime);
    const printed = { stdout: '', stderr: '' };
    child.output = '';
    for (const name of ['stdout', 'stderr'])
      child[name].setEncoding('utf8').on('data', (text) => ((printed[name] += text), (child.output += text)));
    this.#children.add(child);
    child.done = once(child, 'close').then(([code]) => (this.#children.delete(child), { code, ...printed }));
    return child;
  }

  run(...args) {
    return this.start(...args).done;
  }

  /** The command's output, provided that it succeeds. */
  async succeed(...args) {
    const { code, stdout, stderr } = await this.run(...args);
    expect(code, stderr).toBe(0);
    return stdout;
  }

  async up() {
    const child = (this.supervisor = this.start('up', '--headless'));
    await eventually(
      () => child.exitCode !== null || /\bready\b/.test(child.output),
      () => `up: ${child.output}`,
    );
    expect(child.exitCode, child.output).toBeNull();
    return this;
  }

  async crash() {
    this.supervisor.kill('SIGKILL');
    await this.supervisor.done;
  }

  ask(type, fields = {}) {
    return ask(this.installation, { type, ...fields });
  }

  /** What `cooper cli shell` asks for. The result has `memory`, which is the runtime's barrel. */
  async open({ workspace = this.workspace, task } = {}) {
    const opened = await this.ask('open', { place: { workspace, tool: 'shell', task }, env: {} });
    return { ...opened, memory: this.runtime.history.findLast(({ spec }) => spec.name === opened.barrel) };
  }

  async barrel(place) {
    return (await this.open(place)).memory;
  }

  async barrelNames() {
    return (await this.ask('status')).barrels.map(({ name }) => name);
  }

  held(url) {
    return eventually(async () => (await this.ask('pending')).find((one) => one.url === url), `a hold of ${url}`);
  }

  audit() {
    const file = auditFile(this.installation.home);
    const lines = existsSync(file) ? readFileSync(file, 'utf8').split('\n').slice(0, -1) : [];
    return lines.map((line) => JSON.parse(line));
  }

  logged(url) {
    return eventually(() => this.audit().findLast((entry) => entry.url === url), `a log entry for ${url}`);
  }

  async alerts() {
    await this.ask('flush');
    return this.audit()
      .filter(({ event }) => event === 'alert')
      .map(({ url }) => url);
  }

  alerted(pattern) {
    return eventually(
      async () => (await this.alerts()).find((text) => pattern.test(text)),
      () => `an alert with ${pattern}: ${this.supervisor.output}`,
    );
  }

  async close() {
    await Promise.all([...this.#children].map((child) => (child.kill('SIGKILL'), child.done)));
    await Promise.all(this.runtime.barrels.map((barrel) => barrel.end()));
    rmSync(this.root, { recursive: true, force: true, maxRetries: 3 });
  }
}
