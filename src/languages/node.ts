import * as z from 'zod';
import { Unreachable, type Language } from './language.ts';
import { parseResponse, pickRelease } from './releases.ts';
import { assertOutput, declare, NPM_VARIABLES, npmInstall, wrapperScript, run, unpack } from './steps.ts';

const DIST = 'https://nodejs.org/dist';
const index = z.array(z.object({ version: z.string(), files: z.array(z.string()), lts: z.unknown() }));

const EXTRAS = {
  bun: 'latest',
  'typescript-language-server': 'latest',
  // TypeScript 7 has no tsserver, which the language server drives.
  typescript: '<7',
};
const TOOLS = '/opt/node-tools';

export const node: Language = {
  name: 'node',
  title: 'Node.js',
  versionCommand: ['node', '--version'],
  async resolve(asked, architecture, lookup) {
    const releases = parseResponse(await lookup.text(`${DIST}/index.json`), index, `${DIST}/index.json`)
      .filter(({ files, lts }) => files.includes(`linux-${architecture}`) && (asked || lts))
      .map(({ version }) => version.replace(/^v/, ''));
    const version = pickRelease('Node.js', releases, asked);
    const [sums, ...extras] = await Promise.all([
      lookup.text(`${DIST}/v${version}/SHASUMS256.txt`),
      ...Object.entries(EXTRAS).map(async ([name, range]) => [name, await lookup.npmVersion(name, range)] as const),
    ]);
    const filename = `node-v${version}-linux-${architecture}.tar.gz`;
    const sha256 = sums
      .split('\n')
      .map((line) => line.trim().split(/\s+/))
      .find(([, name]) => name === filename)?.[0];
    if (!sha256) throw new Unreachable(`${DIST} lists no checksum for ${filename}. Try again later.`);
    return { version, url: `${DIST}/v${version}/${filename}`, sha256, extras: Object.fromEntries(extras) };
  },
  instructions: (toolchain) => [
    run(...unpack(toolchain, '/opt/node'), assertOutput('/opt/node/bin/node --version', `v${toolchain.version}`)),
    ...declare(NPM_VARIABLES),
    run(
      ...npmInstall(
        TOOLS,
        Object.keys(EXTRAS).map((name) => `${name}@${toolchain.extras[name]}`),
      ),
      `ln -sf ${['bun', 'bunx'].map((name) => `${TOOLS}/node_modules/.bin/${name}`).join(' ')} /opt/node/bin/`,
      // It would hide the image's own, which is newer.
      'rm -f /opt/node/bin/corepack',
      ...['typescript-language-server', 'tsc', 'tsserver'].map((name) => wrapperScript(TOOLS, name, '/opt/node/bin')),
    ),
    'ENV PATH=/opt/node/bin:$PATH',
  ],
  buildVariables: NPM_VARIABLES,
  caches: { npm: '.npm', yarn: '.cache/yarn', bun: '.bun/install/cache' },
};
