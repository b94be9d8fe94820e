import { writeFileSync } from 'node:fs';
import { Writable, type Readable } from 'node:stream';
import { UserError } from '../../errors.ts';
import { stderrTail } from '../git.ts';

export type RunScript = (
  script: string,
  io: { stdin?: Readable; stdout?: Writable; signal?: AbortSignal },
) => Promise<{ code: number; stderr: string }>;

const TIMEOUT_MS = 300_000;

/** The barrel did not respond, so a second try would only double the wait. */
export class TimedOut extends UserError {}

/** Writes what the barrel of the task `name` prints to a file, within the limits of size and time. */
export async function spool(
  name: string,
  descriptor: number,
  limit: { bytes: number; error: UserError },
  run: (stdout: Writable) => ReturnType<RunScript>,
): Promise<void> {
  let open = true;
  let timer: NodeJS.Timeout | undefined;
  try {
    const { code, stderr } = await new Promise<Awaited<ReturnType<RunScript>>>((resolve, reject) => {
      const late = new TimedOut(`The barrel of ${name} did not send its work within 5 minutes. Restart it.`);
      timer = setTimeout(reject, TIMEOUT_MS, late);
      let bytes = 0;
      const write = (chunk: Buffer, _: string, done: () => void): void => {
        try {
          if ((bytes += chunk.length) > limit.bytes) throw limit.error;
          if (open) writeFileSync(descriptor, chunk);
        } catch (error) {
          reject(error);
        }
        done();
      };
      run(new Writable({ write })).then(resolve, reject);
    });
    if (code === 0) return;
    throw new UserError(
      `Git could not collect the work of ${name}: ${stderrTail(stderr)} Fix that in \`cooper shell --task ${name}\`.`,
    );
  } finally {
    open = false;
    clearTimeout(timer);
  }
}
