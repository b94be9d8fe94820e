/** The barrel's own versions of the repository's config files. Git reaches each through a link that is mounted over it. */
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { closeSync, constants, existsSync, lstatSync, mkdirSync, openSync, readFileSync } from 'node:fs';
import { renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { HOME } from '../../../src/protocol/barrel-paths.ts';
import {
  changesBetween,
  editCommands,
  LIST_INPUT,
  parseValues,
  withChanges,
} from '../../../src/protocol/git-config.ts';
import type { Values } from '../../../src/protocol/git-config.ts';

/** git.sh knows it too, and that each private file is `*.config`. */
export const STATE = `${HOME}/.local/state/cooper/git`;

/** Linux's flag, which Node.js does not name. With O_NOFOLLOW it opens a link itself. */
const O_PATH = 0x200000;

export const readIfPresent = (file: string): Buffer | undefined => (existsSync(file) ? readFileSync(file) : undefined);

export class PrivateConfig {
  /** What git reads and writes. */
  readonly #own: string;
  /** The host's text at the last merge. */
  readonly #base: string;
  /** `#own` as the last merge left it. */
  readonly #merged: string;
  readonly #link: string;

  /** `program` is the real git, and `path` the host's file. */
  constructor(
    private readonly program: string,
    readonly path: string,
  ) {
    const name = `${STATE}/${createHash('sha256').update(path).digest('hex').slice(0, 16)}`;
    [this.#own, this.#base, this.#merged, this.#link] = [
      `${name}.config`,
      `${name}.base`,
      `${name}.merged`,
      `${name}.link`,
    ];
  }

  get exists(): boolean {
    return [this.#own, this.#base, this.#merged].every((file) => existsSync(file));
  }

  get isLinked(): boolean {
    return lstatSync(this.path, { throwIfNoEntry: false })?.isSymbolicLink() ?? false;
  }

  /** Whether it has changed since the last merge. */
  get isEdited(): boolean {
    return this.exists && !readFileSync(this.#own).equals(readFileSync(this.#merged));
  }

  /** Where it differs from the host's. */
  ownSettings(): Values {
    if (!this.exists) return new Map();
    const [base, own] = [readFileSync(this.#base), readFileSync(this.#own)];
    return base.equals(own) ? new Map() : changesBetween(this.#values(base), this.#values(own));
  }

  /** Takes in what the host has changed. A key that the barrel has changed too keeps the barrel's value. */
  merge(host: Buffer): void {
    mkdirSync(STATE, { recursive: true });
    if (!this.exists || !host.equals(readFileSync(this.#base))) {
      const settings = this.ownSettings();
      this.#replace((draft) => {
        writeFileSync(draft, host);
        if (settings.size === 0) return;
        const values = this.#values(host);
        for (const command of editCommands(draft, values, withChanges(values, settings))) this.#git(command);
      });
      writeFileSync(this.#base, host);
    }
    writeFileSync(this.#merged, readFileSync(this.#own));
  }

  /** Drops what has changed since the last merge. */
  revert(): void {
    this.#replace((draft) => writeFileSync(draft, readFileSync(this.#merged)));
  }

  /** A descriptor of a link to the barrel's version, and the function that closes it. */
  openLink(): { descriptor: number; close(): void } {
    if (!lstatSync(this.#link, { throwIfNoEntry: false })) symlinkSync(this.#own, this.#link);
    const descriptor = openSync(this.#link, O_PATH | constants.O_NOFOLLOW);
    return { descriptor, close: () => closeSync(descriptor) };
  }

  #replace(write: (draft: string) => void): void {
    const draft = `${this.#own}.${process.pid}`;
    try {
      write(draft);
      renameSync(draft, this.#own);
    } finally {
      rmSync(draft, { force: true });
    }
  }

  #values(text: Buffer): Values {
    return parseValues(this.#git(LIST_INPUT, text));
  }

  #git(args: string[], input?: Buffer): string {
    return execFileSync(this.program, args, { cwd: '/', env: {}, input, encoding: 'utf8', stdio: 'pipe' });
  }
}
