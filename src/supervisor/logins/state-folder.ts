/** A barrel's login files, as the host reads and changes them. */
import { basename, dirname, join } from 'node:path';
import { Writable } from 'node:stream';
import type { Agent } from '../../agents/agent.ts';
import { runInBarrel } from '../../barrels/run.ts';
import { MAX_TEXT_BYTES } from '../../files/text.ts';
import { statNoFollow } from '../../files/untrusted.ts';
import { readLoginFile } from '../../logins/import.ts';
import { filesOf, parseLoginFile, parseLoginFolder, type LoginFiles } from '../../logins/login-files.ts';
import { receiptOf, type StateFolder } from '../../logins/sync.ts';
import { HOME } from '../../protocol/barrel-paths.ts';
import type { LoginEdit } from '../../protocol/login.ts';
import type { Table } from '../../text/settings-format.ts';
import type { Barrel } from '../fleet/barrel.ts';

/** Of the commands that this file runs, which do not make a barrel busy. */
export const LOGIN_LABEL = 'login files';
const COMMAND_MS = 30_000;

/** The host's folder that is mounted where this file is. */
export const sourceOf = ({ record }: Barrel, file: string): string | undefined =>
  record.mounts.find(({ target }) => target === join(HOME, dirname(file)))?.source;

export const userOf = ({ record, running }: Barrel): StateFolder['user'] => ({
  workspace: record.workspace,
  barrel: running.key,
});

async function run({ running }: Barrel, argv: string[], logins?: LoginEdit[]): Promise<string | undefined> {
  const chunks: Buffer[] = [];
  let size = 0;
  const stdout = new Writable({
    write: (chunk: Buffer, _encoding, done) => ((size += chunk.length) <= MAX_TEXT_BYTES && chunks.push(chunk), done()),
  });
  const start = { argv, logins, label: LOGIN_LABEL };
  const command = await runInBarrel(running.helperAddress, start, { stdout, signal: AbortSignal.timeout(COMMAND_MS) });
  return (await command.ended).code === 0 && size <= MAX_TEXT_BYTES ? Buffer.concat(chunks).toString() : undefined;
}

export const applyEdits = async (barrel: Barrel, edits: LoginEdit[]): Promise<void> =>
  void (await run(barrel, ['true'], edits));

/** On a remote engine the folder is a volume, which only the barrel can read. */
async function readInBarrel(barrel: Barrel, agent: Agent, names: string[]): Promise<(Table | undefined)[]> {
  const script = 'for f; do if [ -f "$f" ]; then cat "$f"; elif [ ! -e "$f" ]; then echo {}; fi; printf "\\0"; done';
  const output = await run(barrel, ['sh', '-c', script, 'sh', ...names.map((name) => join(HOME, name))]);
  return (output?.split('\0') ?? []).map((text, at) => parseLoginFile(agent, names[at] ?? '', text));
}

/** In the barrel on any engine: it could swap the folder for a link while the host read the files in it. */
async function readFolder(
  barrel: Barrel,
  folder: string,
  endings: Record<string, string>,
  isRemote: boolean,
): Promise<Table | undefined> {
  if (!isRemote && !statNoFollow(join(sourceOf(barrel, folder)!, basename(folder)))) return {};
  const script =
    '[ -e "$1" ] || exit 0; cd "$1" || exit; for f in *.json; do [ -f "$f" ] && printf "%s\\0" "$f" && cat "./$f" && printf "\\0"; done; true';
  const parts = (await run(barrel, ['sh', '-c', script, 'sh', join(HOME, folder)]))?.split('\0');
  const texts = parts?.flatMap((name, at): [string, string][] => (at % 2 ? [] : [[name, parts[at + 1] ?? '']]));
  return texts && parseLoginFolder(endings, texts);
}

export async function readStateFolder(barrel: Barrel, agent: Agent, isRemote: boolean): Promise<StateFolder> {
  const read = async (names: string[]): Promise<(Table | undefined)[]> =>
    isRemote
      ? readInBarrel(barrel, agent, names)
      : names.map((name) => readLoginFile(agent, name, join(sourceOf(barrel, name)!, basename(name))));
  const receipt = receiptOf(agent);
  // The receipt counts only if it was the same before and after.
  const names = [receipt, ...filesOf(agent), receipt];
  const contents = await read(names);
  const files: LoginFiles = new Map(names.flatMap((name, at) => (contents[at] ? [[name, contents[at]]] : [])));
  let after = contents[names.length - 1];
  for (const [folder, endings] of Object.entries(agent.login.folders ?? {})) {
    const content = await readFolder(barrel, folder, endings, isRemote);
    if (content) files.set(folder, content);
    [after] = await read([receipt]);
  }
  if (JSON.stringify(contents[0]) !== JSON.stringify(after)) files.delete(receipt);
  return { source: sourceOf(barrel, receipt)!, files, user: userOf(barrel) };
}
