/**
 * One real prompt through an agent. It goes through the user's own installation, and not the trial's: their logins
 * are there, and a second copy of one would be signed out by the first refresh.
 */
import { execFile } from 'node:child_process';
import { mkdtempSync, realpathSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import type { Agent } from '../agents/agent.ts';
import type { Installation } from '../config/installation.ts';
import { ask, connect, unlessNotRunning } from '../control/client.ts';
import { UserError } from '../errors.ts';
import { removeTree } from '../files/remove.ts';

/** The reply is not in the prompt, which some agents print again. */
const PROMPT = 'Reply with the word pineapple in capital letters, and nothing else. Use no tool.';
const REPLY = 'PINEAPPLE';
const LIMIT_SECS = 120;

export class Prompts {
  /** Empty, so that no file of the user's goes to a provider. */
  readonly #workspace = realpathSync(mkdtempSync(join(tmpdir(), 'cooper-prompt-')));
  #startedCooper = false;

  constructor(
    private readonly installation: Installation,
    private readonly signal: AbortSignal,
  ) {}

  async start(): Promise<string> {
    if (await this.#isRunning()) return 'they go through the Cooper that is running';
    this.#startedCooper = true;
    await this.#cooper(['up', '--detach']);
    return 'Cooper was started for them';
  }

  async send({ name, promptArgs }: Agent): Promise<string> {
    // The first command builds what is missing, which the limit must not count.
    await this.#cooper(['cli', name, '-c', 'true']);
    const reply = await this.#cooper(['cli', name, '--', ...promptArgs, PROMPT], LIMIT_SECS);
    if (!reply.includes(REPLY)) throw new UserError(`The reply was not the one asked for: ${lastLines(reply)}`);
    return 'its model replied to a prompt';
  }

  async close(): Promise<string> {
    const { installation } = this;
    try {
      if (!(await this.#isRunning())) return 'Cooper is not running';
      const where = { workspace: this.#workspace };
      await ask(installation, { type: 'reset', where });
      // Of a folder that is gone, not even an empty history is kept.
      await removeTree(this.#workspace);
      await ask(installation, { type: 'reset', where, history: true });
      // A barrel that the user opened meanwhile, or that a crash had left, must go on.
      if (!this.#startedCooper || (await ask(installation, { type: 'status' })).barrels.length > 0)
        return 'their barrels are gone, and Cooper goes on running';
      const connection = await connect(installation);
      await connection.ask({ type: 'down' }).catch(unlessNotRunning);
      await connection.closed;
      return 'their barrels are gone, and Cooper is stopped again';
    } finally {
      await removeTree(this.#workspace);
    }
  }

  async #isRunning(): Promise<boolean> {
    const connection = await connect(this.installation).catch(unlessNotRunning);
    connection?.close();
    return connection !== undefined;
  }

  /** Runs the command that the user would, and gives its stdout. */
  #cooper(args: string[], limitSecs = 0): Promise<string> {
    const argv = [...process.execArgv, process.argv[1]!, '--config', this.installation.home, ...args];
    const options = { cwd: this.#workspace, timeout: limitSecs * 1000, signal: this.signal };
    return new Promise((resolve, reject) => {
      const child = execFile(process.execPath, argv, options, (error, stdout, stderr) => {
        if (this.signal.aborted) return reject(new UserError('It was interrupted.'));
        const printed = lastLines(`${stderr}\n${stdout}`);
        if (child.killed) reject(new UserError(`There was no reply within ${limitSecs} s. ${printed}`));
        else if (error) reject(new UserError(printed || `It exited with ${error.code}.`));
        else resolve(stdout);
      });
      child.stdin?.end();
    });
  }
}

const lastLines = (text: string): string =>
  stripVTControlCharacters(text).split('\n').filter(Boolean).slice(-3).join(' ').slice(-400);
