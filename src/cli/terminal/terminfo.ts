/** Finds the description of the user's terminal, where ncurses would. A barrel's system has only the common ones. */
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { TERMINAL_NAME, type Start } from '../../protocol/session.ts';

const SYSTEM_FOLDERS = [
  '/etc',
  '/lib',
  '/usr/share',
  '/usr/lib',
  '/usr/local/share',
  '/opt/homebrew/opt/ncurses/share',
];
const MAX_ENTRY_BYTES = 32_768;
/** The first two bytes of a compiled entry, with numbers of 16 or of 32 bits. */
const MAGIC = [0o432, 0o1036];

function readEntry(file: string): Buffer | undefined {
  try {
    const found = statSync(file, { throwIfNoEntry: false });
    const entry = found?.isFile() && found.size <= MAX_ENTRY_BYTES ? readFileSync(file) : undefined;
    return entry && MAGIC.includes(entry.readUInt16LE()) ? entry : undefined;
  } catch {
    // ncurses passes over an entry that it cannot read, too.
    return undefined;
  }
}

export function findTerminfo({ TERM: name, TERMINFO, TERMINFO_DIRS, HOME }: NodeJS.ProcessEnv): Start['terminfo'] {
  if (!name || !TERMINAL_NAME.test(name)) return undefined;
  const folders = [
    TERMINFO,
    HOME && join(HOME, '.terminfo'),
    ...(TERMINFO_DIRS?.split(':') ?? []),
    ...SYSTEM_FOLDERS.map((folder) => `${folder}/terminfo`),
  ];
  // macOS names the subfolder by the first letter's code.
  const subfolders = [name[0]!, name.charCodeAt(0).toString(16)];
  for (const folder of folders) {
    for (const subfolder of folder ? subfolders : []) {
      const entry = readEntry(join(folder!, subfolder, name));
      if (entry) return { name, entry: entry.toString('base64') };
    }
  }
  return undefined;
}
