/** Files that a setting or an instruction names. They come along, and the name then leads to the copy. */
import { basename, dirname, join, resolve } from 'node:path';
import { isInside } from '../files/untrusted.ts';
import { HOME } from '../protocol/barrel-paths.ts';
import { cleanText, copy, targetOf, type CopyOptions } from './copy.ts';
import type { Setup, Source } from './setup.ts';

type From = Pick<Source, 'path' | 'real'>;

const SCRIPT = /\.(sh|bash|zsh|fish|[cm]?[jt]s|py|rb|pl|php|jar)$/;
const TEXT = /\.(md|markdown|mdc|txt)$/i;
const HOME_PREFIX = /^(~|\$HOME|\$\{HOME\})(?=\/)/;
/** A path in a command: in quotes, or up to the next space. */
const PATH_IN_COMMAND =
  /(?<=")(?:\/|\$\{?HOME\}?\/)[^"$]+(?=")|(?<=')\/[^']+(?=')|(?<=^|[\s=;(&|"'])(?:~|\$\{?HOME\}?)?\/[^\s"';&|<>()$`]+/g;
/** Where a host keeps programs that a barrel has elsewhere, or not at all. */
const PROGRAM =
  /^\/(opt|usr\/local|home\/linuxbrew|snap|nix)\/(.*\/)?bin\/[^/]+$|\/(bin|shims)\/(node|npx|npm|pnpm|yarn|bunx?|deno|uvx?|python[\d.]*|pipx|docker)$/;

export const expand = (setup: Setup, path: string, base = '/'): string =>
  resolve(
    base,
    path.replace(HOME_PREFIX, () => setup.inputs.home),
  );

/** Copies a file or folder that `from` names. Returns its path in a barrel, or undefined if it stays behind. */
export function bring(
  setup: Setup,
  from: From,
  path: string,
  options?: CopyOptions,
  target = targetOf(setup, path),
): string | undefined {
  const found = setup.attempt(path, () => setup.host.find(path));
  if (!found) return undefined;
  if (!setup.files.has(target)) {
    if (!setup.host.mayLead(from.real, found.real)) {
      const cause = `${setup.show(from.path)} names it, and a barrel can write that file`;
      return void setup.notes.add(`${setup.show(path)} stays behind: ${cause}.`);
    }
    if (found.stats.isDirectory() && setup.host.writableAround(found.real).some(({ hides }) => hides))
      return void setup.notes.add(`${setup.show(path)} stays behind, since its project hides files from barrels.`);
    copy(setup, path, target, options);
  }
  return join(HOME, target);
}

/** For a setting whose value is a path, which may be relative to the settings file. */
export function bringSetting(setup: Setup, from: From, value: unknown, options?: CopyOptions): unknown {
  if (Array.isArray(value)) return value.map((one) => bringSetting(setup, from, one, options));
  if (typeof value !== 'string') return value;
  return bring(setup, from, expand(setup, value, dirname(from.path)), options) ?? value;
}

/** A server is seldom one file. Its package comes too, unless that is the folder of all the user's dotfiles. */
function packageOf(setup: Setup, from: From, script: string): string | undefined {
  return [1, 2, 3]
    .map((depth) => resolve(script, '../'.repeat(depth)))
    .filter((folder) => ![setup.inputs.home, from.real, from.path].some((path) => isInside(path, folder)))
    .find((folder) => setup.attempt(folder, () => setup.host.find(join(folder, 'package.json'))));
}

/** One word of a command. A script comes along, and any other file of the host's is named. */
export function convertWord(setup: Setup, from: From, what: string, word: string, withPackage = false): string {
  if (!word.startsWith('/') && !HOME_PREFIX.test(word)) return word;
  const path = expand(setup, word);
  if (PROGRAM.test(path)) return basename(path);
  if (/^\/(usr|bin|sbin|lib|etc|dev|tmp\/[^/]*$|tmp$)(\/|$)/.test(path)) return word;
  const target = targetOf(setup, path);
  const inBarrel = HOME_PREFIX.test(word) && join(setup.inputs.home, target) === path ? word : join(HOME, target);
  if (setup.files.has(target)) return inBarrel;
  const { stats } = setup.attempt(path, () => setup.host.find(path, false)) ?? {};
  // A log that a hook appends to is not watched, since it would change all the time.
  if (stats?.isFile() ? SCRIPT.test(path) || stats.mode & 0o100 : !stats && SCRIPT.test(path)) {
    const folder = withPackage && stats ? packageOf(setup, from, path) : undefined;
    return bring(setup, from, folder ?? path) ? inBarrel : word;
  }
  if (setup.moved.some(([folder]) => isInside(path, folder))) return inBarrel;
  if (stats && !isInside(path, setup.inputs.workspace))
    setup.notes.add(`${what} names ${setup.show(path)}, which a barrel does not have.`);
  return word;
}

/** The barrel checks whether it has the program. */
export function noteProgram(setup: Setup, what: string, program: string): void {
  if (/^(\/usr\/bin\/)?\w[\w.+-]*$/.test(program)) setup.programs[program] ??= what;
}

/** A shell command, such as a hook or a status line. */
export function convertCommand(setup: Setup, from: From, what: string, command: string): string {
  const converted = command.replace(PATH_IN_COMMAND, (word) => convertWord(setup, from, what, word));
  noteProgram(setup, what, converted.trim().split(/\s/)[0]!);
  return converted;
}

/** For instruction files, in which `@path` imports another. */
export function withImports(setup: Setup): CopyOptions {
  const options: CopyOptions = {
    converts: TEXT,
    convert: (text, file) =>
      cleanText(
        setup,
        file.path,
        text.replace(/(?<=^|\s)@([\w~./-]*\w)/g, (whole, name: string) => {
          if (!TEXT.test(name)) return whole;
          if (/^[~/]/.test(name)) return `@${bring(setup, file, expand(setup, name), options) ?? name}`;
          // Beside the link, or beside the file that it leads to.
          const target = join(dirname(file.target), name);
          for (const base of [file.path, file.real].map(dirname)) {
            const [path, isBeside] = [resolve(base, name), !target.startsWith('..')];
            const brought = bring(setup, file, path, options, isBeside ? target : undefined);
            if (brought) return isBeside ? whole : `@${brought}`;
          }
          return whole;
        }),
      ),
  };
  return options;
}
