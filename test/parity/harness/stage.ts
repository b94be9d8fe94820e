/** One installation, git host and set of fixtures, which all cases share. */
import { execFile } from 'node:child_process';
import { appendFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { quote } from '../../../src/text/quote.ts';
import { labAuthority } from '../../harness/authority.ts';
import { Cooper } from '../../harness/cooper.ts';
import { SETUP_FILES } from '../cases/user-setup.ts';
import { ORIGIN } from '../../harness/lab.ts';
import { listen } from '../../harness/ports.ts';
import { connectAs } from './api.ts';
import { FIXTURES, HOME_FILES } from './fixtures.ts';
import { GIT_HOST, startGitServer } from './git-server.ts';

/** It starts every script. With fixed dates, equal commits have equal ids. */
export const PRELUDE = `set -e; umask 022; export TZ=UTC GIT_EDITOR=true GIT_TERMINAL_PROMPT=0
export GIT_AUTHOR_DATE='2026-01-01T00:00:00Z' GIT_COMMITTER_DATE='2026-01-01T00:00:00Z'`;

export class Stage {
  #fixtures = new Map();
  #visits = new Map();
  #barrels = new Map();
  #decided = new Set();
  #lastAlert = 0;

  async start() {
    const cooper = (this.cooper = new Cooper({}, { env: { GIT_CONFIG_NOSYSTEM: '1' } }));
    this.program = cooper.command.slice(-2).map(quote).join(' ');
    this.user = cooper.uid === process.getuid() ? {} : { uid: cooper.uid, gid: cooper.uid };
    for (const [name, text] of Object.entries(HOME_FILES)) cooper.write(join(cooper.home, name), text);
    const npmrc = readFileSync(join(cooper.home, '.npmrc'), 'utf8') + SETUP_FILES['.npmrc'];
    for (const [name, text] of Object.entries({ ...SETUP_FILES, '.npmrc': npmrc }))
      cooper.write(join(cooper.home, name), text);
    [this.folders, this.remotes, this.tmp] = ['folders', 'remotes', 'tmp'].map((name) => cooper.folder(name));
    this.server = await startGitServer(this.remotes, this.user);
    this.greeter = await listen((socket) => socket.resume().end('220 ready\n'), { host: ORIGIN });
    const tunnel = { action: 'allow', host: '.example.test', port: this.greeter.port, inspect: false };
    cooper.configure({ rules: [{ action: 'allow', host: GIT_HOST, port: this.server.port }, tunnel] });
    await cooper.up();
    this.api = connectAs(this.user, cooper, (state) => this.#update(state));
    this.api.ask({ type: 'subscribe' }).catch((error) => (this.failure ??= error));
    return this;
  }

  async close() {
    this.api?.close();
    await this.cooper?.close();
    await this.server?.stop();
    await this.greeter?.stop();
  }

  /** Runs bash on the host, as the user. Gives `{code, stdout, stderr}`. */
  onHost(cwd, script) {
    const env = { ...this.cooper.env, GIT_SSL_CAINFO: labAuthority().caFile, TMPDIR: this.tmp };
    return new Promise((resolve) => {
      const done = (error, stdout, stderr) => resolve({ code: error ? error.code : 0, stdout, stderr });
      execFile('bash', ['-c', script], { cwd, env, ...this.user }, done).stdin.end();
    });
  }

  /** As `onHost`, for a script that must succeed. Gives its stdout. */
  async must(cwd, script) {
    const { code, stdout, stderr } = await this.onHost(cwd, script);
    if (code !== 0) throw new Error(`This failed on the host, with ${code}:\n${script}\n${stderr}`);
    return stdout;
  }

  /** The places that belong to one name. */
  place(name) {
    const [folder, remotes, url] = [this.folders, this.remotes, this.server.url].map((root) => `${root}/${name}`);
    return { folder, remotes, url, prelude: `${PRELUDE} REMOTES=${remotes} URL=${url} GREETER=${this.greeter.port}\n` };
  }

  /** Builds a fixture at its first use, and gives its place. */
  fixture(name) {
    const place = this.place(`fixture-${name}`);
    const { folder, remotes, prelude } = place;
    const script = `${prelude} mkdir ${folder} ${remotes}; cd ${folder}\n${FIXTURES[name]}`;
    if (!this.#fixtures.has(name)) this.#fixtures.set(name, this.must(this.folders, script));
    return this.#fixtures.get(name).then(() => place);
  }

  /** Adds text to the user's global git config, for the repositories in one folder. */
  addGlobalSettings(folder, text) {
    const file = this.cooper.write(`${folder}.gitconfig`, text);
    appendFileSync(join(this.cooper.home, '.gitconfig'), `[includeIf "gitdir:${folder}/"]\npath = ${file}\n`);
  }

  /** Collects the alerts and held requests of the barrels in a folder, and allows or denies each request. */
  watch(folder, allow) {
    const visit = { allow, held: [], alerts: [] };
    this.#visits.set(folder, visit);
    return visit;
  }

  async stopBarrels(folder) {
    const { barrels } = await this.api.ask({ type: 'status' });
    const own = barrels.filter(({ workspace }) => workspace.startsWith(`${folder}/`));
    await Promise.all(own.map(({ name }) => this.api.ask({ type: 'stop-barrel', name })));
    if (this.failure) throw this.failure;
  }

  #update({ barrels, pending, alerts }) {
    for (const { name, workspace } of barrels) {
      const folder = [...this.#visits.keys()].find((each) => workspace.startsWith(`${each}/`));
      this.#barrels.set(name, this.#visits.get(folder));
    }
    // A stopped barrel's name is used again, so each alert is assigned once, when it arrives.
    for (const { id, barrel, text } of alerts) {
      if (id > this.#lastAlert) this.#barrels.get(barrel)?.alerts.push(text);
      this.#lastAlert = Math.max(id, this.#lastAlert);
    }
    for (const { id, barrel, method, url } of pending) {
      const visit = this.#barrels.get(barrel);
      if (!visit || this.#decided.has(id)) continue;
      this.#decided.add(id);
      visit.held.push(`${method} ${url}`);
      this.api.ask({ type: 'decide', id, allow: visit.allow }).catch((error) => visit.held.push(error.message));
    }
  }
}
