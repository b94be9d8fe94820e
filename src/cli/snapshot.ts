/** A snapshot is a tar of a barrel's home. It is made and unpacked in the barrel, so the host follows none of its links. */
import {
  createReadStream,
  createWriteStream,
  existsSync,
  mkdirSync,
  readdirSync,
  renameSync,
  rmSync,
  statSync,
} from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { finished } from 'node:stream/promises';
import { localTime } from '../audit/format.ts';
import { keyOf, REVIEW_TOOL, type BarrelId } from '../barrels/identity.ts';
import { knownBarrels } from '../barrels/record.ts';
import { runInBarrel, type Streams } from '../barrels/run.ts';
import type { Installation } from '../config/installation.ts';
import { UsageError, UserError } from '../errors.ts';
import { HOME } from '../protocol/barrel-paths.ts';
import { quote } from '../text/quote.ts';
import { converse } from '../control/client.ts';
import { openBarrel } from './cli.ts';
import { workspaceAt } from './operands.ts';
import { callerEnvironment } from './terminal/session.ts';
import { printTable } from './terminal/table.ts';

const SUFFIX = '.tar';

/** They are kept apart from the barrel's own folder, so that they outlast `cooper reset`. */
const folderOf = ({ home }: Installation, place: BarrelId): string => join(home, 'snapshots', keyOf(place));

function snapshotsIn(folder: string): { name: string; size: number; mtimeMs: number }[] {
  const files = (existsSync(folder) ? readdirSync(folder) : []).filter((file) => file.endsWith(SUFFIX));
  return files
    .map((file) => ({ ...statSync(join(folder, file)), name: file.slice(0, -SUFFIX.length) }))
    .sort((a, b) => a.mtimeMs - b.mtimeMs);
}

async function placeOf(
  installation: Installation,
  action: string,
  { tool, task }: { tool?: string; task?: string },
): Promise<BarrelId> {
  const workspace = workspaceAt();
  if (tool) return { workspace, tool, task };
  const [{ listTools }, { loadConfig }] = await Promise.all([
    import('../tools/catalog.ts'),
    import('../config/load.ts'),
  ]);
  const used = knownBarrels(installation).filter(
    (barrel) => barrel.workspace === workspace && barrel.task === task && barrel.tool !== REVIEW_TOOL,
  );
  const saved = listTools(installation, loadConfig(installation).config).filter(
    ({ name }) => snapshotsIn(folderOf(installation, { workspace, tool: name, task })).length > 0,
  );
  const tools = action === 'save' ? used.map((barrel) => barrel.tool) : saved.map(({ name }) => name);
  if (tools.length > 1)
    throw new UsageError(`This folder has several barrels. Choose one with --tool: ${tools.join(', ')}.`);
  if (tools.length === 0 && action === 'save')
    throw new UserError('This folder has no barrel yet. Open one with `cooper cli`.');
  return { workspace, tool: tools[0] ?? 'shell', task };
}

/** `script` is given what to leave alone: the agent's state and the caches, which other barrels share. */
async function inHome(
  installation: Installation,
  place: BarrelId,
  script: (shared: string[]) => string,
  streams: Streams,
): Promise<void> {
  const conversation = await converse(installation);
  const { helperAddress, start, shared } = await openBarrel(installation, conversation, {
    type: 'open',
    place,
    env: callerEnvironment(),
  });
  let complaint = '';
  const stderr = new PassThrough().on(
    'data',
    (chunk: Buffer) => (complaint = (complaint + chunk.toString()).slice(-1000)),
  );
  const argv = ['bash', '-c', script(shared.map((path) => `./${path}`))];
  const { code } = await (
    await runInBarrel(helperAddress, { ...start, cwd: HOME, argv, label: 'snapshot' }, { ...streams, stderr })
  ).ended;
  if (code !== 0) throw new UserError(`The snapshot failed in the barrel: ${complaint.trim()}`);
}

// As root, tar counts on a capability to fill a read-only folder, and a barrel has none.
// Exit code 1 only says that a file changed while it was read.
const packing = (shared: string[]): string =>
  `tar -c $([ $UID = 0 ] && echo --mode=u+rwX) --anchored --no-wildcards ${shared.map((path) => quote(`--exclude=${path}`)).join(' ')} .; [ $? -le 1 ]`;

function unpacking(shared: string[]): string {
  const skip = `\\( -false ${shared.map((path) => `-o -path ${quote(path.replace(/[*?[\\]/g, '\\$&'))}`).join(' ')} \\) -prune -o`;
  return `find . -mindepth 1 ${skip} -type d ! -perm -700 -exec chmod u+rwx {} \\; -o ! -type d -exec rm -f {} + &&
    find . -mindepth 1 ${skip} -type d -print0 | sort -rz | xargs -0r rmdir 2>/dev/null; tar -xp --no-same-owner`;
}

export async function run(
  installation: Installation,
  options: { tool?: string; task?: string },
  action: string,
  typed?: string,
): Promise<void> {
  if (typed !== undefined && !/^\w[\w.-]{0,63}$/.test(typed))
    throw new UsageError("A snapshot's name is up to 64 letters, digits, dots and dashes.");
  const place = await placeOf(installation, action, options);
  const folder = folderOf(installation, place);
  const all = snapshotsIn(folder);
  if (action === 'list') {
    if (all.length === 0) return console.log('This folder has no snapshot. `cooper snapshot save` makes one.');
    return printTable([
      ['NAME', 'TOOL', 'SAVED', 'SIZE'],
      ...all.map(({ name, mtimeMs, size }) => [name, place.tool, localTime(mtimeMs), `${(size / 1e6).toFixed(1)} MB`]),
    ]);
  }
  if (action === 'save')
    return save(installation, place, folder, typed ?? localTime(Date.now()).replace(' ', '-').replaceAll(':', ''));
  if (action === 'rm' && !typed)
    throw new UsageError('Name the snapshot to remove. `cooper snapshot list` shows them.');
  const name = all.findLast((snapshot) => snapshot.name === (typed ?? snapshot.name))?.name;
  if (!name)
    throw new UserError(
      `This barrel has no snapshot${typed ? ` named ${typed}` : ''}. \`cooper snapshot list\` shows those that it has.`,
    );
  const file = join(folder, name + SUFFIX);
  if (action === 'rm') rmSync(file);
  else await inHome(installation, place, unpacking, { stdin: createReadStream(file) });
  console.log(`${action === 'rm' ? 'Removed' : 'Restored'} ${name}.`);
}

async function save(installation: Installation, place: BarrelId, folder: string, name: string): Promise<void> {
  const file = join(folder, name + SUFFIX);
  if (existsSync(file))
    throw new UserError(
      `There is a snapshot named ${name} already. Choose another name, or use \`cooper snapshot rm ${name}\`.`,
    );
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  const draft = `${file}.${process.pid}`;
  try {
    const stdout = createWriteStream(draft, { mode: 0o600, flush: true });
    await Promise.all([inHome(installation, place, packing, { stdout }).then(() => stdout.end()), finished(stdout)]);
    renameSync(draft, file);
  } finally {
    rmSync(draft, { force: true });
  }
  console.log(`Saved ${name}.`);
}
