import { mkdirSync, mkdtempSync, realpathSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { runInBarrel } from '../../barrels/run.ts';
import type { Handlers } from '../../control/server.ts';
import { removeTree } from '../../files/remove.ts';
import type { Tasks } from '../../workspace/tasks.ts';
import type { Fleet } from './fleet.ts';
import type { BarrelLauncher } from './launcher.ts';
import { OutputTail } from './output-tail.ts';
import type { SessionPlanner } from './session-plan.ts';

const URL = 'https://example.com/hello?from=cooper';

// With Node.js, since a barrel without an image may have no curl.
const PROBE = `fetch(process.argv[1]).then(
  (response) => console.log(response.status, response.headers.get('x-cooper-reason') ?? ''),
  (error) => console.log(0, error.cause?.message ?? error.message))`;

interface Parts {
  fleet: Pick<Fleet, 'discard'>;
  launcher: Pick<BarrelLauncher, 'ensureRunning'>;
  tasks: Pick<Tasks, 'list' | 'remove'>;
  planSession: SessionPlanner;
}

function describe(output: string): string {
  const [, status, reason] = /^(\d+) ?(.*)/.exec(output) ?? [];
  if (status === '403') return `The test request was denied (${reason}), and the barrel got a 403.`;
  if (status === '502') return 'The test request was allowed, but example.com could not be reached.';
  return Number(status)
    ? `The test request went through, and example.com responded with ${status}.`
    : `The test request failed: ${reason}`;
}

/** A real request from a real barrel on a scratch folder, to show what Monitor does. Leaves nothing behind. */
export const testRequestHandler = ({ fleet, launcher, tasks, planSession }: Parts): Handlers<'test-request'> => ({
  async 'test-request'(_request, { progress, client: { signal } }) {
    const scratch = realpathSync(mkdtempSync(join(tmpdir(), 'cooper-')));
    const id = { workspace: join(scratch, 'test'), tool: 'shell' };
    mkdirSync(id.workspace);
    try {
      progress('Opening a barrel');
      const barrel = await launcher.ensureRunning(id, { progress, signal, command: { warnings: [] } });
      const { helperAddress, start, node } = await planSession(barrel, {});
      const stdout = new OutputTail();
      progress(`Requesting ${URL}`);
      const command = { ...start, argv: [node, '-e', PROBE, URL], label: 'test request' };
      await (
        await runInBarrel(helperAddress, command, { stdout, signal })
      ).ended;
      return describe(stdout.text);
    } finally {
      // On a remote engine the folder became a task.
      const task = tasks.list().find(({ workspace }) => workspace === id.workspace);
      await (task ? tasks.remove(task, { force: true }) : fleet.discard(id));
      await removeTree(scratch);
    }
  },
});
