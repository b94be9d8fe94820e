/** Stores a collected set-up among a barrel's generated files, which no barrel can write. */
import { existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { shortHash } from '../config/installation.ts';
import { writeAtomically } from '../files/atomic.ts';
import { removeFile } from '../files/remove.ts';
import { isInside } from '../files/untrusted.ts';
import { HOME } from '../protocol/barrel-paths.ts';
import { SETUP_MANIFEST, type SetupManifest, type SetupPart } from '../protocol/setup.ts';
import type { Setup } from './setup.ts';

/**
 * `state` are the folders of the home that last apart from it. `mounted` are the barrel's other mounts, such as a
 * workspace below /home/user, into which nothing may be copied.
 */
export function manifestOf(setup: Setup, state: string[], mounted: string[]): SetupManifest {
  const foreign = mounted.filter((path) => path !== HOME && isInside(path, HOME));
  const part = (folder: string, name: string, from: Partial<Pick<Setup, 'files' | 'settings'>>): SetupPart => {
    const within = <T>(entries: Map<string, T> = new Map()): [string, T][] =>
      [...entries].filter(
        ([target]) =>
          (state.find((one) => target.startsWith(`${one}/`)) ?? '') === folder &&
          !foreign.some((path) => `${HOME}/${target}/`.startsWith(`${path}/`)),
      );
    const content = {
      files: Object.fromEntries(
        within(from.files).map(([target, { hash, executable }]) => [target, { hash, executable }]),
      ),
      settings: Object.fromEntries(within(from.settings)),
      programs: from === setup && folder === (state[0] ?? '') ? setup.programs : {},
    };
    return { folder, name, version: shortHash(JSON.stringify(content), 16), ...content };
  };
  const ofWorkspace = shortHash(setup.inputs.workspace, 12);
  // An empty part counts too: it takes away what an earlier one brought.
  const parts = [
    ...['', ...state].map((folder) => part(folder, 'user', setup)),
    ...state.map((folder) => part(folder, ofWorkspace, { settings: setup.workspaceSettings })),
  ];
  return { version: shortHash(parts.map(({ version }) => version).join(), 16), parts };
}

/** Returns whether anything changed. */
export async function writeManifest(folder: string, manifest: SetupManifest, { files }: Setup): Promise<boolean> {
  mkdirSync(folder, { recursive: true });
  const write = (name: string, content: Buffer | string): void =>
    writeAtomically(join(folder, name), content, { mode: 0o644, flush: false });
  const present = new Set(readdirSync(folder));
  const needed = new Set([SETUP_MANIFEST]);
  for (const { hash, content } of files.values()) {
    if (content && !present.has(hash) && !needed.has(hash)) {
      write(hash, content);
      // There may be thousands, and the supervisor has requests to answer.
      await setImmediate();
    }
    needed.add(hash);
  }
  const [file, text] = [join(folder, SETUP_MANIFEST), JSON.stringify(manifest)];
  const changed = !existsSync(file) || readFileSync(file, 'utf8') !== text;
  if (changed) write(SETUP_MANIFEST, text);
  for (const name of present) if (!needed.has(name)) removeFile(join(folder, name));
  return changed;
}
