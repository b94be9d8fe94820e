import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { localTime } from '../audit/format.ts';
import { keyOf, REVIEW_TOOL, type BarrelId } from '../barrels/identity.ts';
import { knownBarrels } from '../barrels/record.ts';
import { runInBarrel } from '../barrels/run.ts';
import type { Installation } from '../config/installation.ts';
import { UsageError, UserError } from '../errors.ts';
import { removeFile } from '../files/remove.ts';
import { HOME } from '../protocol/barrel-paths.ts';
import { restoreSnapshot, saveSnapshot, snapshotFile, snapshotsIn, type RunInHome } from '../snapshots/snapshots.ts';
import { connect } from '../control/client.ts';
import { openBarrel } from './cli.ts';
import { workspaceAt } from './operands.ts';
import { callerEnvironment } from './terminal/session.ts';
import { printTable } from './terminal/table.ts';

/** They are kept apart from the barrel's own folder, so that they outlast `cooper reset`. */
const folderOf = ({ home }: Installation, id: BarrelId): string => join(home, 'snapshots', keyOf(id));

async function chooseBarrel(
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
    throw new UserError('This folder has no barrel yet. Open one with `cooper TOOL`.');
  return { workspace, tool: tools[0] ?? 'shell', task };
}

/** Opens the barrel only when a script is run. */
function runnerFor(installation: Installation, id: BarrelId): RunInHome {
  return async (script, streams) => {
    const connection = await connect(installation);
    const { helperAddress, start, shared } = await openBarrel(installation, connection, {
      type: 'open',
      maintenance: true,
      place: id,
      env: callerEnvironment(),
    });
    let output = '';
    const stderr = new PassThrough().on('data', (chunk: Buffer) => (output = (output + chunk.toString()).slice(-1000)));
    const argv = ['bash', '-c', script, 'snapshot', ...shared];
    const command = { ...start, cwd: HOME, argv, label: 'snapshot' };
    const { code } = await (await runInBarrel(helperAddress, command, { ...streams, stderr })).ended;
    if (code !== 0) throw new UserError(`The snapshot failed in the barrel: ${output.trim() || `exit code ${code}`}`);
  };
}

export async function run(
  installation: Installation,
  options: { tool?: string; task?: string },
  action: string,
  typed?: string,
): Promise<void> {
  if (typed !== undefined && !/^\w[\w.-]{0,63}$/.test(typed))
    throw new UsageError("A snapshot's name is up to 64 letters, digits, dots and dashes.");
  const id = await chooseBarrel(installation, action, options);
  const folder = folderOf(installation, id);
  const all = snapshotsIn(folder);
  if (action === 'list') {
    if (all.length === 0) return console.log('This folder has no snapshot. `cooper snapshot save` makes one.');
    return printTable([
      ['NAME', 'TOOL', 'SAVED', 'SIZE'],
      ...all.map(({ name, mtimeMs, size }) => [name, id.tool, localTime(mtimeMs), `${(size / 1e6).toFixed(1)} MB`]),
    ]);
  }
  if (action === 'save') {
    const name = typed ?? localTime(Date.now()).replace(' ', '-').replaceAll(':', '');
    await saveSnapshot(snapshotFile(folder, name), runnerFor(installation, id));
    return console.log(`Saved ${name}.`);
  }
  if (action === 'rm' && !typed)
    throw new UsageError('Name the snapshot to remove. `cooper snapshot list` shows them.');
  const name = all.findLast((snapshot) => snapshot.name === (typed ?? snapshot.name))?.name;
  if (!name)
    throw new UserError(
      `This barrel has no snapshot${typed ? ` named ${typed}` : ''}. \`cooper snapshot list\` shows those that it has.`,
    );
  const file = snapshotFile(folder, name);
  if (action === 'rm') removeFile(file);
  else await restoreSnapshot(file, runnerFor(installation, id));
  console.log(`${action === 'rm' ? 'Removed' : 'Restored'} ${name}.`);
}
