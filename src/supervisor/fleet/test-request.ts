import { mkdirSync, mkdtempSync, realpathSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { runInBarrel } from '../../barrels/run.ts';
import { removeTree } from '../../files/untrusted.ts';
import { planSession } from './session-plan.ts';
import type { Stack } from '../stack.ts';
import { discardBarrel } from './task-barrels.ts';

const URL = 'https://example.com/hello?from=cooper';

// With Node.js, since a barrel without an image may have no curl.
const PROBE = `fetch(process.argv[1]).then(
  (answer) => console.log(answer.status, answer.headers.get('x-cooper-reason') ?? ''),
  (error) => console.log(0, error.cause?.message ?? error.message))`;

/** A real request from a real barrel, for a first look at Monitor. Leaves nothing behind. */
export async function sendTestRequest(stack: Stack, progress: (text: string) => void): Promise<string> {
  const scratch = realpathSync(mkdtempSync(join(tmpdir(), 'cooper-')));
  const place = { workspace: join(scratch, 'test'), tool: 'shell' };
  mkdirSync(place.workspace);
  try {
    progress('Opening a barrel');
    const barrel = await stack.opener.ensure(place, {}, [], { progress });
    const { helperAddress, start, node } = await planSession(stack, barrel, {});
    const stdout = new PassThrough();
    progress(`Requesting ${URL}`);
    await (
      await runInBarrel(helperAddress, { ...start, argv: [node, '-e', PROBE, URL], label: 'test request' }, { stdout })
    ).ended;
    const [, status, reason] = /^(\d+) (.*)/.exec(String(stdout.read())) ?? [];
    if (status === '403') return `The test request was denied (${reason}), and the barrel got a 403.`;
    if (status === '502') return 'The test request was allowed, but example.com could not be reached.';
    return Number(status)
      ? `The test request went through, and example.com answered ${status}.`
      : `The test request failed: ${reason}`;
  } finally {
    const remote =
      stack.runtime.info.remote && stack.tasks.list().find(({ workspace }) => workspace === place.workspace);
    await (remote ? stack.tasks.remove(remote, { force: true }) : discardBarrel(stack, place));
    await removeTree(scratch);
  }
}
