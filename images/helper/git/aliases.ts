/** Replaces an alias with the command that it stands for, so that the wrapper treats it as that command. */
import { askGit, parseInvocation, type Invocation } from './invocation.ts';

/** No alias can take these names, so git is not asked. */
const COMMON = /^(checkout|switch|restore|reset|stash|merge|rebase|pull|push|fetch|branch|config|remote|clone|init)$/;
const MAX_DEPTH = 10;

/** As git splits an alias. Undefined if a quote is left open. */
export function splitWords(text: string): string[] | undefined {
  const word = /(?:[^\s'"\\]|\\.|'[^']*'|"(?:[^"\\]|\\.)*")+/gs;
  if (text.replace(word, '').trim() !== '') return undefined;
  const unquote = (_: string, escaped?: string, single?: string, double?: string): string =>
    escaped ?? single ?? double!.replace(/\\(.)/gs, '$1');
  return (text.match(word) ?? []).map((one) => one.replace(/\\(.)|'([^']*)'|"((?:[^"\\]|\\.)*)"/gs, unquote));
}

/** What is not a plain alias, such as a shell command or a loop, is left to git. */
export function expandAlias(given: Invocation): Invocation {
  let invocation = given;
  for (let depth = 0; depth < MAX_DEPTH; depth++) {
    const { program, cwd, env, options, subcommand, args } = invocation;
    const alias = COMMON.test(subcommand) ? undefined : askGit(invocation, ['config', '--get', `alias.${subcommand}`]);
    if (!alias || alias.startsWith('!')) return invocation;
    if (askGit(invocation, ['--list-cmds=builtins,main,others'])?.split('\n').includes(subcommand)) return invocation;
    const words = splitWords(alias);
    if (!words) break;
    invocation = parseInvocation(program, [...options, ...words, ...args], cwd, env);
  }
  return given;
}
