/**
 * The common clients, many times each and with retries off: none may fail. COOPER_REQUESTS is the count for a client that
 * repeats within one process, and COOPER_RUNS for one that starts anew each time.
 */
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { cpSync, existsSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import tar from 'tar-stream';
import { beforeAll, expect, test } from 'vitest';
import { describeLab, ORIGIN, RUNTIME } from '../../harness/lab.ts';
import { useStage } from './stage.ts';

const REQUESTS = Number(process.env.COOPER_REQUESTS ?? 40);
const RUNS = Number(process.env.COOPER_RUNS ?? 1);
const SITE = 'https://site.example.com';
const DEPENDENCIES = ['a', 'b', 'c', 'd', 'e', 'f', 'g', 'h'].map((letter) => `lab-${letter}`);

// An image has Node.js 22 of its own, but no Go or Java.
const ON_HOST_PROGRAMS = RUNTIME === 'bubblewrap';
const BUN = `@oven/bun-linux-${process.arch === 'x64' ? 'x64' : 'aarch64'}`;
const PACKAGES = [
  ...['https-proxy-agent@7', 'hpagent@1', 'pnpm@10', 'yarn@1'],
  ...(ON_HOST_PROGRAMS ? [`node-linux-${process.arch}@22`, BUN] : []),
];
const PATH = ['.bin', `node-linux-${process.arch}/bin`, `${BUN}/bin`].map((bin) => `$PWD/node_modules/${bin}`);

const inNode = (client, url = SITE) => `node get.mjs ${client} ${url} ${REQUESTS}`;
const LOOPS = {
  'Node.js, https': inNode('https'),
  'Node.js, fetch': inNode('fetch'),
  'Node.js, its own proxy support': inNode('proxyEnv'),
  'Node.js, https-proxy-agent': inNode('https-proxy-agent'),
  'Node.js, hpagent to an address': inNode('hpagent', `https://${ORIGIN}`),
  'Node.js, hpagent': inNode('hpagent'),
  ...(ON_HOST_PROGRAMS && {
    'Bun, fetch': `bun get.mjs fetch ${SITE} ${REQUESTS}`,
    Go: `go build -o /tmp/get get.go && /tmp/get ${SITE} ${REQUESTS}`,
    Java: `java -XX:TieredStopAtLevel=1 Get.java ${SITE} ${REQUESTS}`,
  }),
};

const install = (command) =>
  `cp ../project.json package.json && ${command} --registry ${SITE} && test -f node_modules/lab-h/package.json`;
const COMMANDS = {
  pnpm: install('pnpm install --fetch-retries 0 --store-dir store --config.cache-dir=cache'),
  // Yarn always retries, and says so.
  Yarn: `${install('yarn install --cache-folder cache')} && ! grep -i retrying ../output`,
  curl: `curl -fsS ${SITE}`,
  git: `git ls-remote --exit-code ${SITE}/repository main`,
  ...(ON_HOST_PROGRAMS && {
    Bun: install('bun install --cache-dir cache'),
    pip: `/usr/bin/python3 -m pip index versions lab --retries 0 --no-cache-dir --index-url ${SITE}/simple`,
  }),
};

async function pagesOfPackage(name) {
  const manifest = { name, version: '1.0.0' };
  const archive = tar.pack();
  archive.entry({ name: 'package/package.json' }, JSON.stringify(manifest));
  archive.finalize();
  const bytes = gzipSync(await buffer(archive));
  const path = `/${name}/-/${name}-1.0.0.tgz`;
  const dist = { tarball: SITE + path, shasum: createHash('sha1').update(bytes).digest('hex') };
  const versions = { '1.0.0': { ...manifest, dist } };
  return [
    [`/${name}`, JSON.stringify({ name, 'dist-tags': { latest: '1.0.0' }, versions })],
    [path, bytes],
  ];
}

/** Installed once for the lab. */
function installClients() {
  const folder = join(process.env.LAB_DIR, `clients-${createHash('sha1').update(PACKAGES.join()).digest('hex')}`);
  if (!existsSync(folder)) {
    execFileSync('npm', ['install', '--ignore-scripts', '--no-audit', '--prefix', `${folder}.new`, ...PACKAGES]);
    renameSync(`${folder}.new`, folder);
  }
  return join(folder, 'node_modules');
}

describeLab(
  'no client fails at random',
  () => {
    const stage = useStage({ whitelisted_domains: ['site.example.com', ORIGIN] });
    let pages;

    beforeAll(async () => {
      const { cooper } = stage;
      execFileSync('cp', ['-a', installClients(), cooper.workspace]);
      cpSync(new URL('in-barrel/repeat', import.meta.url), cooper.workspace, { recursive: true });
      const dependencies = Object.fromEntries(DEPENDENCIES.map((name) => [name, '1.0.0']));
      cooper.write(join(cooper.workspace, 'project.json'), JSON.stringify({ dependencies }));
      cooper.own();
      pages = new Map([
        ['/', 'hello'],
        ['/repository/info/refs', `${'1'.repeat(40)}\trefs/heads/main\n`],
        ['/repository/HEAD', 'ref: refs/heads/main\n'],
        ['/simple/lab/', '<!DOCTYPE html><a href="/lab-1.0-py3-none-any.whl">lab-1.0-py3-none-any.whl</a>'],
        ...(await Promise.all(DEPENDENCIES.map(pagesOfPackage))).flat(),
      ]);
    });

    /** How many times the script printed each line. */
    async function outcomes(script) {
      stage.origin.handle = ({ url }, response) => {
        const page = pages.get(url.split('?')[0]);
        const type = url.startsWith('/lab-') ? 'application/json' : 'text/html';
        response.writeHead(page ? 200 : 404, { 'content-type': type }).end(page);
      };
      const { stdout, stderr } = await stage.cooper.sh(`PATH=${PATH.join(':')}:$PATH\n${script}`);
      const counts = {};
      for (const line of (stdout || stderr).trim().split('\n')) counts[line] = (counts[line] ?? 0) + 1;
      return counts;
    }

    test('the clients run on Node.js 22, as in the image', async () => {
      expect(await outcomes('node -v | cut -d. -f1')).toEqual({ v22: 1 });
    });

    test.each(Object.entries(LOOPS))(
      `%s, ${REQUESTS} connections`,
      async (_name, script) => {
        expect(await outcomes(script)).toEqual({ ok: REQUESTS });
      },
      180_000 + REQUESTS * 500,
    );

    test.each(Object.entries(COMMANDS))(
      `%s, ${RUNS} runs`,
      async (_name, command) => {
        const script = `for run in $(seq ${RUNS}); do
          rm -rf run; mkdir run; (cd run; ${command}) > output 2>&1 && echo ok || tail -n 5 output
        done`;
        expect(await outcomes(script)).toEqual({ ok: RUNS });
      },
      180_000 + RUNS * 20_000,
    );
  },
  { needs: ON_HOST_PROGRAMS ? ['go', 'java', 'pip'] : [] },
);
