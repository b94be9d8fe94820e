import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { labAuthority } from './authority.ts';

/** The mirror in this machine's apt sources, which the lab's base image has too. */
export function aptHost() {
  const file = ['/etc/apt/sources.list.d/debian.sources', '/etc/apt/sources.list'].find(existsSync);
  return /^[^#\n]*?https?:\/\/([^/:\s]+)/m.exec(readFileSync(file, 'utf8'))[1];
}

/** Lets an installation's barrels download from the apt and npm registries that the lab relays. */
export function allowRegistries(cooper) {
  const npmrc = readFileSync(join(cooper.home, '.npmrc'), 'utf8');
  const [registry, caFile] = ['registry', 'cafile'].map((key) => new RegExp(`^${key}=(.*)`, 'm').exec(npmrc)[1]);
  const cas = [labAuthority().caFile, caFile].map((file) => readFileSync(file, 'utf8')).join('\n');
  cooper.configure({
    upstream_ca_file: cooper.write(join(cooper.root, 'cas.pem'), cas),
    rules: [aptHost(), new URL(registry).hostname].map((host) => ({ action: 'allow', host, methods: ['GET'] })),
  });
}
