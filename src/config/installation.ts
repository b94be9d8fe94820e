import { createHash } from 'node:crypto';
import { realpathSync } from 'node:fs';
import { homedir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';

/** A config folder, and everything that is named after it. Two of them share nothing. */
export interface Installation {
  home: string;
  /** A hash of `home`, with which its containers, networks and volumes are labelled. */
  id: string;
  /** Whether this is `~/.cooper`. */
  isDefault: boolean;
  imageTag: string;
  configFile: string;
  /** The folder for sockets. It is in /tmp if their paths would otherwise pass the limit of 104 bytes. */
  runDir: string;
  controlSocket: string;
}

const LONGEST_RUN_DIR = 70;

export const shortHash = (text: string, length = 8): string =>
  createHash('sha256').update(text).digest('hex').slice(0, length);

export const expandHome = (path: string): string => path.replace(/^~(?=$|\/)/, () => homedir());

/** A path in the configuration: `~` is the user's home, and a relative one starts at the config folder. */
export const resolveConfigPath = (installation: Installation, path: string): string =>
  resolve(installation.home, expandHome(path));

/** Follows links as far as the path exists. */
export function canonical(path: string): string {
  try {
    return realpathSync.native(path);
  } catch {
    // What cannot be resolved cannot be opened either, and whoever opens it reports why.
    return path === dirname(path) ? path : join(canonical(dirname(path)), basename(path));
  }
}

export function locateInstallation(chosen = process.env.COOPER_HOME): Installation {
  const standard = canonical(join(homedir(), '.cooper'));
  const home = chosen ? canonical(resolve(expandHome(chosen))) : standard;
  const id = shortHash(home);
  const own = join(home, 'run');
  const runDir =
    Buffer.byteLength(own) <= LONGEST_RUN_DIR ? own : join(canonical('/tmp'), `cooper-${process.getuid!()}-${id}`);
  const configFile = join(home, 'config.json');
  const isDefault = home === standard;
  return {
    home,
    id,
    isDefault,
    imageTag: isDefault ? 'latest' : id,
    configFile,
    runDir,
    controlSocket: join(runDir, 'control'),
  };
}
