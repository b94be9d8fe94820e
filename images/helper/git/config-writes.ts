/** Which git commands write a repository's config. */
import { askGit, type Invocation } from './invocation.ts';

/** A command that `may` write does its work without, and so runs even where the config stays read-only. */
export type ConfigWrite = 'will' | 'may' | 'no';

const NEVER = new Set(
  (
    'merge rebase cherry-pick revert reset restore stash clean am apply bisect gc prune repack pack-refs rerere clone ' +
    'read-tree checkout-index update-index merge-file merge-tree replace reflog mergetool difftool credential ' +
    'verify-commit verify-tag commit-graph multi-pack-index mktree mktag patch-id request-pull ' +
    // These come here as aliases, or from hidden.sh.
    'status diff log show blame grep add stage commit tag ls-files rev-parse cooper-cache-hidden cooper-run-hidden'
  ).split(' '),
);

const CONFIG_READS = /^(--get(-.*)?|--list|-l|--global|--system|--blob(=.*)?)$/;
const CONFIG_EDITS =
  /^(--(add|replace-all|unset(-all)?|(rename|remove)-section|edit)|-e|unset|(rename|remove)-section|edit)$/;

export function configWrite(invocation: Invocation): ConfigWrite {
  const { subcommand, args } = invocation;
  const words = args.includes('--') ? args.slice(0, args.indexOf('--')) : args;
  const has = (pattern: RegExp): boolean => words.some((word) => pattern.test(word));
  const operands = words.filter((word) => !word.startsWith('-'));
  const [action = ''] = operands;
  const setting = (key: string): string => askGit(invocation, ['config', '--get', key]) ?? '';
  const will = (condition: boolean): ConfigWrite => (condition ? 'will' : 'no');
  const recurses = (): boolean =>
    has(/^--recurse-submodules/) || /^(true|yes|on|1)$/i.test(setting('submodule.recurse'));
  /** A branch that starts at a remote's tracks it. */
  const tracks = (): boolean => {
    if (has(/^(--track(=.*)?|-[a-z]*t)$/)) return true;
    if (has(/^(--no-track|--detach)$/) || operands.length === 0) return false;
    const creates = !['checkout', 'switch'].includes(subcommand) || has(/^(-[a-z]*[bBcC]|--(force-)?create)/);
    if (creates && /^(always|inherit)$/.test(setting('branch.autosetupmerge'))) return true;
    const refs = (
      askGit(invocation, ['for-each-ref', '--format=%(refname)', 'refs/heads', 'refs/remotes']) ?? ''
    ).split('\n');
    const remote = refs.filter((ref) => ref.startsWith('refs/remotes/'));
    const isRemote = (name: string): boolean =>
      name.includes('@{') || remote.some((ref) => `/${ref}`.endsWith(`/${name}`) || ref.endsWith(`/${name}/HEAD`));
    return operands
      .map((name) => (subcommand === 'worktree' ? name.replace(/^\.*\/(.*\/)?/, '') : name))
      .some((name) => !refs.includes(`refs/heads/${name}`) && isRemote(name));
  };

  switch (subcommand) {
    case 'config': {
      if (has(CONFIG_READS) || ['get', 'list'].includes(action)) return 'no';
      if (has(/^(-f|--file(=.*)?)$/)) return has(/(^|[/=])config(\.worktree)?$/) ? 'may' : 'no';
      return will(has(CONFIG_EDITS) || args.filter((word) => !/^--?[a-z]/.test(word)).length > 1);
    }
    case 'remote':
      return will(['add', 'rename', 'remove', 'rm', 'set-url', 'set-branches'].includes(action));
    case 'branch':
      if (has(/^(--(set-upstream-to(=.*)?|unset-upstream|move|copy|edit-description)|-[a-z]*[umMcC].*)$/))
        return 'will';
      return has(/^(--delete|-[a-z]*[dD][a-z]*)$/) ? 'may' : will(tracks());
    case 'checkout':
    case 'switch':
      return tracks() ? 'will' : recurses() ? 'may' : 'no';
    case 'worktree':
      return will(action === 'add' && tracks());
    case 'push':
      if (has(/^(--set-upstream|-[a-z]*u[a-z]*)$/)) return 'will';
      return will(setting('push.autosetupremote') === 'true' && !askGit(invocation, ['rev-parse', '@{upstream}']));
    case 'fetch':
    case 'pull':
      if (has(/^--(set-upstream|filter)/)) return 'will';
      return subcommand === 'pull' && recurses() ? 'may' : 'no';
    case 'submodule':
      return action === 'foreach' ? 'may' : will(!['', 'status', 'summary'].includes(action));
    case 'sparse-checkout':
      return will(action !== 'list');
    case 'lfs':
      return ['install', 'uninstall', 'update'].includes(action) ? 'may' : 'no';
    case 'mv':
    case 'rm':
      return 'no';
    case 'init':
      return will(operands.length === 0 && askGit(invocation, ['rev-parse', '--show-prefix']) === '');
    default:
      return NEVER.has(subcommand) ? (has(/^--recurse-submodules/) && subcommand !== 'clone' ? 'may' : 'no') : 'may';
  }
}
