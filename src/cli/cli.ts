import type { Installation } from '../config/installation.ts';
import { codeOf, UsageError } from '../errors.ts';
import { GENERATED_DIR } from '../protocol/barrel-paths.ts';
import { quote } from '../text/quote.ts';
import { connectAhead, loadConnector } from '../runtime/connect.ts';
import { commandFor, connect, unlessNotRunning, type Connection, type Updates } from '../control/client.ts';
import type { Opened, RequestOf } from '../control/schema.ts';
import { workspaceAt } from './operands.ts';
import { canAsk, confirm } from './terminal/prompt.ts';
import { callerEnvironment, runSession, terminalSize } from './terminal/session.ts';
import { showUpdates } from './terminal/updates.ts';

interface Options {
  command?: string;
  shell?: boolean;
  task?: string;
  profile?: string;
  account?: string;
  detach?: boolean;
  folder?: string;
  sshd?: boolean;
  yes?: boolean;
}

/** `cooper TOOL` */
export function runTool(tool: string, installation: Installation, options: Options, args: string[]): Promise<number> {
  return enter(installation, options, tool, args, true);
}

/** `cooper cli TOOL` */
export async function run(
  installation: Installation,
  options: Options,
  typed: string,
  args: string[],
): Promise<number> {
  const tool = typed.toLowerCase();
  if (tool === 'list') return (await import('./cli-list.ts')).run(installation);
  return enter(installation, options, tool, args, false);
}

async function connectOrStart(installation: Installation, options: Options): Promise<Connection> {
  const running = await connect(installation).catch(unlessNotRunning);
  if (running) return running;
  await (await import('./start-on-demand.ts')).startOnDemand(installation, options);
  return connect(installation);
}

/** `standsAlone` says that the user may have no supervisor and no panel. */
async function enter(
  installation: Installation,
  options: Options,
  tool: string,
  args: string[],
  standsAlone: boolean,
): Promise<number> {
  const { command, task, detach, sshd } = options;
  const isAgent = command === undefined && !options.shell && !sshd;
  if (args.length > 0 && (options.shell || sshd))
    throw new UsageError('Arguments are for an agent or for -c. Leave them out, or use -c.');

  const id = { workspace: workspaceAt(options.folder), tool, task };
  const request = {
    type: 'open',
    place: id,
    account: options.account,
    profile: options.profile?.toLowerCase(),
    offersPresets: standsAlone,
    env: callerEnvironment(),
    agentArgs: isAgent ? args : undefined,
  } as const;
  let connection = await (standsAlone ? connectOrStart(installation, options) : connect(installation));
  setImmediate(loadConnector);
  const opened = await openBarrel(installation, connection, request, connectAhead).catch(async (error: unknown) => {
    if (!standsAlone || codeOf(error) !== 'ENDED_IDLE') throw error;
    await connection.closed;
    connection = await connectOrStart(installation, options);
    return openBarrel(installation, connection, request, connectAhead);
  });
  const { stdin, stdout, stderr } = process;
  // A terminal merges the two outputs, which a redirected stderr must not be.
  const interactive = stdin.isTTY && stdout.isTTY && (stderr.isTTY || command === undefined) && !sshd;
  const argv =
    opened.start.argv ??
    (sshd
      ? [opened.node, `${GENERATED_DIR}/sshd.cjs`]
      : command === undefined
        ? ['bash']
        : ['bash', '-c', command, ...args]);
  const { code } = await runSession(
    { installation, connection, opened, detachable: command === undefined, standsAlone },
    {
      ...opened.start,
      argv,
      label: isAgent ? tool : sshd ? 'ssh' : (command ?? 'shell'),
      terminal: interactive || detach ? terminalSize() : undefined,
      survives: detach || (interactive && isAgent && tool !== 'shell'),
      detached: detach,
    },
  );
  if (code === undefined) {
    const back = `${commandFor(installation)} attach ${tool}${task ? ` --task ${quote(task)}` : ''}`;
    console.error(`Detached. It goes on in ${opened.barrel}; \`${back}\` brings it back.`);
  }
  return code ?? 0;
}

export async function openBarrel(
  installation: Installation,
  connection: Connection,
  request: RequestOf<'open'>,
  likely?: Updates['likely'],
): Promise<Opened> {
  const updates = { ...showUpdates(), likely };
  const asked: RequestOf<'open'>['asked'] = canAsk() ? {} : undefined;
  for (;;) {
    const result = await connection.ask({ ...request, asked }, updates).finally(updates.done);
    if (!('question' in result)) return result;
    if (result.question === 'trust') {
      asked!.trust = await (await import('./trust.ts')).offerTrust(installation, request.place.workspace);
    } else if (result.question === 'versions') {
      asked!.versions = await confirm(`Install ${result.versions.join(' and ')} for this folder's barrels?`, true);
    } else if (result.question === 'presets') {
      asked!.presets = await confirm(
        `This folder has ${result.files.join(', ')}. Let its barrels download from ${result.hosts.join(', ')} without asking?`,
        true,
      );
    } else if (result.question === 'login') {
      asked!.login = await confirm(
        `Share your ${result.title} login (${result.files.join(', ')}) with Cooper? Its tokens stay out of barrels, and ` +
          'Cooper writes renewed ones back there.',
      );
    } else if (!(asked!.enable = await confirm(`${result.title} is not enabled yet. Enable and install it?`, true))) {
      throw new UsageError(`${result.title} stays disabled. \`cooper cli list\` names the tools.`);
    }
  }
}
