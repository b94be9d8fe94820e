/** Which of a barrel's changes to a repository's config reach the host. Both the key and the value must be listed. */
import { sameValues, splitKey, withChanges, type Values } from '../protocol/git-config.ts';

const HOST = String.raw`(\w[\w.-]*|\[[0-9a-f:]+\])`;
const USER = String.raw`(\w[\w.+-]*@)?`;
const NETWORK_URLS = [
  new RegExp(String.raw`^(https?|ssh|git)://${USER}${HOST}(:\d{1,5})?(/[\w.~+@%=,:/-]*)?$`),
  new RegExp(String.raw`^${USER}${HOST}:(?!//)[\w.~/][\w.~+@=,/-]*$`),
];
const NAME = /^[\p{L}\p{N}_][^\p{C}\s~^:?*[\\]*$/u;
const REF = String.raw`[\p{L}\p{N}_][\p{L}\p{M}\p{N}_.*/+@#-]*`;
/** A fetch may not overwrite the user's branches, or replace objects. */
const REFSPEC = new RegExp(
  String.raw`^(\^${REF}|\+?${REF}(:refs/(remotes|tags|notes|pull|merge-requests)/(\*|${REF}))?)$`,
  'u',
);
const BOOLEAN = /^(true|false|yes|no|on|off|1|0)$/i;

const isName = (text: string): boolean => NAME.test(text) && !text.includes('..');

/** The folder that a URL names, if it is a plain path. `..` may only lead, where no link can change its meaning. */
export function localPathOf(url: string): string | undefined {
  const path = url.replace(/^file:\/\/(?=\/)/, '');
  const isPlain = /^(\/|\.\.?\/)[^\p{C}:%\\]*$/u.test(path) && !/(^|\/)\.\.(\/|$)/.test(path.replace(/^(\.\.\/)+/, ''));
  return isPlain ? path : undefined;
}

/** No helper, no option in disguise and no password. */
export const isNetworkUrl = (url: string): boolean => NETWORK_URLS.some((pattern) => pattern.test(url));

interface Context {
  /** Whether no barrel can write at this path. A push runs the hooks of the repository there. */
  isSafePath(path: string): boolean;
  /** Git takes a name that is no remote for a path. */
  isRemote(name: string): boolean;
}

type Check = (value: string, context: Context) => boolean;

const matches =
  (...patterns: RegExp[]): Check =>
  (value) =>
    patterns.some((pattern) => pattern.test(value));

const isRemoteUrl: Check = (url, { isSafePath }) => {
  const path = localPathOf(url);
  return path === undefined ? isNetworkUrl(url) : isSafePath(path);
};
const isUpstream: Check = (value, { isRemote }) => value === '.' || isRemote(value) || isNetworkUrl(value);

const CHECKS = new Map<string, Check>(
  Object.entries({
    'remote.*.url': isRemoteUrl,
    'remote.*.pushurl': isRemoteUrl,
    'remote.*.fetch': (value) => REFSPEC.test(value) && !value.includes('..'),
    'remote.*.tagopt': matches(/^--(no-)?tags$/),
    'remote.*.prune': matches(BOOLEAN),
    'remote.*.skipdefaultupdate': matches(BOOLEAN),
    'remote.*.skipfetchall': matches(BOOLEAN),
    'remote.*.gh-resolved': isName,
    'remote.pushdefault': (value, { isRemote }) => isRemote(value),
    'branch.*.remote': isUpstream,
    'branch.*.pushremote': isUpstream,
    'branch.*.merge': isName,
    'branch.*.rebase': matches(BOOLEAN, /^(merges|interactive)$/),
    'branch.*.description': matches(/^(\P{C}|[\n\t])*$/u),
    // A clone runs nothing of the repository that it reads.
    'submodule.*.url': (url) => isNetworkUrl(url) || localPathOf(url) !== undefined,
    'submodule.*.active': matches(BOOLEAN),
    'submodule.*.update': matches(/^(checkout|rebase|merge|none)$/),
    'submodule.*.branch': (value) => value === '.' || isName(value),
    'submodule.*.shallow': matches(BOOLEAN),
    'core.sparsecheckout': matches(BOOLEAN),
    'core.sparsecheckoutcone': matches(BOOLEAN),
    'index.sparse': matches(BOOLEAN),
    'submodule.active': matches(/^[\w.*/][\w.*/ -]*$/),
  } satisfies Record<string, Check>),
);

const sectionOf = (key: string): string => key.slice(0, key.lastIndexOf('.'));

function checkOf(key: string): Check | undefined {
  const { section, subsection, name } = splitKey(key);
  if (subsection === undefined) return CHECKS.get(key);
  // A submodule is named after its folder.
  const isNamed = isName(section === 'submodule' ? subsection.replace(/^\.(?=\w)| /g, '_') : subsection);
  return isNamed ? CHECKS.get(`${section}.*.${name}`) : undefined;
}

export interface Surroundings extends Pick<Context, 'isSafePath'> {
  /** The settings of the user's other config files. */
  elsewhere: Values;
}

/** Those of `changes` that the host takes into a file that has the values `current`. */
export function sharedChanges(current: Values, changes: Values, { isSafePath, elsewhere }: Surroundings): Values {
  const wanted = withChanges(current, changes);
  const kept = new Set([...wanted.keys()].map(sectionOf));
  const removed = new Set(
    [...current.keys()].map(sectionOf).filter((one) => /^(remote|branch|submodule)\./.test(one) && !kept.has(one)),
  );
  const isListed = (key: string, values: string[], isRemote: Context['isRemote']): boolean => {
    const check = checkOf(key);
    return check !== undefined && values.every((value) => check(value, { isSafePath, isRemote }));
  };
  /** A renamed remote or branch takes all of the user's settings with it. */
  const isRenamed = (key: string, values: string[]): boolean => {
    const { section, subsection, name } = splitKey(key);
    const isOrigin = (old: string): boolean =>
      old.startsWith(`${section}.`) &&
      sameValues(current.get(`${old}.${name}`), values) &&
      ['url', 'pushurl'].every((url) =>
        sameValues(current.get(`${old}.${url}`), wanted.get(`${sectionOf(key)}.${url}`)),
      );
    const isNew = ![...current.keys(), ...elsewhere.keys()].some((other) => sectionOf(other) === sectionOf(key));
    const canRename = section !== 'submodule' && /^[a-z][a-z0-9-]*$/.test(name) && isName(subsection ?? '');
    return canRename && values.length > 0 && [...removed].some(isOrigin) && isNew;
  };
  const choose = (isRemote: Context['isRemote']): Values =>
    new Map(
      [...changes].filter(
        ([key, values]) =>
          (values.length === 0 && removed.has(sectionOf(key))) ||
          isListed(key, values, isRemote) ||
          isRenamed(key, values),
      ),
    );

  // The remotes are settled first, since an upstream must name one.
  const withRemotes = withChanges(
    current,
    choose(() => false),
  );
  const isRemote = (name: string): boolean => [withRemotes, elsewhere].some((one) => one.has(`remote.${name}.url`));
  const lacksUrl = (key: string): boolean => {
    const { section, subsection } = splitKey(key);
    return section === 'remote' && subsection !== undefined && !isRemote(subsection);
  };
  return new Map([...choose(isRemote)].filter(([key, values]) => values.length === 0 || !lacksUrl(key)));
}

/** The lines that give each remote's and submodule's URLs, by section. Later values add to earlier ones. */
export function urlsOf(...files: Values[]): Map<string, string[]> {
  const urls = new Map<string, string[]>();
  for (const [key, values] of files.flatMap((file) => [...file])) {
    if (!/^(remote|submodule)\..*\.(url|pushurl)$/s.test(key)) continue;
    const lines = [...(urls.get(sectionOf(key)) ?? []), ...values.map((value) => `${key} = ${value}`)];
    const isPush = (line: string): number => Number(line.startsWith(`${sectionOf(key)}.pushurl = `));
    urls.set(
      sectionOf(key),
      lines.sort((a, b) => isPush(a) - isPush(b)),
    );
  }
  return urls;
}

const CLONE_SETTINGS =
  /^(core\.(repositoryformatversion|filemode|bare|logallrefupdates|ignorecase|precomposeunicode|symlinks)|extensions\.(objectformat|worktreeconfig)|lfs\.repositoryformatversion|(user|author|committer)\.(name|email))$/;

/** Whether a git folder that a barrel has made can have this setting without an alert. */
export function isHarmless(key: string, values: string[], context: Context): boolean {
  const check = checkOf(key);
  return CLONE_SETTINGS.test(key) || (check !== undefined && values.every((value) => check(value, context)));
}
