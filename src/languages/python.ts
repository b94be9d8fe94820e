import { maxSatisfying, satisfies, valid } from '@renovatebot/pep440';
import * as z from 'zod';
import type { Language, Lookup } from './language.ts';
import { parseResponse, pickRelease } from './releases.ts';
import { assertOutput, declare, NPM_VARIABLES, npmInstall, wrapperScript, run, unpack } from './steps.ts';

/** python.org has no builds for Linux. This lists python-build-standalone's, one release per line, the newest first. */
const INDEX = 'https://raw.githubusercontent.com/astral-sh/versions/main/v1/python-build-standalone.ndjson';
const release = z.object({
  version: z.string(),
  artifacts: z.array(
    z.object({ platform: z.string(), variant: z.string(), url: z.string(), sha256: z.string().nullish() }),
  ),
});
/** The others are debug or free-threaded builds, or in another layout. */
const VARIANTS = ['install_only_stripped', 'install_only'];

/** The newest build of each version of Python that has a checksum. */
async function listBuilds(platform: string, lookup: Lookup): Promise<Map<string, { url: string; sha256: string }>> {
  const lines = (await lookup.text(INDEX)).trim().split('\n').reverse();
  return new Map(
    lines.flatMap((line) => {
      const { version, artifacts } = parseResponse(line, release, INDEX);
      const usable = artifacts.filter((artifact) => artifact.platform === platform && artifact.sha256);
      const [best] = VARIANTS.flatMap((name) => usable.filter(({ variant }) => variant === name));
      return best ? [[version.split('+')[0]!, { url: best.url, sha256: best.sha256! }] as const] : [];
    }),
  );
}

const project = z.object({
  files: z.array(
    z.object({ filename: z.string(), 'requires-python': z.string().nullish(), yanked: z.unknown().optional() }),
  ),
});

/** Packages from PyPI, and the command of each. */
const COMMANDS = { pipenv: 'pipenv', poetry: 'poetry', 'python-lsp-server': 'pylsp' };
const VARIABLES = ['PIP_INDEX_URL', ...NPM_VARIABLES];
const TOOLS = '/opt/python-tools';

/** The newest wheel of a package that runs on this Python, as an entry of `extras`. None, if there is none. */
async function newestFor(name: string, python: string, lookup: Lookup): Promise<[string, string][]> {
  const url = `https://pypi.org/simple/${name}/`;
  const { files } = parseResponse(await lookup.text(url, 'application/vnd.pypi.simple.v1+json'), project, url);
  // As pip does, take a release candidate of Python for its release.
  const final = python.replace(/[a-z].*/, '');
  const versions = files
    .filter((file) => file.filename.endsWith('.whl') && !file.yanked)
    .filter((file) => !file['requires-python'] || satisfies(final, file['requires-python']))
    .map((file) => file.filename.split('-')[1] ?? '')
    .filter((version) => valid(version));
  const newest = maxSatisfying(versions, '>=0');
  return newest ? [[name, newest]] : [];
}

/** Each has an environment of its own, so that they cannot conflict, and the user's Python stays bare. */
function installInOwnVenv(name: string, version: string, command: string): string[] {
  const flags =
    '--no-cache-dir --disable-pip-version-check --progress-bar off --cert /etc/ssl/certs/ca-certificates.crt';
  return [
    `/opt/python/bin/python3 -m venv ${TOOLS}/${name}`,
    `${TOOLS}/${name}/bin/python -m pip install ${flags} ${name}==${version}`,
    `ln -sf ${TOOLS}/${name}/bin/${command} /opt/python/bin/`,
  ];
}

export const python: Language = {
  name: 'python',
  title: 'Python',
  versionCommand: ['python3', '--version'],
  async resolve(asked, architecture, lookup) {
    const builds = await listBuilds(`${architecture === 'x64' ? 'x86_64' : 'aarch64'}-unknown-linux-gnu`, lookup);
    const version = pickRelease('Python', [...builds.keys()], asked);
    const [pyright, ...packages] = await Promise.all([
      lookup.npmVersion('pyright'),
      ...Object.keys(COMMANDS).map((name) => newestFor(name, version, lookup)),
    ]);
    return { version, ...builds.get(version)!, extras: { ...Object.fromEntries(packages.flat()), pyright } };
  },
  instructions: ({ extras, ...download }) => [
    run(
      ...unpack({ extras, ...download }, '/opt/python'),
      assertOutput('/opt/python/bin/python3 --version', `Python ${download.version}`),
      '{ [ -e /opt/python/bin/python ] || ln -s python3 /opt/python/bin/python; }',
    ),
    ...declare(VARIABLES),
    run(
      ...Object.entries(COMMANDS).flatMap(([name, command]) =>
        extras[name] ? installInOwnVenv(name, extras[name], command) : [],
      ),
      ...npmInstall(`${TOOLS}/pyright`, [`pyright@${extras.pyright}`]),
      ...['pyright', 'pyright-langserver'].map((name) => wrapperScript(`${TOOLS}/pyright`, name, '/opt/python/bin')),
    ),
    'ENV PATH=/opt/python/bin:$PATH',
  ],
  buildVariables: VARIABLES,
  caches: { pip: '.cache/pip', pipenv: '.cache/pipenv', poetry: '.cache/pypoetry/cache' },
};
