/** A stack of its own, in a scratch folder, with the user's runtime, tools and way to the internet. */
import { copyFileSync, existsSync, mkdirSync, mkdtempSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { runInBarrel } from '../barrels/run.ts';
import { locateInstallation, resolveConfigPath, type Installation } from '../config/installation.ts';
import { loadConfig } from '../config/load.ts';
import type { Config } from '../config/schema.ts';
import { UserError } from '../errors.ts';
import { removeTree } from '../files/untrusted.ts';
import { createCooperStore } from '../store/store.ts';
import { planSession } from '../supervisor/fleet/session-plan.ts';
import type { Stack } from '../supervisor/stack.ts';
import { Supervisor } from '../supervisor/supervisor.ts';

const COMMAND_MS = 90_000;

export class Trial {
  readonly root = realpathSync(mkdtempSync(join(tmpdir(), 'cooper-proof-')));
  readonly workspace = join(this.root, 'proof');
  readonly installation: Installation;
  readonly supervisor: Supervisor;

  constructor(
    user: Installation,
    config: Config,
    private readonly progress: (text: string) => void,
  ) {
    // The user's own images, so that what is proved is what they run.
    this.installation = { ...locateInstallation(join(this.root, 'config')), imageTag: user.imageTag };
    const { home, configFile } = this.installation;
    for (const folder of [home, this.workspace, join(user.home, 'agents')])
      mkdirSync(folder, { recursive: true, mode: 0o700 });
    for (const name of ['cli', 'agents']) symlinkSync(join(user.home, name), join(home, name));
    if (existsSync(join(user.home, 'versions.json')))
      copyFileSync(join(user.home, 'versions.json'), join(home, 'versions.json'));
    const none = { rules: [], whitelisted_domains: [], secrets: [], port_forward_rules: [], bridge_routes: [] };
    const quiet = {
      agent_state: 'private',
      proxy_alert_sound: false,
      desktop_notifications: false,
      monitor_timeout_secs: 60,
    };
    const upstream_ca_file = config.upstream_ca_file && resolveConfigPath(user, config.upstream_ca_file);
    writeFileSync(configFile, JSON.stringify({ ...config, ...none, ...quiet, upstream_ca_file }), { mode: 0o600 });
    this.supervisor = new Supervisor(this.installation, createCooperStore(loadConfig(this.installation).config));
  }

  get stack(): Stack {
    return this.supervisor.stack!;
  }

  /** Runs a command in a barrel, and gives what it printed. `node` stands for the barrel's Node.js. */
  async run(argv: string[], tool = 'shell'): Promise<string> {
    const { opener } = this.stack;
    const barrel = await opener.ensure({ workspace: this.workspace, tool }, {}, [], { progress: this.progress });
    const { helperAddress, start, node } = await planSession(this.stack, barrel, {});
    let output = '';
    const sink = new PassThrough().on('data', (chunk: Buffer) => (output += chunk.toString()));
    const command = await runInBarrel(
      helperAddress,
      { ...start, argv: argv[0] === 'node' ? argv.with(0, node) : argv },
      { stdout: sink, stderr: sink },
    );
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise<never>(
      (_resolve, reject) => (timer = setTimeout(() => reject(new UserError('It did not finish in time.')), COMMAND_MS)),
    );
    const { code } = await Promise.race([command.ended, late]).finally(() => clearTimeout(timer));
    if (code !== 0) throw new UserError(output.trim().split('\n').slice(-3).join(' ') || `It exited with ${code}.`);
    return output.trim();
  }

  /** The value of a JavaScript expression in the barrel, as text. */
  evaluate(expression: string): Promise<string> {
    const fail = '(error) => { console.log(error.cause?.message ?? error.message); process.exit(1); }';
    return this.run([
      'node',
      '-e',
      `(async () => ${expression})().then((value) => { console.log(String(value)); process.exit(0); }, ${fail})`,
    ]);
  }

  async close(): Promise<void> {
    try {
      const { stack } = this.supervisor;
      await this.supervisor.stop();
      // On a remote engine, every barrel had volumes.
      await stack?.runtime.removeData('everything');
    } finally {
      await removeTree(this.root);
    }
  }
}
