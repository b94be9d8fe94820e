import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { UserError } from '../../errors.ts';
import { removeTree } from '../../files/untrusted.ts';
import type { BuildOptions, Software } from '../runtime.ts';

const LAST_LINES = 15;

/** Installs an agent from npm into a folder of its version, by the user's own npm configuration. */
export async function installAgent(
  folder: string,
  { agent, version }: NonNullable<Software['agent']>,
  options: BuildOptions,
): Promise<void> {
  // Under another name until it is whole, so that an interrupted install is never taken for a finished one.
  const draft = join(dirname(folder), `.installing-${agent.name}-${process.pid}`);
  await removeTree(draft);
  mkdirSync(draft, { recursive: true });
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_config_(prefix|global_prefix|local_prefix)$/i.test(name)),
  );
  if (options.upstreamProxy) env.npm_config_proxy = env.npm_config_https_proxy = options.upstreamProxy;
  if (options.extraCas) {
    const own =
      env.NODE_EXTRA_CA_CERTS && existsSync(env.NODE_EXTRA_CA_CERTS)
        ? readFileSync(env.NODE_EXTRA_CA_CERTS, 'utf8')
        : '';
    writeFileSync((env.NODE_EXTRA_CA_CERTS = join(draft, 'upstream.pem')), `${options.extraCas}\n${own}\n`);
  }
  options.progress(`Installing ${agent.package}@${version}`);
  // Its install script is what puts the program for this platform in place.
  const args = [
    'install',
    '--global',
    '--prefix',
    draft,
    '--no-audit',
    '--no-fund',
    '--ignore-scripts=false',
    `${agent.package}@${version}`,
  ];
  const npm = spawn('npm', args, { cwd: draft, env, stdio: ['ignore', 'pipe', 'pipe'], signal: options.signal });
  let output = '';
  for (const stream of [npm.stdout, npm.stderr]) stream.on('data', (chunk: Buffer) => (output += chunk.toString()));
  try {
    const [code] = (await once(npm, 'close').catch((error: Error) => [(output += error.message)])) as [unknown];
    if (code !== 0 || !existsSync(join(draft, 'bin', agent.bin))) {
      const lines = output
        .trim()
        .split('\n')
        .slice(-LAST_LINES)
        .map((line) => `  ${line}`);
      throw new UserError(
        [`Installing ${agent.package}@${version} failed. Check the version and your npm configuration.`, ...lines].join(
          '\n',
        ),
      );
    }
    if (options.clean) await removeTree(folder);
    if (!existsSync(folder)) renameSync(draft, folder);
  } finally {
    await removeTree(draft);
  }
}
