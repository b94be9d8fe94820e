/** Aliases, and commands that do their work by calling git again. */
import { existsSync, mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { GENERATED_DIR } from '../../../../src/protocol/barrel-paths.ts';
import { parseInvocation, type Invocation } from '../invocation.ts';
import { SCRATCH } from './disk.ts';
import { askGit, tryGit } from './repository.ts';

const MAX_DEPTH = 10;

const RELAY = `#!/bin/sh
PATH=$COOPER_GIT_PATH
[ "\${GIT_INDEX_FILE-}" != "\${COOPER_GIT_INDEX-}" ] || unset GIT_INDEX_FILE
unset GIT_EXEC_PATH COOPER_GIT_PATH COOPER_GIT_INDEX
exec ${GENERATED_DIR}/bin/git "$@"
`;

/** As git splits an alias. Undefined if a quote is left open. */
export function splitAlias(text: string): string[] | undefined {
  const word = /(?:[^\s'"\\]|\\[^]|'[^']*'|"(?:[^"\\]|\\[^])*")+/g;
  if (text.replace(word, '').trim()) return undefined;
  const unquote = (_: string, escaped?: string, single?: string, double?: string): string =>
    escaped ?? single ?? double!.replace(/\\([^])/g, '$1');
  return (text.match(word) ?? []).map((one) => one.replace(/\\([^])|'([^']*)'|"((?:[^"\\]|\\[^])*)"/g, unquote));
}

/** The command that an alias stands for, or `'shell'` if a shell runs it. What git would refuse is left as it is. */
export function expandAlias(invocation: Invocation): Invocation | 'shell' {
  let current = invocation;
  for (let depth = 0; depth < MAX_DEPTH; depth++) {
    const { program, cwd, env, options, subcommand, args } = current;
    const alias = tryGit(current, ['config', '--get', `alias.${subcommand}`]);
    if (!alias || askGit(current, ['--list-cmds=main,others']).split('\n').includes(subcommand)) return current;
    if (alias.startsWith('!')) return 'shell';
    const words = splitAlias(alias);
    if (!words?.length) break;
    current = parseInvocation(program, [...options, ...words, ...args], cwd, env);
  }
  return invocation;
}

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
