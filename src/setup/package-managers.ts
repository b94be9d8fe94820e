/** The package managers' own settings: registries, scopes, indexes and preferences, without their tokens. */
import { join } from 'node:path';
import { isTable, overlay, tableOf, type SettingsFormat } from '../text/settings-format.ts';
import { isCredentialName, isSwitch, redact, withoutRandom } from './credentials.ts';
import type { Setup } from './setup.ts';

/** Settings about the host's network, certificates, programs and folders. A barrel has its own. */
const OF_THE_HOST =
  /^(https?|no)?proxy$|^(https)?(ca|cert|key)(file(path)?|info)?$|^client(cert|key)$|^(ssl)?(certfile|keyfile)$|^(prefix|cache|tmp|python|shell|scriptshell|editor|browser|git|nodeoptions|yarnpath|plugins|lastupdatecheck|username|email|keyringprovider|(global)?credentialproviders?|(npm)?alwaysauth)$|(dir|folder)$/;
const CARGO_TABLES = ['registries', 'registry', 'source', 'net', 'alias'];
const GO_VARIABLES = ['GOPROXY', 'GONOPROXY', 'GOPRIVATE', 'GOSUMDB', 'GONOSUMDB', 'GOINSECURE', 'GOVCS', 'GOFLAGS'];
const VARIABLES = new RegExp(
  `^(${[
    ...GO_VARIABLES,
    'NPM_CONFIG_(@.+:)?REGISTRY|(PNPM|BUN)_CONFIG_REGISTRY|YARN_(NPM_)?REGISTRY(_SERVER)?|COREPACK_NPM_REGISTRY',
    '(PIP|UV)_(EXTRA_)?INDEX_URL|PIP_TRUSTED_HOST|UV_(DEFAULT_INDEX|INDEX|INDEX_STRATEGY)',
    'CARGO_REGISTRIES_\\w+_(INDEX|PROTOCOL)|CARGO_REGISTRY_DEFAULT',
  ].join('|')})$`,
  'i',
);
const URLS = /\bhttps?:\/\/[^\s"',|<]+/g;
const REFERENCE = /\$\{(\w+)[^}]*\}|^\$(\w+)$/g;

export const packageVariables = (env: Record<string, unknown>): string[] =>
  Object.keys(env).filter((name) => VARIABLES.test(name));

function noteToken(setup: Setup, where: string): void {
  setup.notes.add(
    `A registry's credential in ${where} stays behind. To use it in barrels, refer to a variable there, and give that a \`secrets\` entry.`,
  );
}

/** A registry is kept even so. Without it, a private package's name would be looked up in the public registry. */
export function withoutLogins(setup: Setup, where: string, text: string): string {
  return text.replace(URLS, (url) => {
    const plain = withoutRandom(redact(url.replace(/\/\/[^/]*@/, '//')));
    if (plain !== url) noteToken(setup, where);
    if (URL.canParse(plain))
      setup.servers.push({ what: `A registry in ${where}`, url: new URL(plain), atStart: false });
    return plain;
  });
}

function cleanText(setup: Setup, source: { path: string; real: string }, name: string, text: string): unknown {
  const where = setup.show(source.path);
  const variables = [...text.matchAll(REFERENCE)].map((match) => match[1] ?? match[2]!);
  const isReference = variables.length > 0 && variables.every((variable) => setup.inBarrel(variable));
  if (isReference && /^["']*$/.test(text.replace(REFERENCE, ''))) return text;
  if (isCredentialName(name) && !isSwitch(text) && !/^auth-?type$/i.test(name)) return noteToken(setup, where);
  if (/^["']?(\/|~|\$\{?HOME)/.test(text)) return undefined;
  // pnpm and Yarn refuse a file that names a variable which is not set.
  const mayExpand = setup.host.writableAround(source.real).length === 0;
  const expanded = text.replace(REFERENCE, (whole, braced?: string, bare?: string) => {
    const variable = braced ?? bare!;
    if (setup.inBarrel(variable)) return whole;
    const value = mayExpand && !isCredentialName(variable) ? setup.variable(variable) : undefined;
    return value ?? /:?-([^}]*)\}$/.exec(whole)?.[1] ?? '';
  });
  return redact(withoutLogins(setup, where, expanded));
}

function clean(setup: Setup, source: { path: string; real: string }, key: string, value: unknown): unknown {
  const name = key.replaceAll('"', '').replace(/\[\]$/, '').split(':').at(-1)!;
  if (!isTable(value) && OF_THE_HOST.test(name.replace(/[-_]/g, '').toLowerCase())) return undefined;
  if (typeof value === 'string') return cleanText(setup, source, name, value);
  if (typeof value === 'number' && /password|token/i.test(name)) return undefined;
  if (Array.isArray(value)) return value.flatMap((one) => clean(setup, source, key, one) ?? []);
  if (!isTable(value)) return value;
  const entries = Object.entries(value).map(([inner, one]) => [inner, clean(setup, source, inner, one)] as const);
  // Yarn and npm also have registries' addresses as keys.
  const kept = entries.filter(([inner, one]) => one !== undefined && !/\/\/[^/]*@/.test(inner));
  return kept.length > 0 ? Object.fromEntries(kept.map(([inner, one]) => [withoutRandom(inner), one])) : undefined;
}

export function collectPackageManagers(setup: Setup): void {
  const home = (path: string): string => join(setup.inputs.home, path);
  const config = (path: string): string => join(setup.place('XDG_CONFIG_HOME', '.config'), path);
  /** Of several files, the later wins. */
  const bring = (target: string, format: SettingsFormat, paths: string[], only?: string[]): void => {
    const tables = paths.map((path) => {
      const source = setup.read(path, format);
      const chosen = Object.entries(source.data).filter(([key]) => only?.includes(key) ?? true);
      return tableOf(clean(setup, source, '', Object.fromEntries(chosen)));
    });
    setup.addSettings(target, format, tables.reduce(overlay));
  };
  const mac = (path: string): string[] => (process.platform === 'darwin' ? [home(`Library/${path}`)] : []);

  bring('.npmrc', 'ini', [setup.place('npm_config_userconfig', setup.place('NPM_CONFIG_USERCONFIG', '.npmrc'))]);
  for (const [name, format] of [
    ['rc', 'ini'],
    ['config.yaml', 'yaml'],
  ] as const)
    bring(`.config/pnpm/${name}`, format, [...mac(`Preferences/pnpm/${name}`), config(`pnpm/${name}`)]);
  bring('.yarnrc', 'yarnrc', [home('.yarnrc')]);
  bring('.yarnrc.yml', 'yaml', [home('.yarnrc.yml')]);
  bring('.bunfig.toml', 'toml', [home('.bunfig.toml'), config('.bunfig.toml')], ['install']);
  bring('.config/pip/pip.conf', 'pip', [
    home('.pip/pip.conf'),
    ...mac('Application Support/pip/pip.conf'),
    setup.place('PIP_CONFIG_FILE', config('pip/pip.conf')),
  ]);
  bring('.config/uv/uv.toml', 'toml', [setup.place('UV_CONFIG_FILE', config('uv/uv.toml'))]);
  const goEnv = setup.place('GOENV', mac('Application Support/go/env')[0] ?? config('go/env'));
  bring('.config/go/env', 'ini', [goEnv], GO_VARIABLES);
  const cargo = setup.place('CARGO_HOME', '.cargo');
  bring('.cargo/config.toml', 'toml', [join(cargo, 'config.toml'), join(cargo, 'config')], CARGO_TABLES);

  const own = setup.inputs.barrelVariables.map((name) => name.toLowerCase());
  for (const name of packageVariables(setup.inputs.env)) {
    const value = setup.variable(name);
    if (value && !own.includes(name.toLowerCase())) setup.env[name] = withoutLogins(setup, name, value);
  }
}
