/** Files that the host generates for one barrel, and that the barrel can only read. They hold no secret. */
import { copyFileSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { writeAtomically } from '../files/atomic.ts';
import { HOME, GENERATED_DIR } from '../protocol/barrel-paths.ts';
import { gitFileInBarrel } from '../protocol/git-config.ts';
import type { HelperSettings } from '../protocol/helper.ts';
import { HOST_RUN, NAMED_DEV_CONTAINER } from '../protocol/host-run.ts';
import { quote } from '../text/quote.ts';
import { overlay, parseTable, stringifyTable, type Table } from '../text/settings-format.ts';
import { programFile } from '../runtime/programs.ts';
import type { RuntimeInfo } from '../runtime/runtime.ts';
import type { Agent } from '../agents/agent.ts';
import { MASKS } from './hiding.ts';
import { writeSudoFiles } from './sudo-files.ts';
import type { TrustStores } from '../credentials/trust-stores.ts';

const SHIMS = ['xclip', 'xsel', 'wl-paste', 'wl-copy', 'xdg-open', 'cooper-connect'];

const SSH_CONFIG = `Host * !localhost !127.0.0.1
  ProxyCommand ${GENERATED_DIR}/bin/cooper-connect %h %p
  StrictHostKeyChecking accept-new
`;

// This file is a mount of its own, and so cannot be replaced while the barrel runs.
const GIT_CONFIG = `[include]\n\tpath = ${gitFileInBarrel('settings')}\n`;

export const userName = ({ user }: RuntimeInfo): string => (user.uid === 0 ? 'root' : 'user');

function accounts(info: RuntimeInfo): Record<string, string> {
  const { uid, gid } = info.user;
  const name = userName(info);
  return {
    passwd: `${name}:x:${uid}:${gid}::${HOME}:/bin/bash\n${uid ? 'root:x:0:0::/root:/bin/bash\n' : ''}nobody:x:65534:65534::/nonexistent:/bin/false\n`,
    group: `${gid ? 'user' : 'root'}:x:${gid}:\n${gid ? 'root:x:0:\n' : ''}nogroup:x:65534:\n`,
  };
}

export function writeGeneratedFiles(
  folder: string,
  info: RuntimeInfo,
  trust: TrustStores,
  own: { 'clipboard-token': string; 'stores.json': string },
): void {
  mkdirSync(join(folder, 'bin'), { recursive: true });
  const files = { ...accounts(info), ...trust, ...own, ssh_config: SSH_CONFIG, gitconfig: GIT_CONFIG };
  for (const [name, content] of Object.entries(files)) {
    writeFileSync(join(folder, name), content, { mode: 0o644 });
  }
  // Copied, since Docker Desktop shares only some folders, and an upgrade must not change a running barrel.
  for (const name of readdirSync(programFile('barrel')))
    copyFileSync(programFile(`barrel/${name}`), join(folder, name));
  const guarded = [...HOST_RUN.map(({ path }) => path.replaceAll('.', '[.]')), NAMED_DEV_CONTAINER].join('|');
  const hint = readFileSync(programFile('barrel/write-hint.sh'), 'utf8').replace('@GUARDED@', guarded);
  writeFileSync(join(folder, 'write-hint.sh'), hint);
  const launcher = (program: string): string =>
    `#!/bin/sh\nunset NODE_OPTIONS NODE_EXTRA_CA_CERTS\nexec ${quote(info.node)} ${GENERATED_DIR}/${program} "$@"\n`;
  const commands = {
    ...Object.fromEntries(SHIMS.map((shim) => [shim, launcher(`shims.cjs ${shim}`)])),
    'cooper-propose': launcher('propose.cjs'),
    git: readFileSync(programFile('barrel/git.sh'), 'utf8').replaceAll('@NODE@', () => quote(info.node)),
  };
  for (const [name, script] of Object.entries(commands))
    writeFileSync(join(folder, 'bin', name), script, { mode: 0o755 });
  writeSudoFiles(folder, info);
  mkdirSync(join(folder, MASKS.folder), { recursive: true });
  // Unreadable, so that `git add` fails and does not record an emptied file. Docker Desktop may not share such a file.
  const mode = process.platform === 'linux' && !info.remote ? 0 : 0o444;
  if (!existsSync(join(folder, MASKS.file))) writeFileSync(join(folder, MASKS.file), '', { mode });
}

/** The files that follow the settings. Returns whether any changed. */
export function updateGeneratedFiles(
  folder: string,
  agent: Agent | undefined,
  workspace: string,
  note: string,
  settings: HelperSettings,
  ofProvider: Record<string, Table> = {},
): boolean {
  const ofAgent = { ...agent?.generatedFiles?.(note, GENERATED_DIR, workspace) };
  for (const [name, added] of Object.entries(ofProvider)) {
    const format = name.endsWith('.toml') ? 'toml' : 'json';
    ofAgent[name] = stringifyTable(overlay(parseTable(ofAgent[name] ?? '', format) ?? {}, added), format);
  }
  const files = Object.entries({
    'NOTE.md': note,
    'helper.json': JSON.stringify(settings),
    ...ofAgent,
  });
  const changed = files.filter(
    ([name, content]) => !existsSync(join(folder, name)) || readFileSync(join(folder, name), 'utf8') !== content,
  );
  for (const [name, content] of changed) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeAtomically(join(folder, name), content, { mode: 0o644, flush: false });
  }
  return changed.length > 0;
}
