/** The supervisor's side of a migration. The former state is only read, and the new folder appears whole or not at all. */
import { execFile } from 'node:child_process';
import { createWriteStream, existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, utimesSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import tar from 'tar-stream';
import type { Agent } from '../../agents/agent.ts';
import { UserError } from '../../errors.ts';
import { removeTree } from '../../files/remove.ts';
import { isInside } from '../../files/untrusted.ts';
import { programFile } from '../../runtime/programs.ts';
import type { Runtime } from '../../runtime/runtime.ts';
import type { MigrationResult } from './migrate.ts';
import type { MigrationRequest } from './migration.ts';

/** One call at a time for each `to`. */
export async function runMigration(
  runtime: Pick<Runtime, 'info' | 'readVolume'>,
  agent: Agent,
  request: Omit<MigrationRequest, 'agent'>,
  signal: AbortSignal,
): Promise<MigrationResult> {
  const [parent, prefix] = [dirname(request.to), `.${basename(request.to)}-`];
  for (const left of readdirSync(parent).filter((name) => name.startsWith(prefix)))
    await removeTree(join(parent, left));
  // A name of its own, since the process of a supervisor that was killed may not have ended yet.
  const scratch = mkdtempSync(join(parent, prefix));
  try {
    const to = join(scratch, 'new');
    mkdirSync(to, { mode: 0o700 });
    const from = runtime.info.remote ? join(scratch, 'former') : request.from;
    for (const folder of runtime.info.remote ? agent.state : [])
      await runtime.readVolume?.(join(request.from, folder), (archive) => unpack(archive, join(from, folder), signal));
    const result = await runProcess({ ...request, agent: agent.name, from, to }, signal);
    if (!existsSync(request.to)) renameSync(to, request.to);
    return result;
  } finally {
    await removeTree(scratch);
  }
}

function runProcess(request: MigrationRequest, signal: AbortSignal): Promise<MigrationResult> {
  return new Promise((resolve, reject) => {
    const options = { signal, killSignal: 'SIGKILL', env: {} } as const;
    const args = [programFile('migrate-state.cjs'), String(process.pid)];
    const child = execFile(process.execPath, args, options, (error, stdout, stderr) => {
      if (signal.aborted) reject(signal.reason as Error);
      else if (error) reject(new UserError(stderr.trim().slice(-500) || `it ended with ${error.signal ?? error.code}`));
      else resolve(JSON.parse(stdout) as MigrationResult);
    });
    child.stdin!.on('error', reject).end(JSON.stringify(request));
  });
}

/** Only the files, so that there is no link to write through. The archive's top folder becomes `folder`. */
async function unpack(archive: Readable, folder: string, signal: AbortSignal): Promise<void> {
  const entries = tar.extract();
  const write = async (): Promise<void> => {
    for await (const entry of entries) {
      const { name, type, mode = 0, mtime = new Date() } = entry.header;
      const file = join(folder, name.replace(/^[^/]*/, '.'));
      if (type !== 'file' || !isInside(file, folder)) {
        entry.resume();
        continue;
      }
      mkdirSync(dirname(file), { recursive: true });
      await pipeline(entry, createWriteStream(file, { mode: (mode & 0o777) | 0o600 }));
      utimesSync(file, mtime, mtime);
    }
  };
  await Promise.all([pipeline(archive, entries, { signal }), write()]);
}
