import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Installation } from '../config/installation.ts';
import { writeAtomically } from '../files/atomic.ts';
import { foldersOf, keyOf, type BarrelId } from './identity.ts';

/** A barrel that has run, and the host's folders that it could write. */
export interface KnownBarrel extends BarrelId {
  writable: string[];
}

const fileOf = (installation: Installation, key: string): string =>
  join(foldersOf(installation, key).root, 'barrel.json');

export function rememberBarrel(installation: Installation, barrel: KnownBarrel): void {
  writeAtomically(fileOf(installation, keyOf(barrel)), JSON.stringify({ version: 1, ...barrel }), { flush: false });
}

export function knownBarrels(installation: Installation): KnownBarrel[] {
  const folder = join(installation.home, 'barrels');
  return (existsSync(folder) ? readdirSync(folder) : []).flatMap((key) => {
    try {
      return [JSON.parse(readFileSync(fileOf(installation, key), 'utf8')) as KnownBarrel];
    } catch {
      return [];
    }
  });
}
