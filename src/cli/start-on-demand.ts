/** Starts a supervisor for a command that needs one. It ends by itself once nothing uses it. */
import { AGENTS } from '../agents/agents.ts';
import type { Installation } from '../config/installation.ts';
import type { Config } from '../config/schema.ts';
import { connect, unlessNotRunning } from '../control/client.ts';
import { UserError } from '../errors.ts';
import { isCredentialName } from '../setup/credentials.ts';
import { launchSupervisor, prepareLaunch, printWarnings, whenStarted } from './launch.ts';

/**
 * A supervisor's variables serve every command that lacks them. These may be one project's own, as with direnv, and
 * each command brings its own anyway.
 */
export function withoutProviderVariables(env: NodeJS.ProcessEnv, { secrets }: Config): NodeJS.ProcessEnv {
  const named = [...secrets, ...AGENTS.flatMap(({ credentials }) => credentials)].map((secret) => secret.env);
  const isProviders = (name: string): boolean =>
    named.includes(name) ||
    name.startsWith('AWS_') ||
    AGENTS.some(
      ({ provider }) => provider.variables.includes(name) || (provider.related.test(name) && isCredentialName(name)),
    );
  return Object.fromEntries(Object.entries(env).filter(([name]) => !isProviders(name)));
}

/** Resolves once a supervisor is ready, whoever started it. */
export async function startOnDemand(installation: Installation, options: { yes?: boolean } = {}): Promise<void> {
  const running = await connect(installation).catch(unlessNotRunning);
  if (running) return running.close();
  const config = await prepareLaunch(installation, options);
  const env = withoutProviderVariables(process.env, config);
  const { connection, launched } = await launchSupervisor(installation, { untilIdle: true, env });
  try {
    const { phase, steps, warnings } = await whenStarted(connection);
    const failed = steps.find(({ status }) => status === 'failed')?.detail;
    if (phase !== 'ready')
      throw new UserError((await launched?.failure) ?? failed ?? 'Cooper was stopped as it started.');
    // The others, such as that the clipboard cannot be read, would be repeated at each start. Monitor has them.
    if (launched) printWarnings([warnings.config, warnings.runtime]);
  } finally {
    connection.close();
  }
}
