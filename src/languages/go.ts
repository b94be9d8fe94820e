import * as z from 'zod';
import { Unreachable, type Language, type Lookup } from './language.ts';
import { compareVersions, newestFirst, parseResponse, pickRelease } from './releases.ts';
import { assertOutput, declare, run, unpack } from './steps.ts';

const INDEX = 'https://go.dev/dl/?mode=json&include=all';
const index = z.array(
  z.object({
    version: z.string(),
    files: z.array(z.object({ filename: z.string(), sha256: z.string() })).nullish(),
  }),
);

const GOPLS = 'golang.org/x/tools/gopls';
/** Before Go 1.21 a module's `go` line was not a requirement, so these come from the table in gopls's documentation. */
const OLD_GOPLS: [before: string, gopls: string][] = [
  ['1.18', '0.11.0'],
  ['1.19', '0.14.2'],
  ['1.21', '0.15.3'],
];
const VARIABLES = ['GOPROXY', 'GOSUMDB', 'GONOSUMDB'];

function moduleProxy(): string {
  const own = process.env.GOPROXY?.split(/[,|]/).find((entry) => /^https?:\/\//.test(entry));
  return (own ?? 'https://proxy.golang.org').replace(/\/$/, '');
}

/** The newest gopls that this Go can build without fetching another Go. None before 1.16, which cannot install one. */
async function goplsFor(version: string, lookup: Lookup): Promise<Record<string, string>> {
  if (compareVersions(version, '1.16') < 0) return {};
  const old = OLD_GOPLS.find(([before]) => compareVersions(version, before) < 0);
  if (old) return { gopls: old[1] };
  const base = `${moduleProxy()}/${GOPLS}/@v`;
  const listed = (await lookup.text(`${base}/list`)).split(/\s+/).map((tag) => tag.replace(/^v/, ''));
  for (const gopls of newestFirst(listed)) {
    const needs = /^go\s+(\S+)/m.exec(await lookup.text(`${base}/v${gopls}.mod`))?.[1] ?? '1';
    if (compareVersions(needs, version) <= 0) return { gopls };
  }
  throw new Unreachable(`The Go module proxy lists no gopls for Go ${version}. Check GOPROXY.`);
}

export const go: Language = {
  name: 'go',
  title: 'Go',
  versionCommand: ['go', 'version'],
  async resolve(asked, architecture, lookup) {
    const ending = `.linux-${architecture === 'x64' ? 'amd64' : 'arm64'}.tar.gz`;
    const archives = new Map(
      parseResponse(await lookup.text(INDEX), index, INDEX).flatMap(({ version, files }) => {
        const file = files?.find(({ filename, sha256 }) => sha256 && filename === version + ending);
        // Up to Go 1.20, the first release of a line has no `.0`.
        return file ? [[version.replace(/^go/, '').replace(/^\d+\.\d+$/, '$&.0'), file] as const] : [];
      }),
    );
    const version = pickRelease('Go', [...archives.keys()], asked);
    const { filename, sha256 } = archives.get(version)!;
    return { version, url: `https://go.dev/dl/${filename}`, sha256, extras: await goplsFor(version, lookup) };
  },
  instructions(toolchain) {
    const { version, extras } = toolchain;
    const name = compareVersions(version, '1.21') < 0 ? version.replace(/\.0$/, '') : version;
    const scratch = 'GOPATH=/tmp/go GOCACHE=/tmp/go/cache GOTOOLCHAIN=local CGO_ENABLED=0';
    const gopls = run(`${scratch} GOBIN=/opt/go/bin go install ${GOPLS}@v${extras.gopls}`, 'rm -rf /tmp/go');
    return [
      run(...unpack(toolchain, '/opt/go'), assertOutput(`/opt/go/bin/go version | cut -d ' ' -f 3`, `go${name}`)),
      'ENV PATH=/opt/go/bin:$PATH:/home/user/go/bin',
      ...declare(VARIABLES),
      ...(extras.gopls ? [gopls] : []),
    ];
  },
  buildVariables: VARIABLES,
  caches: { 'go-mod': 'go/pkg/mod', 'go-build': '.cache/go-build' },
};
