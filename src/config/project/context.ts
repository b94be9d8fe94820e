/** Reads what a project file names in the workspace. A barrel can write there, so no link is followed. */
import { closeSync, constants, fstatSync, openSync, readdirSync, readFileSync, type Stats } from 'node:fs';
import { join, posix, relative } from 'node:path';
import picomatch from 'picomatch';
import { UserError } from '../../errors.ts';
import { readText } from '../../files/text.ts';
import { isInside, statNoFollow } from '../../files/untrusted.ts';
import { instructionsOf, sourcesOf } from './dockerfile.ts';

const MAX_FILE_TEXT = 128 * 1024;
const MAX_CONTEXT = { files: 200, bytes: 8 * 1024 * 1024, visited: 20_000 };

function statInWorkspace(workspace: string, path: string): Stats | undefined {
  if (!isInside(path, workspace)) throw new UserError(`${path} is outside the workspace. Move it inside.`);
  let current = workspace;
  let stats = statNoFollow(workspace);
  for (const part of relative(workspace, path).split('/').filter(Boolean)) {
    stats = statNoFollow((current = join(current, part)));
    if (stats?.isSymbolicLink()) throw new UserError(`${current} is a link. Replace it with what it points to.`);
  }
  return stats;
}

/** Undefined when there is no such file. */
export function readInWorkspace(workspace: string, file: string): string | undefined {
  const text = statInWorkspace(workspace, file) && readText(file, { followLink: false });
  if (text && text.length > MAX_FILE_TEXT) throw new UserError(`${file} is over the limit of 128 KB. Make it smaller.`);
  return text;
}

/** A file, or each file below a folder, by its path from there. A file's own path is empty. */
export function filesAt(workspace: string, path: string): Record<string, Buffer> | undefined {
  if (!statInWorkspace(workspace, path)) return undefined;
  const files: [string, Buffer][] = [];
  let [bytes, visited] = [0, 0];
  const add = (name: string): void => {
    const stats = statInWorkspace(workspace, join(path, name));
    bytes += stats?.isFile() ? stats.size : 0;
    if (files.length >= MAX_CONTEXT.files || bytes > MAX_CONTEXT.bytes || ++visited > MAX_CONTEXT.visited)
      throw new UserError(`${path} has more than 200 files or 8 MB, too much to review. Keep less in it.`);
    if (stats?.isDirectory()) for (const child of readdirSync(join(path, name)).sort()) add(posix.join(name, child));
    else if (stats?.isFile()) files.push([name, readBytes(join(path, name), stats.size)]);
    else throw new UserError(`${join(path, name)} is not a regular file. Move it away.`);
  };
  add('');
  return Object.fromEntries(files);
}

/**
 * The files that a Dockerfile's COPY and ADD name, by their path in the context. The build gets these and no others.
 */
export function contextFiles(
  workspace: string,
  context: string,
  dockerfile: { file: string; text: string },
): Record<string, Buffer> {
  const instructions = instructionsOf(dockerfile.text, true).filter((one) => sourcesOf(one).length > 0);
  if (instructions.length === 0) return {};
  const ignored = ignoreRules(readInWorkspace(workspace, join(context, '.dockerignore')) ?? '');
  const files = new Map<string, Buffer>();
  let [bytes, visited] = [0, 0];
  for (const instruction of instructions) {
    const refuse = (message: string): never => {
      throw new UserError(`${dockerfile.file}, line ${instruction.line}: ${instruction.name} ${message}`);
    };
    const tooMuch = (): never => refuse('takes more than 200 files or 8 MB, too much to review. Name fewer files.');
    const children = (path: string): string[] => {
      const names = readdirSync(join(context, path)).sort();
      if ((visited += names.length) > MAX_CONTEXT.visited) tooMuch();
      return names.map((name) => posix.join(path, name));
    };
    const statOf = (path: string): Stats | undefined => statInWorkspace(workspace, join(context, path));
    const addPath = (path: string): void => {
      if (files.has(path) || (path !== '.' && ignored(path))) return;
      const stats = statOf(path);
      if (stats?.isDirectory()) return children(path).forEach(addPath);
      if (!stats?.isFile()) return refuse(`takes ${path}, which is not a regular file. Move it away.`);
      if (files.size >= MAX_CONTEXT.files || (bytes += stats.size) > MAX_CONTEXT.bytes) tooMuch();
      files.set(path, readBytes(join(context, path), stats.size));
    };
    for (const source of sourcesOf(instruction)) {
      if (source.includes('$')) refuse(`names ${source} with a variable. Write the path out.`);
      const parts = posix.normalize(`/${source}`).split('/').filter(Boolean);
      const matches = parts.reduce(
        (paths, part) => {
          const folders = paths.filter((path) => statOf(path)?.isDirectory());
          if (!/[*?[]/.test(part)) return folders.map((path) => posix.join(path, part));
          const isMatch = picomatch(part, { dot: true, noextglob: true });
          return folders.flatMap(children).filter((path) => isMatch(posix.basename(path)));
        },
        ['.'],
      );
      const present = matches.filter(statOf);
      if (present.length === 0 && !/[*?[]/.test(source)) refuse(`names ${source}, which is not in ${context}.`);
      present.forEach(addPath);
    }
  }
  return Object.fromEntries(files);
}

/** As in .dockerignore, the last line that matches decides. A folder that is left out is left out whole. */
function ignoreRules(text: string): (path: string) => boolean {
  const lines = text.split('\n').map((line) => line.trim());
  const rules = lines
    .filter((line) => /^!?[^#!]/.test(line))
    .map((line) => ({ keeps: line.startsWith('!'), glob: posix.join('.', line.replace(/^!|\/$/g, '')) }))
    .map(({ keeps, glob }) => ({ keeps, isMatch: picomatch([glob, `${glob}/**`], { dot: true, noextglob: true }) }));
  return (path) => rules.findLast(({ isMatch }) => isMatch(path))?.keeps === false;
}

function readBytes(file: string, size: number): Buffer {
  const descriptor = openSync(file, constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOFOLLOW);
  try {
    const stats = fstatSync(descriptor);
    if (!stats.isFile() || stats.size !== size) throw new UserError(`${file} changed as it was read. Try again.`);
    return readFileSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}
