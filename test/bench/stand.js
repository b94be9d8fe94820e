// What every group measures: Cooper as shipped, with its panel on a terminal, one barrel, and an origin.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { Cooper, docker, labAuthority, ORIGIN, quote, until } from './harness.js';

export const HOST = 'origin.bench.example.com';
export const FORWARDED_PORT = 7000;

const program = (name) => fileURLToPath(new URL(name, import.meta.url));
const pidOf = (container) => docker('inspect', '-f', '{{.State.Pid}}', container);
export const inNetworkOf = (pid) => ['nsenter', `--net=/proc/${pid}/ns/net`];

/** `VmRSS` now, or `VmHWM` at its highest. */
export const megabytesOf = (pid, field = 'VmRSS') =>
  Number(RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024;

export function cpuMilliseconds(pid) {
  const ofThread = (thread) => parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8')) / 1e6;
  return readdirSync(`/proc/${pid}/task`).reduce((sum, thread) => sum + ofThread(thread), 0);
}

export async function succeed(running) {
  const { code, stdout, stderr } = await running;
  if (code !== 0) throw new Error(`a command exited with ${code}: ${stderr}`);
  return stdout;
}

export class Stand {
  children = new Set();

  async open() {
    const { key, cert } = labAuthority().certificate('*.bench.example.com');
    const origin = this.own(spawn(process.execPath, [program('origin.js'), ORIGIN, key, cert]));
    this.ports = JSON.parse((await once(origin.stdout, 'data'))[0]);
    if (this.ports.https !== 443) console.error('Port 443 of the lab is taken. On another, uploads are slower.');
    const where = { host: '.bench.example.com', port: this.ports.https };
    this.rules = [
      { action: 'allow', ...where },
      { action: 'ask', ...where, path: '/held/**' },
    ];
    const config = {
      runtime: 'docker',
      browser_support: false,
      rules: this.rules,
      secrets: [{ env: 'BENCH_TOKEN', hosts: ['secret.bench.example.com'] }],
      port_forward_rules: [{ container_port: FORWARDED_PORT, host_port: this.ports.tcp }],
    };
    const cooper = (this.cooper = new Cooper(config, { env: { BENCH_TOKEN: `bench-${'0123456789'.repeat(5)}` } }));

    const up = `stty rows 36 cols 120; exec ${cooper.command.map(quote).join(' ')} up`;
    this.panel = this.own(spawn('script', ['-qec', up, '/dev/null'], { env: cooper.env, cwd: cooper.workspace }));
    this.screen = '';
    this.panel.stdout.on('data', (chunk) => (this.screen = (this.screen + chunk).slice(-100_000)));
    await until(
      () => this.screen.includes('No request is waiting'),
      () => `the panel: ${this.screen.slice(-2000)}`,
      550_000,
    );
    this.supervisorPid = (await cooper.json('status')).pid;
    this.panelPid = Number(/^PPid:\s*(\d+)/m.exec(readFileSync(`/proc/${this.supervisorPid}/status`, 'utf8'))[1]);

    this.barrel = await this.barrelIn(cooper.workspace);
    const installation = docker('inspect', '-f', '{{index .Config.Labels "cooper.installation"}}', this.barrel.name);
    const proxy = docker('ps', '-qf', `label=cooper.installation=${installation}`, '-f', 'label=cooper.role=proxy');
    this.proxyPid = /(\d+) +cooper-proxy/.exec(docker('top', proxy, '-o', 'pid,comm'))[1];
  }

  /** Starts the folder's barrel. The result also serves as a route for `load`. */
  async barrelIn(cwd) {
    const said = await succeed(
      this.cooper.sh('echo $COOPER_BARREL $HTTPS_PROXY $BENCH_TOKEN; cat $NODE_EXTRA_CA_CERTS', { cwd }),
    );
    const [, name, url, placeholder, ca] = /^(\S+) (\S+) (\S+)\n([^]*)/.exec(said);
    const { hostname: host, port } = new URL(url);
    return { name, placeholder, ca, proxy: { host, port }, from: inNetworkOf(pidOf(name)) };
  }

  own(child) {
    this.children.add(child.on('exit', () => this.children.delete(child)));
    return child;
  }

  /** Starts a job of client.js. The child's `result` is what it measured. */
  start({ from = [], ca, proxy }, kind, job = {}) {
    const all = { kind, ca, proxy, host: HOST, address: ORIGIN, port: this.ports.https, ...job };
    const [command, ...args] = [...from, process.execPath, program('client.js'), JSON.stringify(all)];
    const child = this.own(spawn(command, args));
    let said = '';
    child.stderr.on('data', (chunk) => (said += chunk));
    child.result = Promise.all([text(child.stdout), once(child, 'close')]).then(([output, [code]]) => {
      if (code !== 0) throw new Error(`the ${kind} job failed: ${said}`);
      return JSON.parse(output);
    });
    child.result.catch(() => {});
    /** Resolves when the job next reports progress. */
    child.says = () => Promise.race([once(child.stderr, 'data'), child.result]);
    return child;
  }

  load(...job) {
    return this.start(...job).result;
  }

  async close() {
    for (const child of this.children) if (child !== this.panel) child.kill();
    await this.cooper?.close();
    this.panel?.kill();
  }
}
