/** Completion scripts, made from the command line's own definition so that they always match it. */
import type { Argument, Command, Option } from 'commander';
import { configFields } from '../config/schema.ts';
import { UsageError } from '../errors.ts';
import { BUILT_IN_TOOLS, isToolCommand } from './commands/tools.ts';

/** A placeholder for the tools' names, which the script gets from `cooper cli list`. */
const TOOLS = '@tools';

const FLAG_VALUES: Record<string, string[]> = { '--tool': [TOOLS], '--profile': ['strict', 'default', 'open'] };

interface Entry {
  /** Empty for the words before any command. */
  name: string;
  summary: string;
  options: readonly Option[];
  /** The words for each operand in turn. */
  operands: string[][];
}

function wordsFor(command: Command, argument: Argument): string[] {
  if (argument.argChoices) return argument.argChoices;
  if (argument.name() === 'tool') return [TOOLS];
  return command.name() === 'config' && argument.name() === 'key' ? Object.keys(configFields) : [];
}

function entriesOf(program: Command): Entry[] {
  const help = program.createHelp();
  // Custom tools come and go, so the script asks for them each time.
  const isCustom = (command: Command): boolean =>
    isToolCommand(command) && !BUILT_IN_TOOLS.some(({ name }) => name === command.name());
  const commands = help
    .visibleCommands(program)
    .filter((command) => !isCustom(command))
    .map((command) => ({
      name: command.name(),
      summary: (command.summary() || command.description()).split('\n')[0]!,
      options: [...help.visibleOptions(command), ...program.options.filter((option) => option.required)],
      operands: command.registeredArguments.map((argument) => wordsFor(command, argument)),
    }));
  const top = { name: '', summary: '', options: help.visibleOptions(program) };
  return [{ ...top, operands: [commands.map(({ name }) => name)] }, ...commands];
}

const flagsOf = (option: Option): string[] => [option.short, option.long].flatMap((flag) => flag ?? []);
const valueWords = (option: Option): string[] => option.argChoices ?? FLAG_VALUES[option.long ?? ''] ?? [];

/** The words to offer, by `command:operand number`, `command:-` for its options and `command:--flag` for a value. */
function table(entries: Entry[]): [string, string[]][] {
  const rows = entries.flatMap(({ name, options, operands }): [string, string[]][] => [
    [`${name}:-`, options.flatMap(flagsOf)],
    ...operands.map((words, index): [string, string[]] => [`${name}:${index}`, words]),
    ...options.flatMap((option) =>
      flagsOf(option).map((flag): [string, string[]] => [`${name}:${flag}`, valueWords(option)]),
    ),
  ]);
  return rows.filter(([, words]) => words.length > 0);
}

const takingValues = (entries: Entry[]): string[] =>
  entries.flatMap(({ name, options }) =>
    options.filter((option) => option.required).flatMap((option) => flagsOf(option).map((flag) => `${name}:${flag}`)),
  );

const LIST_TOOLS = `cli list 2>/dev/null | awk '$1 ~ /^[a-z0-9][a-z0-9._-]*$/ { print $1 }'`;

/** bash and zsh share this. Given the word being typed and those before it, it prints the candidates. */
const candidates = (entries: Entry[]): string => `_cooper_candidates() {
  local current=$1 command='' count=0 waiting='' word found='' folder=\${COOPER_HOME:-}
  shift
  for word in "$@"; do
    if [ -n "$waiting" ]; then
      [ "$word" = = ] && continue
      [ "$waiting" = --config ] && folder=$word
      waiting=''
      continue
    fi
    case $command:$word in
      *:--) return ;;
      ${takingValues(entries).join(' | ')}) waiting=$word ;;
      *:-*) ;;
      ${entries
        .slice(1)
        .map(({ name }) => `:${name}`)
        .join(' | ')}) command=$word ;;
      :*) command=shell ;;
      *) count=$((count + 1)) ;;
    esac
  done
  case $current in -*) count=- ;; esac
  case $command:\${waiting:-$count} in
${table(entries)
  .map(([place, words]) => `    ${place}) found='${words.join(' ')}' ;;`)
  .join('\n')}
  esac
  [ "$found" = ${TOOLS} ] || printf '%s\\n' "$found"
  if [ "$found" = ${TOOLS} ] || [ "$command:\${waiting:-$count}" = :0 ]; then
    COOPER_HOME=$folder cooper ${LIST_TOOLS}
  fi
}`;

const bash = (entries: Entry[]): string => `${candidates(entries)}
_cooper() {
  local current=\${COMP_WORDS[COMP_CWORD]}
  COMPREPLY=($(compgen -W "$(_cooper_candidates "$current" "\${COMP_WORDS[@]:1:COMP_CWORD-1}")" -- "$current"))
}
complete -o default -F _cooper cooper`;

const zsh = (entries: Entry[]): string => `#compdef cooper
${candidates(entries)}
_cooper() {
  local -a found
  found=($(_cooper_candidates "$words[CURRENT]" "\${(@Q)words[2,CURRENT-1]}"))
  if (( $#found )); then compadd -a found; else _files; fi
}
# From a file in $fpath this text runs as the function itself.
if [[ $funcstack[1] = _cooper ]]; then _cooper; else compdef _cooper cooper; fi`;

function fish(entries: Entry[]): string {
  const quoted = (text: string): string => `'${text.replace(/['\\]/g, '\\$&')}'`;
  const offer = (words: string[]): string => `-a ${quoted(words[0] === TOOLS ? '(__cooper_tools)' : words.join(' '))}`;
  const at = (place: string): string => `complete -c cooper -n ${quoted(`__cooper_at "${place}"`)}`;
  const option = (name: string, one: Option): string => {
    const flags = [one.short && `-s ${one.short.slice(1)}`, one.long && `-l ${one.long.slice(2)}`];
    const value = valueWords(one).length > 0 ? `-x ${offer(valueWords(one))}` : one.required && '-r -F';
    return [at(`${name}:*`), ...flags, value, `-d ${quoted(one.description)}`].filter(Boolean).join(' ');
  };
  const lines = entries.flatMap(({ name, summary, options, operands }) => [
    ...options.map((one) => option(name, one)),
    ...(name ? [`${at(':0')} -a ${name} -d ${quoted(summary)}`] : []),
    ...operands.flatMap((words, index) =>
      name && words.length > 0 ? [`${at(`${name}:${index}`)} ${offer(words)}`] : [],
    ),
  ]);
  return `function __cooper_at
  set -l command ''
  set -l count 0
  set -l waiting ''
  for word in (commandline -opc)[2..]
    if test -n "$waiting"
      set waiting ''
    else if test "$word" = --
      return 1
    else if contains -- "$command:$word" ${takingValues(entries).join(' ')}
      set waiting $word
    else if string match -q -- '-*' $word
      continue
    else if test -z "$command"
      set command shell
      contains -- $word ${entries
        .map(({ name }) => name)
        .join(' ')
        .trim()}; and set command $word
    else
      set count (math $count + 1)
    end
  end
  string match -q -- $argv[1] "$command:$count"
end
function __cooper_tools
  set -l words (commandline -opc)
  set -l folder
  set -l found (contains -i -- --config $words); and set folder $words[$found..(math $found + 1)]
  cooper $folder ${LIST_TOOLS}
end
complete -c cooper -f
${at(':0')} ${offer([TOOLS])}
${lines.join('\n')}`;
}

const SHELLS = new Map(Object.entries({ bash, zsh, fish }));

export function completionScript(program: Command, shell: string): string {
  const script = SHELLS.get(shell);
  if (!script) throw new UsageError('Name a shell: cooper completion bash, zsh or fish.');
  return `${script(entriesOf(program))}\n`;
}

export async function run(program: Command, shell: string): Promise<void> {
  process.stdout.write(completionScript(program, shell));
}
