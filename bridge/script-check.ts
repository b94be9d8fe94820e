import { lstatSync, readlinkSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { readRecords } from '../src/barrels/record.ts';
import { resolveConfigPath, type Installation } from '../src/config/installation.ts';
import { codeOf, messageOf } from '../src/errors.ts';
import { isInside } from '../src/files/untrusted.ts';

const MAX_LINKS = 40;

/** Every path that resolving `path` passes through, links included. The last is the file itself. */
function pathsOnTheWay(path: string): string[] {
  const passed: string[] = [];
  const parts = path.split('/').filter(Boolean);
  let [current, links] = ['/', 0];
  while (parts.length > 0) {
    current = resolve(current, parts.shift()!);
    passed.push(current);
    if (!lstatSync(current).isSymbolicLink()) continue;
    if (++links > MAX_LINKS) throw new Error('its links form a loop');
    const target = readlinkSync(current);
    parts.unshift(...target.split('/').filter(Boolean));
    current = target.startsWith('/') ? '/' : dirname(current);
  }
  return passed;
}

/**
 * Why this script cannot serve a route, or undefined if it can. A barrel that has stopped counts too: it may have
 * changed the script while it ran.
 */
export function checkScript(
  installation: Installation,
  typed: string,
  writableFolders: string[] = [],
): string | undefined {
  const path = resolveConfigPath(installation, typed.trim());
  let passed: string[];
  try {
    passed = pathsOnTheWay(path);
  } catch (error) {
    return codeOf(error) === 'ENOENT'
      ? `${path} does not exist. Give the script's whole path.`
      : `${path} cannot be used: ${messageOf(error)}`;
  }
  const stats = lstatSync(passed.at(-1) ?? '/');
  if (!stats.isFile()) return `${path} is not a file. Give the script's whole path.`;
  const own = ['barrels', 'state', 'cache', 'tmp', 'tasks'].map((name) => join(installation.home, name));
  const { barrels, unreadable } = readRecords(installation);
  if (unreadable.length > 0)
    return `${unreadable[0]} cannot be read, so Cooper cannot tell whether that barrel could write this script. Check the script, and remove that file.`;
  const writable = [...own, ...writableFolders, ...barrels.flatMap((barrel) => barrel.writable)];
  const folder = writable.find((one) => passed.some((step) => isInside(step, one)));
  if (folder)
    return `A barrel can write ${folder.replace(homedir(), '~')}, and so could change this script. Keep it outside every workspace.`;
  // Its other name could be in a workspace. Programs of the system are root's, which an ordinary user's barrel is not.
  if (stats.nlink > 1 && stats.uid === process.getuid!())
    return `${path} has a hard link, which a barrel might be able to write. Use a copy.`;
  return undefined;
}
