/** Finds the engines that `down` and `cleanup` must visit. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { readOwnership } from '../../config/folder-layout.ts';
import type { Installation } from '../../config/installation.ts';
import { loadConfig } from '../../config/load.ts';
import { ownedNames } from '../../config/owned.ts';
import { messageOf, UserError } from '../../errors.ts';
import { readEngineRecords, type EngineRecord } from './engine-records.ts';
import { DockerRuntime } from './runtime.ts';

/** `barrels` is containers and networks. `everything` adds images and volumes. */
export type Scope = 'barrels' | 'everything';

export interface UsedEngines {
  runtimes: DockerRuntime[];
  /** One message for each engine that may hold something in scope, and cannot be reached. */
  failures: string[];
}

/** The current engine, and every other that this installation has used. */
export async function openUsedEngines(installation: Installation, scope: Scope): Promise<UsedEngines> {
  const records = readEngineRecords(installation);
  const { runtimes, failures }: UsedEngines = { runtimes: [], failures: [] };
  try {
    runtimes.push(await DockerRuntime.open(installation));
  } catch (error) {
    // With records, they say below whether it matters. Otherwise this may be a machine that has no Docker.
    if (records.length === 0 && usedWithoutRecord(installation, scope))
      failures.push(`${messageOf(error)} If that engine is gone for good, delete ${installation.home} yourself.`);
  }
  const isOpen = (file: string): boolean => runtimes.some(({ recordFile }) => recordFile === file);
  const inScope = ({ active }: EngineRecord): boolean => active || scope === 'everything';
  for (const { file, address } of records.filter(inScope)) {
    if (isOpen(file)) continue;
    const remedy = `If that engine is gone for good, delete ${file}.`;
    try {
      const runtime = await DockerRuntime.open(installation, address);
      if (runtime.recordFile === file) runtimes.push(runtime);
      else failures.push(`Another Docker engine now runs where the one that Cooper used did. ${remedy}`);
    } catch (error) {
      failures.push(`${messageOf(error)} ${remedy}`);
    }
  }
  return { runtimes, failures };
}

/** The first release kept no record of engines, so its use of Docker is inferred from what it left in the folder. */
function usedWithoutRecord(installation: Installation, scope: Scope): boolean {
  const has = (...path: string[]): boolean => existsSync(join(installation.home, ...path));
  // Both runtimes write a resolv.conf for a barrel, and only bubblewrap writes a hosts file.
  const ranOnDocker = ownedNames(installation, 'barrels').filter(
    (key) => has('barrels', key, 'kit/resolv.conf') && !has('barrels', key, 'kit/hosts'),
  );
  // A barrel's /tmp is removed when it stops.
  if (scope === 'barrels') return ranOnDocker.some((key) => has('tmp', key));
  return ranOnDocker.length > 0 || (readOwnership(installation).used && choosesDocker(installation));
}

function choosesDocker(installation: Installation): boolean {
  try {
    return loadConfig(installation).config.runtime === 'docker';
  } catch (error) {
    // Broken settings must not block a cleanup, and they choose nothing.
    if (error instanceof UserError) return false;
    throw error;
  }
}
