/** `cooper TOOL`: a command for each agent, for `shell`, and for each custom tool. */
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { Option, type Command } from 'commander';
import { AGENT_TITLES } from '../../agents/titles.ts';
import { locateInstallation } from '../../config/installation.ts';

export const TOOLS_GROUP = "In this folder's barrel, starting Cooper if need be:";

interface ToolCommand {
  name: string;
  summary: string;
}

export const BUILT_IN_TOOLS: ToolCommand[] = [
  ...Object.entries(AGENT_TITLES).map(([name, title]) => ({ name, summary: `run ${title}` })),
  { name: 'shell', summary: 'run a shell, or a command with -c' },
];

export const isToolCommand = (command: Command): boolean => command.helpGroup() === TOOLS_GROUP;

/** The commands must exist before the command line is parsed, so `--config` is looked for here. */
function configFolderIn(args: string[]): string | undefined {
  const own = args.includes('--') ? args.slice(0, args.indexOf('--')) : args;
  const values = own.map((word, index) => (word === '--config' ? own[index + 1] : /^--config=(.*)/s.exec(word)?.[1]));
  return values.findLast(Boolean);
}

export function customTools(args: string[]): ToolCommand[] {
  try {
    const folder = join(locateInstallation(configFolderIn(args)).home, 'cli');
    return readdirSync(folder)
      .filter((name) => /^[a-z0-9][a-z0-9._-]*$/.test(name) && name !== 'list')
      .filter((name) => existsSync(join(folder, name, 'Dockerfile')))
      .map((name) => ({ name, summary: `run your tool, from cli/${name}/Dockerfile` }));
  } catch {
    // Other commands must work with no such folder. `cooper cli NAME` says why one cannot be read.
    return [];
  }
}

/** What `cli TOOL` and `cooper TOOL` both take. */
export const addSessionOptions = (command: Command): Command =>
  command
    .argument('[args...]', 'arguments for the agent, after --')
    .option('-c, --command <command>', 'run `bash -c COMMAND` in place of the agent')
    .addOption(new Option('--shell', 'run a shell in place of the agent').conflicts('command'))
    .option('--task <name>', 'work in a private clone of this name')
    .option('--profile <name>', 'a set of limits: strict, default, open, or one of yours')
    .option('--account <name>', "use the agent's login of this name")
    .option('-d, --detach', 'go on with no terminal; Ctrl-] detaches a running one')
    .option('--folder <dir>', 'the workspace (default: this folder)')
    .addOption(
      new Option('--sshd', 'speak SSH on stdin and stdout, for `cooper ssh-config`').conflicts([
        'command',
        'shell',
        'detach',
      ]),
    );
