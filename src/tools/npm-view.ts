import { execFile } from 'node:child_process';
import { mkdtemp, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import rcompare from 'semver/functions/rcompare.js';
import valid from 'semver/functions/valid.js';
import { codeOf, UserError } from '../errors.ts';
import { removeTree } from '../files/remove.ts';
import { hostCas, unreachable } from './fetch-text.ts';
import { NoSuchVersion } from '../languages/language.ts';
import { exactVersion } from '../languages/releases.ts';
import type { Upstream } from './upstream-options.ts';

const TIME_LIMIT_MS = 90_000;

/** Asks npm itself, so that the user's registry, scopes, login and proxy all apply. */
export async function npmVersion(name: string, range: string, upstream: Upstream): Promise<string> {
  const { json, failure } = await view(`${name}@${range}`, upstream);
  if (codeOf(failure) === 'ENOENT') throw new UserError('npm is not on the PATH, and Cooper asks it for versions.');
  const problem = (json as { error?: { code?: string; summary?: string } } | undefined)?.error;
  if (failure && problem?.code !== 'E404')
    throw unreachable(`npm's registry for ${name}`, problem?.summary?.split('\n')[0] ?? 'npm printed nothing');
  const versions = [json].flat().filter((one): one is string => exactVersion.safeParse(one).success);
  const [newest] = versions.filter((version) => valid(version)).sort(rcompare);
  if (newest) return newest;
  const remedy = range === 'latest' ? 'Check `npm config get registry`.' : 'Pin another version.';
  throw new NoSuchVersion(`npm's registry has no ${name}@${range}. ${remedy}`);
}

async function view(spec: string, { extraCas, upstreamProxy }: Upstream): Promise<{ json: unknown; failure: unknown }> {
  // An empty cache, since npm would otherwise return stale versions when it is offline.
  const scratch = await mkdtemp(join(tmpdir(), 'cooper-npm-'));
  try {
    const env = { ...process.env };
    if (upstreamProxy) env.HTTPS_PROXY = env.https_proxy = env.HTTP_PROXY = env.http_proxy = upstreamProxy;
    if (extraCas) await writeFile((env.NODE_EXTRA_CA_CERTS = join(scratch, 'ca.pem')), `${hostCas()}\n${extraCas}`);
    const flags = [
      '--json',
      `--cache=${scratch}`,
      '--fetch-retries=0',
      '--fetch-timeout=30000',
      '--no-update-notifier',
    ];
    return await new Promise((resolve) => {
      // In the root folder, since a workspace's .npmrc may have been written by an agent.
      const options = { cwd: '/', env, timeout: TIME_LIMIT_MS, killSignal: 'SIGKILL' as const };
      execFile('npm', ['view', spec, 'version', ...flags], options, (failure, output) =>
        resolve({ json: parsed(output), failure }),
      );
    });
  } finally {
    await removeTree(scratch);
  }
}

function parsed(output: string): unknown {
  try {
    return JSON.parse(output);
  } catch {
    // The caller reports that npm listed no version.
    return undefined;
  }
}
