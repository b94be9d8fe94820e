/** Files in the home folder that let pnpm and node-gyp work as they do on the host. */
import { existsSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { GENERATED_DIR, HOME } from '../../src/protocol/barrel-paths.ts';

/** node-gyp downloads a version's headers again unless this file has at least its own number. */
const INSTALL_VERSION = '11\n';

/** Otherwise node-gyp would ask nodejs.org for the headers that came with Node.js. */
export function offerNodeHeaders(): void {
  for (const prefix of [dirname(dirname(process.execPath)), '/opt/node']) {
    const header = `${prefix}/include/node/node_version.h`;
    if (!existsSync(header)) continue;
    const parts = readFileSync(header, 'utf8').matchAll(/^#define NODE_(?:MAJOR|MINOR|PATCH)_VERSION (\d+)/gm);
    const folder = `${HOME}/.cache/node-gyp/${[...parts].map(([, part]) => part).join('.')}`;
    if (existsSync(`${folder}/include`)) continue;
    mkdirSync(folder, { recursive: true });
    rmSync(`${folder}/include`, { force: true });
    symlinkSync(`${prefix}/include`, `${folder}/include`);
    writeFileSync(`${folder}/installVersion`, INSTALL_VERSION);
  }
}

/** pnpm 10 would also take a variable, but npm warns of that one each time it runs. */
export function setPackageStores(): void {
  const { pnpm, yarn } = JSON.parse(readFileSync(`${GENERATED_DIR}/stores.json`, 'utf8')) as Record<string, string>;
  Object.assign(process.env, { pnpm_config_store_dir: pnpm }, yarn && { YARN_GLOBAL_FOLDER: yarn });
  const file = `${HOME}/.config/pnpm/rc`;
  const before = existsSync(file) ? readFileSync(file, 'utf8') : '';
  const after = `store-dir=${pnpm}\n${before.replace(/^store-dir *=.*\n?/gm, '')}`;
  if (after === before) return;
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, after);
}
