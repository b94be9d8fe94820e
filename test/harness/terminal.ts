import { execFileSync, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { until } from './lab.ts';

export const quote = (word) => `'${word.replaceAll("'", `'\\''`)}'`;

/** A real terminal: bash in a tmux server of its own, with `cooper` on its command line. */
export class Terminal {
  constructor(cooper, { columns = 120, rows = 36, env = {}, cwd = cooper.workspace } = {}) {
    this.server = `cooper-${randomBytes(4).toString('hex')}`;
    this.env = { ...cooper.env, ...env };
    const start = `cooper() { ${cooper.command.map(quote).join(' ')} "$@"; }; PS1='$ '; unset TMUX`;
    const rcfile = cooper.write(`${cooper.root}/${this.server}.bashrc`, start);
    this.tmux('new-session', '-d', '-x', `${columns}`, '-y', `${rows}`, '-c', cwd, 'bash', '--rcfile', rcfile);
  }

  tmux(...args) {
    return execFileSync('tmux', ['-u', '-L', this.server, '-f', '/dev/null', ...args], {
      env: this.env,
      encoding: 'utf8',
    });
  }

  /** Keys by tmux's names: `a`, `Enter`, `C-c`. */
  press(...keys) {
    this.tmux('send-keys', ...keys);
  }

  type(text) {
    this.tmux('send-keys', '-l', '--', text.replace(/;$/, '\\;'));
  }

  enter(line) {
    this.type(line);
    this.press('Enter');
  }

  resize(columns, rows) {
    this.tmux('resize-window', '-x', `${columns}`, '-y', `${rows}`);
  }

  screen({ colours = false } = {}) {
    return this.tmux('capture-pane', '-p', ...(colours ? ['-e'] : []));
  }

  /** Waits for text or a pattern, and returns the screen that had it. */
  shows(wanted, timeout) {
    const has = (screen) => (typeof wanted === 'string' ? screen.includes(wanted) : wanted.test(screen)) && screen;
    return until(
      () => has(this.screen()),
      () => `${wanted} on this screen:\n${this.screen()}`,
      timeout,
    );
  }

  close() {
    spawnSync('tmux', ['-L', this.server, 'kill-server'], { env: this.env });
  }
}
