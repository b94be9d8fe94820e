/** Commands that do their work by calling git again: `pull`, and an alias that a shell runs. */
import { existsSync, mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { GENERATED_DIR } from '../../../../src/protocol/barrel-paths.ts';
import type { Invocation } from '../invocation.ts';
import { SCRATCH } from './disk.ts';
import { askGit, tryGit } from './repository.ts';

const RELAY = `#!/bin/sh
PATH=$COOPER_GIT_PATH
[ "\${GIT_INDEX_FILE-}" != "\${COOPER_GIT_INDEX-}" ] || unset GIT_INDEX_FILE
unset GIT_EXEC_PATH COOPER_GIT_PATH COOPER_GIT_INDEX
exec ${GENERATED_DIR}/bin/git "$@"
`;

export const isShellAlias = (invocation: Invocation): boolean =>
  (tryGit(invocation, ['config', '--get', `alias.${invocation.subcommand}`])?.startsWith('!') ?? false) &&
  !askGit(invocation, ['--list-cmds=main,others']).split('\n').includes(invocation.subcommand);

/**
 * Git puts its own folder first on the path, so its children would miss the wrapper. This sends them through it.
 * `privateIndex` is for the parent alone.
 */
export function relayingChildren(invocation: Invocation, privateIndex?: string): Invocation {
  const folder = join(SCRATCH, 'relay');
  const script = join(folder, 'git');
  if (!existsSync(script)) {
    mkdirSync(folder, { recursive: true });
    writeFileSync(`${script}.${process.pid}`, RELAY, { mode: 0o755 });
    renameSync(`${script}.${process.pid}`, script);
  }
  const { env } = invocation;
  const index = privateIndex && { GIT_INDEX_FILE: privateIndex, COOPER_GIT_INDEX: privateIndex };
  return { ...invocation, env: { ...env, ...index, GIT_EXEC_PATH: folder, COOPER_GIT_PATH: env.PATH } };
}
