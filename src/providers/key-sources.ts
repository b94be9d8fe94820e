/** Fetches a provider's key on the host. Nothing that a barrel can write takes part. */
import { existsSync } from 'node:fs';
import { delimiter, isAbsolute } from 'node:path';
import type { Environment } from '../barrels/environment.ts';
import { canonical } from '../config/installation.ts';
import { exportedBy } from '../credentials/aws/source.ts';
import { commandSource, type SecretCommand } from '../credentials/command-source.ts';
import { withLoginCommand } from '../credentials/login-command.ts';
import type { SecretSource } from '../credentials/renewal.ts';
import { UserError } from '../errors.ts';
import type { HostFiles } from '../setup/host-files.ts';
import { printable } from '../text/printable.ts';
import { quote } from '../text/quote.ts';
import { tableOf } from '../text/settings-format.ts';
import type { Upstream } from '../tools/upstream-options.ts';
import { googleCredentialsFile } from './clouds.ts';
import { refuse, shellCommand, type CloudCommands, type Key, type KeySource } from './plan.ts';
import { parseSettings, readSettingsFile } from './settings-files.ts';
import { describe, type Found, type Variables } from './settings.ts';

export interface SourceInputs {
  /** The environment of `cooper cli`. */
  env: Variables;
  home: string;
  /** A folder that no barrel can write. */
  cwd: string;
  host: HostFiles;
  upstream(): Upstream;
  /** Shows the user a text until it is withdrawn. */
  warn(topic: string, text: string | undefined): void;
}

type Source<Kind> = Extract<KeySource, { kind: Kind }>;

/** Claude Code keeps exported credentials that name no expiry for this long. */
const EXPORT_MS = 60 * 60_000;

export function helperSource(from: Key['from'], source: Source<'command'>, inputs: SourceInputs): SecretSource {
  const { id, fetch } = commandSource(hostCommand(from, source, inputs));
  return { id: `${id} ${JSON.stringify(source.env ?? {})}`, fetch };
}

/** A cloud's source, with the commands that the agent's settings have for it. */
export function withCloudCommands(
  usual: SecretSource,
  { env, login, exporter }: CloudCommands & { env: Variables },
  inputs: SourceInputs,
): SecretSource {
  const shell = (found: Found): Source<'command'> => ({ ...shellCommand(found, EXPORT_MS), env });
  const source = exporter
    ? exportedBy(helperSource(exporter, shell(exporter), inputs), exporter.name, {
        ...inputs.env,
        ...env,
      } as Environment)
    : usual;
  if (!login) return source;
  const show = (text: string | undefined): void => inputs.warn(`login ${login.name}`, text);
  return withLoginCommand(source, { ...hostCommand(login, shell(login), inputs), show });
}

function hostCommand(from: Key['from'], source: Source<'command'>, inputs: SourceInputs): SecretCommand {
  const { home, cwd, host } = inputs;
  const isWritable = (path: string): boolean =>
    host.writableAround(canonical(path)).length > 0 || host.plantedLink(path) !== undefined;
  const env: Variables = { ...inputs.env, ...source.env };
  const named = source.argv
    .flatMap((word) => [word, ...word.split(/[\s;|&<>()=`]+/)])
    .map((word) => word.replace(/["']/g, '').replace(/^~(?=\/)/, home))
    .map((word) => word.replace(/\$\{?(\w+)\}?/g, (_whole, name: string) => env[name] ?? ''))
    .find((word) => isAbsolute(word) && isWritable(word));
  if (named) refuse(from, `runs on the host, and a barrel can write ${named}. Keep that outside every workspace`);
  env.PATH = env.PATH?.split(delimiter)
    .filter((folder) => isAbsolute(folder) && !isWritable(folder))
    .join(delimiter);
  const command = source.argv.map(quote).join(' ');
  const label = source.label ?? printable(from.name);
  const file = printable(from.source ?? 'your environment');
  return { command, cwd, label, file, lifetimeMs: source.lifetimeMs, env };
}

/** The variables with which AWS's chain of credentials runs. */
export function awsVariables(from: Key['from'], source: Source<'aws'>, { env, host }: SourceInputs): Environment {
  const all = { ...env, ...source.env } as Environment;
  // Such a file can name a program to run.
  for (const file of [all.AWS_CONFIG_FILE, all.AWS_SHARED_CREDENTIALS_FILE])
    if (file && isAbsolute(file) && readSettingsFile(host, file)?.isUsers === false)
      refuse(from, `needs ${file}, which a barrel can write. Keep it outside every workspace`);
  return all;
}

export function googleSource(from: Key['from'], { env }: Source<'google'>, inputs: SourceInputs): SecretSource {
  const path = googleCredentialsFile(env, inputs.home);
  return {
    id: `google ${path}`,
    async fetch() {
      const { fetchGoogleToken, GOOGLE_REMEDY } = await import('./google-token.ts');
      const file = isAbsolute(path) && existsSync(path) ? readSettingsFile(inputs.host, path) : undefined;
      // Such a file names the server that gets it, and can name a program to run.
      if (file && !file.isUsers)
        throw new UserError(
          `A barrel can write ${printable(path)}. Keep your Google credentials outside every workspace.`,
        );
      if (!file && (env.GOOGLE_APPLICATION_CREDENTIALS || env.METADATA_SERVER_DETECTION === 'none')) {
        throw new UserError(
          `${printable(describe(from))} needs Google credentials, and there are none at ${printable(path)}. ${GOOGLE_REMEDY}`,
        );
      }
      return fetchGoogleToken(file && tableOf(parseSettings(file.text, 'json', path).data), inputs.upstream());
    },
  };
}
