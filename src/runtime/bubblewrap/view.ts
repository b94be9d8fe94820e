/** The host's files that a barrel sees, all read-only. It is an allowlist: nothing else is mounted. */
import { existsSync, lstatSync, readdirSync, readlinkSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { canonical } from '../../config/installation.ts';
import { isInside } from '../../files/untrusted.ts';

const SYSTEM = [
  '/usr',
  '/bin',
  '/sbin',
  '/lib',
  '/lib32',
  '/lib64',
  '/libx32',
  '/nix/store',
  '/sys/devices/system/cpu',
];

// /etc also holds keys and passwords, some of which even an ordinary user can read.
const IN_ETC =
  /^(alternatives|fonts|ld\.so\..*|ld-musl.*|localtime|timezone|os-release|lsb-release|debian_version|mime\.types|protocols|services|terminfo|inputrc|bash\.bashrc|profile|locale\.alias|magic|python3.*|perl|java.*|chromium.*|crypto-policies|manpath\.config|groff|vim|nanorc)$/;
const DEEPER_IN_ETC = ['ssl/openssl.cnf', 'pki/tls/openssl.cnf'];

/** Version managers and toolchains in the home folder, each by the subfolder that holds programs and no credentials. */
const TOOLCHAINS = [
  ...[
    '.nvm/versions',
    '.fnm/node-versions',
    '.local/share/fnm/node-versions',
    '.volta/tools/image',
    '.nodenv',
    '.bun/bin',
    '.deno/bin',
  ],
  ...[
    '.local/share/mise/installs',
    '.asdf/installs',
    '.pyenv',
    '.rbenv',
    '.goenv',
    '.local/share/uv/python',
    '.local/share/uv/tools',
  ],
  ...[
    '.local/share/pipx/venvs',
    '.local/pipx/venvs',
    '.cargo/bin',
    '.rustup',
    '.sdkman/candidates',
    'go/bin',
    'sdk',
    '.ghcup',
  ],
  ...['miniconda3', 'anaconda3', 'miniforge3', '.npm-global', '.local/bin'],
];

/** The variables by which a manager finds its folder, which is not in the barrel's own home. */
const ROOTS = {
  PYENV_ROOT: '.pyenv',
  RBENV_ROOT: '.rbenv',
  NODENV_ROOT: '.nodenv',
  GOENV_ROOT: '.goenv',
  RUSTUP_HOME: '.rustup',
};

export interface HostView {
  /** `[target, path]`, made as links. */
  links: [string, string][];
  folders: string[];
  path: string[];
  env: Record<string, string>;
}

export interface Host {
  home: string;
  path: string;
  node: string;
  /** Cooper's own folders, which no folder of the view may contain or be inside. */
  excluded: string[];
  /** The barrel's own home, which the host's programs must not cover. */
  barrelHome: string;
}

export function hostView({ home, path, node, excluded, barrelHome }: Host): HostView {
  const etc = [...readdirSync('/etc').filter((name) => IN_ETC.test(name)), ...DEEPER_IN_ETC].map((name) =>
    join('/etc', name),
  );
  const present = [...SYSTEM, ...etc].filter((place) => existsSync(place));
  const links = present
    .filter((place) => lstatSync(place).isSymbolicLink())
    .map((place): [string, string] => [readlinkSync(place), place]);
  const system = present.filter((place) => !links.some(([, link]) => link === place));

  const onPath = [
    ...new Set([
      ...path
        .split(':')
        .filter((entry) => entry.startsWith('/') && existsSync(entry))
        .map(canonical),
      dirname(node),
    ]),
  ];
  const toolchains = TOOLCHAINS.map((place) => join(home, place)).filter((place) => existsSync(place));
  // A program elsewhere, as in /opt, comes with the folders beside its `bin`. One in a home folder or a project does not.
  const elsewhere = onPath
    .filter((entry) => /^\/(opt|home\/linuxbrew)\/./.test(entry) && !isInside(entry, home))
    .map((entry) => (basename(entry) === 'bin' && dirname(entry) !== '/opt' ? dirname(entry) : entry));
  const safe = (place: string): boolean =>
    !isInside(home, place) && !excluded.some((own) => isInside(own, place) || isInside(place, own));
  const extra = [...toolchains, ...elsewhere]
    .map(canonical)
    .filter((place) => safe(place) && place !== join(barrelHome, '.local/bin'));
  const folders = [...new Set([...system, ...extra, node])].filter(
    (place, _index, all) => !all.some((other) => other !== place && isInside(place, other)),
  );

  const roots = Object.entries(ROOTS).flatMap(([name, place]) =>
    folders.includes(canonical(join(home, place))) ? [[name, canonical(join(home, place))]] : [],
  );
  const visible = onPath.filter((entry) =>
    folders.some((folder) => isInside(entry, folder) || relative(entry, folder) === basename(node)),
  );
  return {
    links,
    folders,
    path: [...new Set([...visible, '/usr/local/bin', '/usr/bin', '/bin'])],
    env: Object.fromEntries(roots),
  };
}
