/** Sends a new task's clone to its volume on a remote engine. */
import { relative } from 'node:path';
import { abortable } from '../../async/abortable.ts';
import { UserError } from '../../errors.ts';
import { quote } from '../../text/quote.ts';
import { stderrTail } from '../git.ts';
import type { TaskRecord } from './record.ts';
import { tar } from './tar.ts';
import type { RunScript } from './spool.ts';

/** Resolves only if the whole clone was read here and extracted there. After a failure it can be run again. */
export async function uploadClone(
  record: TaskRecord,
  clone: string,
  run: RunScript,
  signal: AbortSignal,
): Promise<void> {
  const top = quote(relative(record.workspace, record.root) || '.');
  // The refresh only speeds up the first `git status`, and exits with 1 when there are uncommitted changes.
  const script = `cd ${top} && tar --no-same-owner --no-overwrite-dir -xf - && { git -c core.hooksPath=/dev/null update-index -q --refresh; true; }`;
  const archive = tar(clone, ['-cf', '-', '.'], { signal });
  const send = async (): Promise<void> => {
    const { code, stderr } = await run(script, { stdin: archive.output, signal });
    if (code !== 0) throw new UserError(`Cooper could not send ${record.name} to the engine: ${stderrTail(stderr)}`);
    archive.output.resume();
  };
  await abortable(Promise.all([send(), archive.done]), signal).finally(archive.stop);
}
