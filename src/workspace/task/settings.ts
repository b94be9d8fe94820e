/** Chooses the settings of the user's repository that its clone gets: none that runs a command or holds a credential. */

export interface LocalSetting {
  key: string;
  value: string;
}

const PLAIN = [
  /^(user|author|committer)\.(name|email)$/,
  /^core\.(autocrlf|eol|safecrlf|filemode|quotepath|whitespace|abbrev|commentchar|precomposeunicode)$/,
  /^branch\..+\.(merge|rebase|description)$/s,
  /^branch\.(sort|autosetupmerge|autosetuprebase)$/,
  /^remote\..+\.(fetch|push|tagopt|prune|prunetags|mirror|skipdefaultupdate|skipfetchall|promisor|partialclonefilter|gh-resolved)$/s,
  /^submodule\.(.+\.)?(active|branch|ignore|shallow|recurse|fetchrecursesubmodules)$/s,
  /^(pull\.(rebase|ff)|push\.(default|autosetupremote|followtags|recursesubmodules)|fetch\.(prune|prunetags|recursesubmodules))$/,
  /^(merge\.(ff|conflictstyle|log|renames|renormalize|autostash)|rebase\.(autosquash|autostash|updaterefs)|rerere\.(enabled|autoupdate))$/,
  /^diff\.(algorithm|renames|renamelimit|context|submodule|ignoresubmodules|mnemonicprefix|noprefix|colormoved)$/,
  /^(status\.(short|branch|showuntrackedfiles|submodulesummary)|log\.(date|decorate|follow)|tag\.sort|commit\.(cleanup|verbose))$/,
  /^(apply\.whitespace|am\.threeway|checkout\.defaultremote|init\.defaultbranch|color\.ui|format\.pretty)$/,
  /^lfs\.([^?#]+\.)?(locksverify|access)$/,
  /^(i18n\.(commit|logoutput)encoding|lfs\.(fetchinclude|fetchexclude|repositoryformatversion))$/,
];
/** A branch's remote can be a name or a URL. */
const URLS =
  /^(remote\..+\.(url|pushurl|lfsurl|lfspushurl)|submodule\..+\.url|lfs\.(url|pushurl)|branch\..+\.(remote|pushremote)|remote\.pushdefault)$/s;

/** Undefined for a URL that names a helper program, or whose credential cannot be told from the rest. */
export function withoutCredentials(url: string): string | undefined {
  if (/^-|^[^/]*::(?![^/]*\])|\p{Cc}/u.test(url)) return undefined;
  const parts = /^([a-z][a-z0-9+.-]*):\/\/(?:([^/]*)@)?([^/?#]*)([^?#]*)/i.exec(url);
  if (!parts) return /^[^/]*:[^/]*@/.test(url) ? undefined : url;
  const [, scheme = '', user, host = '', path = ''] = parts;
  if (!/^(https?|ssh|git|file|git\+ssh|ssh\+git)$/i.test(scheme) || /:(?!\d*$)[^\]]*$/.test(host)) return undefined;
  // Over HTTP a token is often given as the user's name.
  const login = user && /ssh/i.test(scheme) ? `${user.split(':')[0]}@` : '';
  return `${scheme}://${login}${host}${path}`;
}

function choose({ key, value }: LocalSetting): LocalSetting | undefined {
  // A subsection can be a URL too.
  if (/:\/\/[^/]*@/.test(key) && !key.startsWith('url.')) return undefined;
  if (PLAIN.some((pattern) => pattern.test(key))) return { key, value };
  if (/^submodule\..+\.update$/s.test(key))
    return /^(checkout|rebase|merge|none)$/.test(value) ? { key, value } : undefined;
  const url = withoutCredentials(value);
  if (url === undefined) return undefined;
  if (URLS.test(key)) return { key, value: url };
  const [, base, name] = /^url\.(.+)\.(insteadof|pushinsteadof)$/s.exec(key) ?? [];
  const target = base && withoutCredentials(base);
  return target ? { key: `url.${target}.${name}`, value: url } : undefined;
}

export const isCopiedToClone = (setting: LocalSetting): boolean => choose(setting) !== undefined;

const escape = (text: string): string => text.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n');

/** The text of a config file, from the output of `git config --list -z`. */
export function cloneSettings(listed: string): string {
  let last = '';
  const lines = listed.split('\0').flatMap((entry) => {
    const [key = '', value = 'true'] = entry.split(/\n(.*)/s);
    const chosen = choose({ key, value });
    const [, section, subsection, name] = /^([^.]+)\.(?:(.*)\.)?([^.]+)$/s.exec(chosen?.key ?? '') ?? [];
    if (!chosen || !section) return [];
    const header = subsection === undefined ? `[${section}]\n` : `[${section} "${escape(subsection)}"]\n`;
    const line = `${header === last ? '' : header}\t${name} = "${escape(chosen.value)}"\n`;
    last = header;
    return line;
  });
  return lines.join('');
}
