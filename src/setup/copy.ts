/** Copies the user's files and folders, with links resolved and without credentials. */
import { isUtf8 } from 'node:buffer';
import { readdirSync } from 'node:fs';
import { basename, join, relative } from 'node:path';
import { UserError } from '../errors.ts';
import { decodeText } from '../files/text.ts';
import { isInside } from '../files/untrusted.ts';
import { HOME } from '../protocol/barrel-paths.ts';
import { isCredentialFile, redact } from './credentials.ts';
import { stampOf, type Found } from './host-files.ts';
import type { Setup } from './setup.ts';

const MAX_FILES = 20_000;
const MAX_BYTES = 128 * 1024 * 1024;
const SKIPPED = /^(\.git|\.DS_Store|__pycache__|\.venv|\.cooper-setup|\.in_use)$/;
/** Below the home. No link or setting brings anything from these. */
const PRIVATE =
  /^(\.(ssh|aws|azure|gnupg|kube|docker|password-store|claude\.json)|\.config\/(gh|gcloud|op)|Library\/Keychains|\.local\/share\/keyrings|\.claude\/projects|\.codex\/sessions|\.copilot\/config\.json)(\/|$)/;

export interface CopyOptions {
  /** For a folder that only an installer changes: its files are not looked at before each command. */
  installed?: boolean;
  /** Returns another text for a file that holds more than text, such as a plugin's MCP servers. */
  convert?(text: string, file: { path: string; real: string; target: string }): string | undefined;
  /** The names of the files that go through `convert`. */
  converts?: RegExp;
}

/** Where a path of the host's lies in a barrel, relative to the home. */
export function targetOf({ moved, inputs: { home } }: Setup, path: string): string {
  const [from, target] = moved.find(([folder]) => isInside(path, folder)) ?? [home, ''];
  return isInside(path, from) ? join(target, relative(from, path)) : join('.host', path);
}

/** Whether the path exists. If it is too large, nothing of it is copied. */
export function copy(setup: Setup, path: string, target: string, options: CopyOptions = {}): boolean {
  const [count, bytes] = [setup.files.size, setup.bytes];
  const exists = copyEntry(setup, path, target, options, []);
  if (!isFull(setup)) return exists;
  for (const name of [...setup.files.keys()].slice(count)) setup.files.delete(name);
  setup.bytes = bytes;
  setup.notes.add(`${setup.show(path)} stays behind: it takes your set-up over the limit of 20,000 files or 128 MB.`);
  return exists;
}

/** Each entry of a folder by itself, so that one large skill or plugin does not cost the others. */
export function copyEach(setup: Setup, path: string, target: string, options: CopyOptions = {}): void {
  const names = namesIn(setup, path);
  if (!names) copy(setup, path, target, options);
  for (const name of names ?? []) copy(setup, join(path, name), join(target, name), options);
}

/** Undefined unless the path is a folder. */
export const namesIn = (setup: Setup, path: string): string[] | undefined =>
  setup.attempt(path, () => {
    const found = setup.host.find(path);
    if (!found?.stats.isDirectory()) return undefined;
    refusePrivate(setup, found.real);
    return entriesOf(found.real);
  });

const entriesOf = (folder: string): string[] =>
  readdirSync(folder)
    .filter((name) => !SKIPPED.test(name))
    .sort();

const isFull = ({ files, bytes }: Setup): boolean => files.size > MAX_FILES || bytes > MAX_BYTES;

function refusePrivate({ inputs: { excluded }, realHome }: Setup, real: string): void {
  if (real === '/' || `${realHome}/`.startsWith(`${real}/`)) throw new UserError('it leads to your whole home folder');
  const isPrivate = real.startsWith(`${realHome}/`) && PRIVATE.test(real.slice(realHome.length + 1));
  if (isPrivate || /^\/(proc|sys)\//.test(real) || excluded.some((own) => `${real}/`.startsWith(`${own}/`)))
    throw new UserError('it leads to a place that holds credentials');
}

function copyEntry(setup: Setup, path: string, target: string, options: CopyOptions, above: Found[]): boolean {
  const parent = above.at(-1);
  const copied = setup.attempt(path, () => {
    const found = parent ? setup.host.findIn(parent, basename(path), !options.installed) : setup.host.find(path);
    if (!found) return false;
    refusePrivate(setup, found.real);
    if (found.stats.isFile()) copyFile(setup, path, found, target, options);
    if (!found.stats.isDirectory() || above.some(({ real }) => isInside(real, found.real))) return true;
    // A package manager marks each install with a file at the top of node_modules.
    const isPackages = basename(path) === 'node_modules' && !options.installed;
    if (isPackages) setup.host.stamps.add(join(path, '.package-lock.json'));
    const inner = isPackages ? { installed: true } : options;
    for (const name of entriesOf(found.real))
      if (!isFull(setup)) copyEntry(setup, join(path, name), join(target, name), inner, [...above, found]);
    return true;
  });
  return copied ?? true;
}

function copyFile(setup: Setup, path: string, found: Found, target: string, options: CopyOptions): void {
  // Published packages hold no credential of the user's, and their test keys must stay as they are.
  const isPackage = found.real.includes('/node_modules/');
  if (!isPackage && [path, found.real].some(isCredentialFile)) throw new UserError('it holds credentials');
  if (setup.files.has(target)) return;
  if ((setup.bytes += found.stats.size) > MAX_BYTES) return;
  const [stamp, previous] = [`${found.real}:${stampOf(found.stats)}`, setup.inputs.previous?.get(target)];
  if (previous?.stamp === stamp) return void setup.files.set(target, previous);
  const bytes = setup.host.read(found);
  const executable = (found.stats.mode & 0o100) !== 0 || undefined;
  const isUtf16 = /^(fffe|feff)$/.test(bytes.toString('hex', 0, 2)) && /\.(md|txt|json|toml|ps1)$/i.test(path);
  if (isPackage || !(isUtf16 || (isUtf8(bytes) && !bytes.includes(0))))
    return setup.addFile(target, bytes, { executable, stamp });
  const text = isUtf16 ? decodeText(bytes, 'it') : bytes.toString();
  const converts = options.converts?.test(basename(path));
  // Entered first, so that two files that import each other end.
  if (converts) setup.addFile(target, '');
  const converted = converts ? options.convert?.(text, { path, real: found.real, target }) : undefined;
  const result = converted ?? cleanText(setup, path, text);
  setup.addFile(target, result, { executable, stamp: result === text && !converts ? stamp : undefined });
}

/** The text without credentials, and with the agent's folder at its place in a barrel. */
export function cleanText(setup: Setup, path: string, text: string): string {
  const redacted = redact(text);
  if (redacted !== text) setup.notes.add(`${setup.show(path)} is copied without what looks like a credential in it.`);
  return setup.moved.reduce((result, [from, to]) => result.replaceAll(`${from}/`, `${HOME}/${to}/`), redacted);
}
