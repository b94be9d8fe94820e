/** A barrel's `sudo`, among its generated files. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { removeFile } from '../files/remove.ts';
import { GENERATED_DIR } from '../protocol/barrel-paths.ts';
import { programFile } from '../runtime/programs.ts';
import type { RuntimeInfo } from '../runtime/runtime.ts';

// There is no user to drop to, and a held request must not time out before the user has decided.
const APT_CONFIG = `APT::Sandbox::User "root";
Acquire::http::Timeout "300";
DPkg::Post-Invoke { "bash ${GENERATED_DIR}/system.sh record || true"; };
`;

const script = (name: string): string => readFileSync(programFile(`barrel/${name}`), 'utf8');

export function writeSudoFiles(folder: string, { images }: RuntimeInfo): void {
  const apt = script('apt.sh');
  const ownSystem = { 'bin/apt': apt, 'bin/apt-get': apt, 'apt.conf': APT_CONFIG };
  for (const [name, content] of Object.entries(ownSystem)) {
    if (images) writeFileSync(join(folder, name), content, { mode: 0o755 });
    else removeFile(join(folder, name));
  }
  writeFileSync(join(folder, 'bin/sudo'), script(images ? 'sudo.sh' : 'no-sudo.sh'), { mode: 0o755 });
}
