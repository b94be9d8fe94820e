import { realpathSync } from 'node:fs';
import { basename } from 'node:path';
import { toolName } from '../config/fields.ts';
import { shortHash, type Installation } from '../config/installation.ts';
import { UsageError } from '../errors.ts';
import { printable } from '../text/printable.ts';
import { checkTaskName } from '../workspace/task/record.ts';
import { workspaceAt } from './operands.ts';

interface Destination {
  /** Node.js and Cooper by their absolute paths, since an editor seldom has the PATH of a terminal. */
  program: string[];
  configFolder: string;
  workspace: string;
  tool: string;
  task?: string;
}

/** The connection is a private pipe, so it needs no authentication. None of the user's keys is offered to the barrel. */
const SETTINGS = [
  'User user',
  'StrictHostKeyChecking no',
  'UserKnownHostsFile /dev/null',
  'LogLevel ERROR',
  'PubkeyAuthentication no',
  'PasswordAuthentication no',
  'KbdInteractiveAuthentication no',
  'GSSAPIAuthentication no',
  'ForwardAgent no',
  'ForwardX11 no',
];

export async function run(installation: Installation, options: { task?: string }, typed = 'shell'): Promise<void> {
  const tool = toolName.safeParse(typed).data;
  if (!tool) throw new UsageError(`"${printable(typed)}" is not a tool. \`cooper cli list\` names them.`);
  if (options.task !== undefined) checkTaskName(options.task);
  const program = [process.execPath, realpathSync(process.argv[1]!)];
  const workspace = workspaceAt();
  process.stdout.write(hostEntry({ program, configFolder: installation.home, workspace, tool, task: options.task }));
}

export function hostEntry({ program, configFolder, workspace, tool, task }: Destination): string {
  const label = ['cooper', basename(workspace), tool, task ?? ''].join('-').toLowerCase();
  const name = `${label.replace(/[^a-z0-9]+/g, '-').replace(/-$/, '')}-${shortHash([configFolder, workspace, task].join('\0'), 4)}`;
  const words = [...program, '--config', configFolder, 'cli', tool, '--sshd', '--folder', workspace];
  const command = commandLine(task ? [...words, '--task', task] : words).replaceAll('%', '%%');
  return [`Host ${name}`, `ProxyCommand ${command}`, ...SETTINGS].join('\n  ') + '\n';
}

/** A line of ssh's configuration cannot hold a line break, so if a word has one, a shell produces it. */
function commandLine(words: string[]): string {
  if (!words.some((word) => word.includes('\n'))) return words.map(quote).join(' ');
  const joined = words.map((word) => word.split('\n').map(quote).join('"${n%.}"')).join(' ');
  return `/bin/sh -c ${quote(`n=$(printf '\\n.'); exec ${joined}`)}`;
}

/** Backslashes stay outside the quotes: ssh and fish read one as an escape even inside them. */
function quote(word: string): string {
  if (/^[\w@+:,./-]+$/.test(word)) return word;
  return word.replace(/(['\\])|[^'\\]+/g, (run, special?: string) => (special ? `\\${run}` : `'${run}'`)) || "''";
}
