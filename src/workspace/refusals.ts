import { homedir } from 'node:os';
import { canonical, type Installation } from '../config/installation.ts';
import { UserError } from '../errors.ts';
import { isInside } from '../files/untrusted.ts';
import { printable } from '../text/printable.ts';

/** These hold projects, but are not projects themselves. */
const SHARED = new Set([
  ...['/home', '/Users', '/root', '/tmp', '/opt', '/srv', '/mnt', '/media', '/Volumes', '/Applications', '/nix'],
  ...['/var', '/var/tmp', '/var/lib', '/var/log', '/var/cache', '/var/spool', '/var/home', '/opt/homebrew'],
  ...['/private', '/private/tmp', '/private/var', '/private/var/tmp', '/private/var/folders'],
]);
const SYSTEM = /^\/(bin|sbin|lib(32|64|x32)?|boot|dev|etc|proc|run|sys|usr|System|Library|private\/etc)(\/|$)/;
const PROJECTS_IN_SYSTEM = /^\/(usr\/(local\/)?src|usr\/home|run\/media\/[^/]+)\/./;

/** Why no barrel may see this folder, as the end of a sentence about it. Undefined if one may. */
export function whyRefused(installation: Installation, folder: string, forbidden: string[]): string | undefined {
  const home = canonical(homedir());
  if (folder === '/') return 'is the root folder, which holds every file on this machine';
  if (folder === home) return 'is your home folder, which holds your keys and logins';
  if (isInside(home, folder)) return 'holds your home folder, with your keys and logins';
  if (SHARED.has(folder) || (SYSTEM.test(folder) && !PROJECTS_IN_SYSTEM.test(folder))) return 'is a system folder';
  for (const own of [installation.home, installation.runDir]) {
    if (isInside(own, folder)) return `holds Cooper's own folder, ${own}, where a barrel could change its own rules`;
    if (isInside(folder, own)) return `lies in Cooper's own folder, ${own}`;
  }
  const held = forbidden.find((path) => isInside(path, folder) || isInside(canonical(path), folder));
  return held && `holds ${held}, which no barrel may reach`;
}

/** Throws unless the real path `folder` can be a workspace. */
export function checkFolder(installation: Installation, folder: string, forbidden: string[]): void {
  const inGit = folder.split('/').includes('.git') ? "lies in a repository's .git folder" : undefined;
  const why = whyRefused(installation, folder, forbidden) ?? inGit;
  if (why) throw new UserError(printable(`${folder} ${why}. Run Cooper in a project's folder instead.`));
}
