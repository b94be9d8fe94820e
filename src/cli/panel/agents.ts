/** The panel's commands that are `cooper` itself, run as a child, so that a key does just what the command line does. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { findAgent } from '../../agents/agents.ts';
import { lastProfileOf } from '../../barrels/record.ts';
import type { Installation } from '../../config/installation.ts';
import { DEFAULT_PROFILE } from '../../config/profiles.ts';
import { messageOf, UserError } from '../../errors.ts';
import { isRunning } from '../../store/agents.ts';
import type { Commands } from '../../store/commands.ts';
import type { Store } from '../../store/store.ts';
import { pasteOf } from '../../text/paste.ts';
import { checkTaskName } from '../../workspace/task/record.ts';
import { workspaceAt } from '../operands.ts';

const PREFIX = 'cooper: ';
const MAX_REST = 20;

interface Ended {
  code: number | null;
  /** What Cooper itself reported: notes, warnings and the cause of a failure. */
  messages: string[];
  rest: string[];
}

async function runCooper(
  { home }: Installation,
  args: string[],
  { cwd, terminal, progress }: { cwd: string; terminal?: boolean; progress?(text: string): void },
): Promise<Ended> {
  const shared = terminal ? 'inherit' : 'ignore';
  const child = spawn(process.execPath, [...process.execArgv, process.argv[1]!, '--config', home, ...args], {
    cwd: existsSync(cwd) ? cwd : '/',
    stdio: [shared, shared, 'pipe'],
    // A task goes on starting if the panel's terminal closes.
    detached: !terminal,
  });
  const messages: string[] = [];
  // What followed the last message. For a failure, that is the rest of it.
  let rest: string[] = [];
  createInterface({ input: child.stderr }).on('line', (line) => {
    if (line.startsWith(PREFIX)) {
      messages.push(line.slice(PREFIX.length));
      rest = [];
    } else {
      rest = [...rest, line].slice(-MAX_REST);
      progress?.(line);
    }
  });
  const [code] = (await once(child, 'close')) as [number | null];
  return { code, messages, rest };
}

const folderAt = (typed: string): string => workspaceAt(resolve(typed.replace(/^~(?=$|\/)/, homedir())));

export function agentCommands(
  installation: Installation,
  store: Store,
): Pick<Commands, 'folder' | 'checkTaskName' | 'startTask' | 'attach'> {
  return {
    folder: process.cwd(),
    checkTaskName(name) {
      try {
        return void checkTaskName(name);
      } catch (error) {
        return messageOf(error);
      }
    },

    async startTask({ folder, tool, name, prompt, profile }, progress) {
      const workspace = folderAt(folder);
      const isTaken = store
        .getState()
        .barrels.filter((barrel) => barrel.workspace === workspace && barrel.task === name)
        .some((barrel) => barrel.sessions.some((session) => session.label === barrel.tool && isRunning(session)));
      if (isTaken) throw new UserError(`An agent runs in ${name} already. Send it a follow-up, or use another name.`);
      // A task that is continued must not lose its limits because the form's default was left.
      const chosen =
        profile === DEFAULT_PROFILE ? lastProfileOf(installation, { workspace, tool, task: name }) : profile;
      const options = [`--task=${name}`, '--detach', ...(chosen ? [`--profile=${chosen}`] : [])];
      const args = ['cli', tool, ...options, '--', ...findAgent(tool)!.openArgs(pasteOf(prompt))];
      const { code, messages, rest } = await runCooper(installation, args, { cwd: workspace, progress });
      if (code !== 0) throw new UserError([messages.at(-1) ?? `${name} did not start.`, ...rest].join('\n'));
      return messages;
    },

    async attach(barrel) {
      const cwd = store.getState().barrels.find(({ name }) => name === barrel)?.workspace ?? '/';
      // The exit code is the agent's own, and says nothing of the attachment.
      return (await runCooper(installation, ['attach', barrel], { cwd, terminal: true })).messages;
    },
  };
}
