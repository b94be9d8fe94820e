/** The user's git settings that a barrel gets: those that run nothing, hold no credential and name no path of the host. */
import { closeSync, constants, fstatSync, openSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { expandHome } from '../config/installation.ts';
import { UserError } from '../errors.ts';
import { isInside } from '../files/untrusted.ts';
import { gitFileInBarrel, splitKey } from '../protocol/git-config.ts';
import { printable } from '../text/printable.ts';
import type { Setting } from './git-config.ts';
import { isMissing, isUnreachable, resolveLinks } from './links.ts';
import { isNetworkUrl } from './shared-settings.ts';

/** The texts of three generated files. */
export interface UserSettings {
  settings: string;
  ignore: string;
  attributes: string;
}

const MAX_FILE_BYTES = 4 * 1024 * 1024;

/** The names that pass, by section. `SECTION.*` has any subsection, and `*` is any name. */
const LISTED: Record<string, string> = {
  user: 'name email useconfigonly',
  author: 'name email',
  committer: 'name email',
  core:
    'autocrlf eol safecrlf checkroundtripencoding quotepath whitespace abbrev commentchar commentstring compression ' +
    'loosecompression bigfilethreshold warnambiguousrefs preloadindex trustctime checkstat notesref commitgraph ' +
    'multipackindex protecthfs protectntfs precomposeunicode',
  add: 'ignoreerrors ignore-errors',
  advice: '*',
  am: 'keepcr threeway messageid',
  apply: 'whitespace ignorewhitespace',
  blame: 'blankboundary coloring date showemail showroot markunblamablelines markignoredlines',
  branch: 'sort autosetupmerge autosetuprebase',
  checkout: 'defaultremote guess workers thresholdforparallelism',
  clean: 'requireforce',
  clone: 'defaultremotename rejectshallow filtersubmodules',
  color: '*',
  'color.*': '*',
  column: '*',
  commit: 'cleanup status verbose',
  diff:
    'algorithm renames renamelimit context interhunkcontext mnemonicprefix noprefix srcprefix dstprefix relative ' +
    'colormoved colormovedws indentheuristic submodule ignoresubmodules dirstat statgraphwidth statnamewidth ' +
    'suppressblankempty wordregex wserrorhighlight autorefreshindex',
  'diff.*': 'xfuncname funcname wordregex binary algorithm',
  feature: 'experimental manyfiles',
  fetch: 'prune prunetags all recursesubmodules parallel fsckobjects output showforcedupdates writecommitgraph',
  format:
    'pretty subjectprefix signoff signature numbered suffix thread coverletter coverfromdescription from to cc notes ' +
    'useautobase filenamemaxlength noprefix',
  gc: 'auto autopacklimit autodetach',
  grep: 'linenumber column patterntype extendedregexp fullname threads fallbacktonoindex',
  help: 'autocorrect',
  http: 'postbuffer version lowspeedlimit lowspeedtime',
  i18n: 'commitencoding logoutputencoding',
  index: 'version threads',
  init: 'defaultbranch defaultobjectformat',
  interactive: 'singlekey',
  lfs: 'fetchinclude fetchexclude concurrenttransfers locksverify skipdownloaderrors setlockablereadonly',
  log: 'abbrevcommit date decorate excludedecoration diffmerges follow graphcolors showroot mailmap',
  merge:
    'ff conflictstyle log renames renamelimit directoryrenames renormalize stat autostash verbosity branchdesc ' +
    'defaulttoupstream suppressdest',
  notes: 'displayref mergestrategy rewritemode rewriteref',
  'notes.*': 'amend rebase mergestrategy',
  pack: 'threads window depth windowmemory compression',
  pretty: '*',
  pull: 'rebase ff autostash',
  push: 'default autosetupremote followtags recursesubmodules useforceifincludes negotiate',
  rebase:
    'autosquash autostash updaterefs backend stat forkpoint missingcommitscheck instructionformat abbreviatecommands ' +
    'rebasemerges reschedulefailedexec',
  remote: 'pushdefault',
  rerere: 'enabled autoupdate',
  revert: 'reference',
  stash: 'showpatch showstat showincludeuntracked',
  status:
    'short branch relativepaths aheadbehind displaycommentprefix renames renamelimit showstash showuntrackedfiles ' +
    'submodulesummary',
  submodule: 'recurse fetchjobs propagatebranches',
  tag: 'sort',
  'trailer.*': 'key where ifexists ifmissing',
  trailer: 'separators where ifexists ifmissing',
  transfer: 'fsckobjects',
  versionsort: 'suffix prereleasesuffix',
  worktree: 'guessremote',
};

/** A prefix that has no user, other than ssh's, and no query. */
const isPlainPrefix = (url: string): boolean =>
  /^[\w.+-]+:(\/\/)?$/.test(url) || (isNetworkUrl(url.replace(/:$/, ':x')) && !/^https?:\/\/[^/]*@/.test(url));

function passes({ key, value }: Setting): boolean {
  const { section, subsection, name } = splitKey(key);
  if (key.startsWith('alias.')) return !/^[\s"']*!|:\/\/[^/\s]*@|extraheader|credential/i.test(value);
  if (section === 'url') return /^(push)?insteadof$/.test(name) && [subsection ?? '', value].every(isPlainPrefix);
  if (section === 'protocol') return subsection === 'file' ? name === 'allow' : key === 'protocol.version';
  // The usual way to keep one side of a merge. It is the shell's own `true`.
  if (section === 'merge' && name === 'driver') return value === 'true';
  const group = subsection === undefined ? section : `${section}.*`;
  return Object.hasOwn(LISTED, group) && LISTED[group]!.split(' ').some((one) => one === '*' || one === name);
}

/** A barrel cannot see the user's other worktrees, so its `git gc` must not prune them or their reflogs. */
const FIXED = {
  'safe.directory': '*',
  'gc.worktreepruneexpire': 'never',
  'gc.reflogexpire': 'never',
  'gc.reflogexpireunreachable': 'never',
};

/** It is required, so that without git-lfs a command fails, and commits no raw file. */
function lfsFilter(settings: Setting[]): Record<string, string> {
  const process = settings.findLast(({ key }) => key === 'filter.lfs.process');
  const skip = process?.value.includes('--skip') ? ' --skip' : '';
  return {
    'filter.lfs.clean': 'git-lfs clean -- %f',
    'filter.lfs.smudge': `git-lfs smudge${skip} -- %f`,
    'filter.lfs.process': `git-lfs filter-process${skip}`,
    'filter.lfs.required': 'true',
  };
}

/** The text of a barrel's system gitconfig. Only listed keys get in, so no helper, signing program or include does. */
export function barrelGitConfig(settings: Setting[], more: Record<string, string> = {}): string {
  const quoted = (text: string): string => `"${text.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n')}"`;
  const chosen = settings.filter(passes).map(({ key, value }) => [key, value] as const);
  const lines = [...chosen, ...Object.entries({ ...lfsFilter(settings), ...more, ...FIXED })].map(([key, value]) => {
    const { section, subsection, name } = splitKey(key);
    return `[${section}${subsection === undefined ? '' : ` ${quoted(subsection)}`}]\n\t${name} = ${quoted(value)}\n`;
  });
  return lines.join('');
}

/** `root` is the top of the repository, or the workspace. */
export function userSettings(settings: Setting[], root: string): UserSettings {
  const paths: Record<string, string> = {};
  const copy = (key: string, name: 'ignore' | 'attributes'): string => {
    // A barrel may have made the repository, and so could name any file of the user's in its config.
    const named = settings.findLast((one) => one.key === key && one.isUsers)?.value;
    const path = expandHome(named ?? join(process.env.XDG_CONFIG_HOME || join(homedir(), '.config'), 'git', name));
    if (!path.startsWith('/')) return ((paths[key] = path), '');
    const { real, links } = resolveLinks('/', path);
    // The barrel sees a file in the workspace for itself, and may have put a link there.
    const seen = [...links, real].find((one) => isInside(one, root));
    const text = seen === undefined ? readUserFile(real) : '';
    if (seen !== undefined || text) paths[key] = seen ?? gitFileInBarrel(name);
    return text;
  };
  const [ignore, attributes] = [copy('core.excludesfile', 'ignore'), copy('core.attributesfile', 'attributes')];
  return { settings: barrelGitConfig(settings, paths), ignore, attributes };
}

/** As for git, a file that is missing or cannot be opened is empty. */
function readUserFile(path: string): string {
  let descriptor: number;
  try {
    descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOFOLLOW);
  } catch (error) {
    if (isMissing(error) || isUnreachable(error)) return '';
    throw error;
  }
  try {
    const stats = fstatSync(descriptor);
    if (stats.size > MAX_FILE_BYTES)
      throw new UserError(`${printable(path)}, which your git settings name, is over the limit of 4 MB. Shorten it.`);
    return stats.isFile() ? readFileSync(descriptor, 'utf8') : '';
  } finally {
    closeSync(descriptor);
  }
}
