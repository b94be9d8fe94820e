import type { ReactNode } from 'react';
import { AGENTS } from '../../src/agents/agents.ts';
import { BUILT_IN_PROFILES } from '../../src/config/profile-entry.ts';
import { agentEntries } from '../../src/config/schema.ts';
import { messageOf } from '../../src/errors.ts';
import type { AgentView } from '../../src/store/agents.ts';
import type { NewTask } from '../../src/store/commands.ts';
import { pasteOf } from '../../src/text/paste.ts';
import { Form, type Checked, type Values } from '../components/form.tsx';
import { useCommands, useCooper } from '../state.ts';
import { useTerminal } from '../terminal/context.ts';

const NAME_WORDS = 4;
const NAME_LENGTH = 24;

function problemOf(prompt: string): string | undefined {
  try {
    return void pasteOf(prompt);
  } catch (error) {
    return messageOf(error);
  }
}

/** The prompt's first words, as a name that no task has. */
export function nameFor(prompt: string, taken: string[]): string {
  const words = prompt
    .normalize('NFKD')
    .replace(/\p{M}/gu, '')
    .toLowerCase()
    .match(/[a-z0-9]+/g) ?? ['task'];
  const telling = words.filter((word) => !/^(an?|the|please)$/.test(word));
  const chosen = (telling.length > 0 ? telling : words).slice(0, NAME_WORDS);
  while (chosen.length > 1 && chosen.join('-').length > NAME_LENGTH) chosen.pop();
  const base = chosen.join('-').slice(0, NAME_LENGTH);
  let name = base;
  for (let number = 2; taken.includes(name); number++) name = `${base}-${number}`;
  return name;
}

interface TaskFormProps {
  initial: Partial<NewTask>;
  /** The names of tasks that are being started. */
  starting: string[];
  start(task: NewTask): void;
  close(): void;
}

export function TaskForm({ initial, starting, start, close }: TaskFormProps): ReactNode {
  const commands = useCommands();
  const config = useCooper((state) => state.config);
  const tasks = useCooper((state) => state.tasks);
  const enabled = agentEntries(config).flatMap(({ name, enabled }) => (enabled ? name : []));
  const names = AGENTS.map(({ name }) => name);
  const tools = [...new Set([...enabled.filter((name) => names.includes(name)), ...names])];
  const tool = tools.find((name) => name === initial.tool) ?? tools[0]!;
  const profiles = [...new Set(['default', ...BUILT_IN_PROFILES, ...Object.keys(config.profiles)])];

  function check({ prompt = '', name = '', tool = '', folder = '', profile = '' }: Values): Checked<NewTask> {
    const chosen = name.trim() || nameFor(prompt, [...tasks.map((task) => task.name), ...starting]);
    const problems = Object.entries({
      prompt: problemOf(prompt),
      name: starting.includes(chosen) ? 'is being started already' : commands.checkTaskName(chosen),
      folder: folder.trim() === '' ? 'must not be empty' : undefined,
    }).filter((entry): entry is [string, string] => entry[1] !== undefined);
    if (problems.length > 0) return { problems: Object.fromEntries(problems) };
    return { value: { prompt, name: chosen, tool, folder: folder.trim(), profile } };
  }
  return (
    <Form
      title="Start a task: an agent on a private clone"
      verb="start"
      fields={[
        { name: 'prompt', label: 'Prompt', hint: 'What the agent should do' },
        { name: 'name', label: 'Name', hint: "Empty for the prompt's first words, or a task to continue" },
        { name: 'tool', label: 'Agent', options: tools },
        { name: 'folder', label: 'Folder', hint: 'The project to clone' },
        { name: 'profile', label: 'Profile', options: profiles },
      ]}
      initial={{ folder: commands.folder, ...initial, tool }}
      check={check}
      save={start}
      close={close}
    />
  );
}

export function FollowUpForm({ agent, close }: { agent: AgentView; close(): void }): ReactNode {
  const commands = useCommands();
  const { messages } = useTerminal();
  const check = ({ text = '' }: Values): Checked<string> => {
    const problem = problemOf(text);
    return problem ? { problems: { text: problem } } : { value: text };
  };
  return (
    <Form
      title={`Send a follow-up to ${agent.name}`}
      verb="send"
      fields={[{ name: 'text', label: 'Message', hint: 'It is typed into the agent, and then Enter' }]}
      check={check}
      save={(text) => commands.sendFollowUp(agent.id, text).then(() => messages.say(`Sent to ${agent.name}.`))}
      close={close}
    />
  );
}
