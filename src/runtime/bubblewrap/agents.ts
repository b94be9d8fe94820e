import { spawn } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Installation } from '../../config/installation.ts';
import { removeOwnedEntries } from '../../config/owned.ts';
import { UserError } from '../../errors.ts';
import { removeTree } from '../../files/remove.ts';
import type { BuildOptions, Software } from '../runtime.ts';
import { killChildTree } from './processes.ts';

const LAST_LINES = 15;

type AgentVersion = NonNullable<Software['agent']>;

export const agentFolder = ({ home }: Installation, { agent, version }: AgentVersion): string =>
  join(home, 'agents', `${agent.name}-${version}`);

/** Returns how many there were. */
export async function removeInstalledAgents(installation: Installation): Promise<number> {
  const removed = await removeOwnedEntries(installation, 'agents');
  return removed.filter((name) => !name.startsWith('.')).length;
}

/** Installs an agent from npm into `folder`, with the user's own npm configuration. */
export async function installAgent(folder: string, wanted: AgentVersion, options: BuildOptions): Promise<void> {
  // Under another name until it is complete, so that an interrupted install is never taken for a finished one.
  const sibling = (state: string): string => join(dirname(folder), `.${state}-${wanted.agent.name}-${process.pid}`);
  const [draft, replaced] = [sibling('installing'), sibling('replaced')];
  await removeTree(draft);
  mkdirSync(draft, { recursive: true });
  try {
    await runNpm(draft, wanted, options);
    if (options.clean && existsSync(folder)) renameSync(folder, replaced);
    // Another Cooper may have installed it meanwhile.
    if (!existsSync(folder)) renameSync(draft, folder);
  } finally {
    await removeTree(draft);
  }
  await removeTree(replaced);
}

async function runNpm(prefix: string, { agent, version }: AgentVersion, options: BuildOptions): Promise<void> {
  const { signal } = options;
  const spec = `${agent.package}@${version}`;
  signal?.throwIfAborted();
  options.progress(`Installing ${spec}`);
  // Its install script is what puts the program for this platform in place.
  const args = ['install', '--global', '--prefix', prefix, '--no-audit', '--no-fund', '--ignore-scripts=false', spec];
  const env = npmEnvironment(prefix, options);
  const npm = spawn('npm', args, { cwd: prefix, env, stdio: ['ignore', 'pipe', 'pipe'] });
  const kill = (): void => killChildTree(npm);
  signal?.addEventListener('abort', kill);
  let output = '';
  for (const stream of [npm.stdout, npm.stderr]) stream.on('data', (chunk: Buffer) => (output += chunk.toString()));
  npm.on('error', (error) => (output += error.message));
  const code = await new Promise((resolve) => npm.on('close', resolve));
  signal?.removeEventListener('abort', kill);
  signal?.throwIfAborted();
  if (code === 0 && existsSync(join(prefix, 'bin', agent.bin))) return;
  const lines = output.trim().split('\n').slice(-LAST_LINES);
  throw new UserError(
    [`Installing ${spec} failed. Check the version and your npm configuration.`, ...lines].join('\n  '),
  );
}

function npmEnvironment(prefix: string, { upstreamProxy, extraCas }: BuildOptions): NodeJS.ProcessEnv {
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_config_(prefix|global_prefix|local_prefix)$/i.test(name)),
  );
  if (upstreamProxy) env.npm_config_proxy = env.npm_config_https_proxy = upstreamProxy;
  if (extraCas) {
    const usersFile = env.NODE_EXTRA_CA_CERTS;
    const usersCas = usersFile && existsSync(usersFile) ? readFileSync(usersFile, 'utf8') : '';
    env.NODE_EXTRA_CA_CERTS = join(prefix, 'upstream.pem');
    writeFileSync(env.NODE_EXTRA_CA_CERTS, `${extraCas}\n${usersCas}\n`);
  }
  return env;
}
