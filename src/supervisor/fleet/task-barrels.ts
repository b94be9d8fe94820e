import { PassThrough, Writable } from 'node:stream';
import { foldersOf, keyOf, REVIEW_TOOL, type BarrelId } from '../../barrels/identity.ts';
import { knownBarrels } from '../../barrels/record.ts';
import { runInBarrel } from '../../barrels/run.ts';
import { removeTree } from '../../files/untrusted.ts';
import { ignore } from '../../streams/splice.ts';
import { Tasks } from '../../workspace/tasks.ts';
import { planSession } from './session-plan.ts';
import type { Stack } from '../stack.ts';

// Long enough for a diff and then an apply.
const REVIEW_IDLE_MS = 30_000;

/** Stops a barrel, and drops its home and all else that was kept for it. */
export function discardBarrel({ fleet, runtime, installation }: Stack, place: BarrelId): Promise<void> {
  return fleet.inTurn(place, async () => {
    const barrel = fleet.at(place);
    if (barrel) await fleet.stop(barrel);
    await runtime.removeData({ key: keyOf(place) });
    await removeTree(foldersOf(installation, keyOf(place)).root);
  });
}

/** Tasks, with the barrels in which git is run on them. */
export function openTasks(stack: Stack): Tasks {
  const { installation, runtime } = stack;
  const idle = new Map<string, NodeJS.Timeout>();
  return new Tasks({
    installation,
    remote: runtime.info.remote,
    async inClone({ workspace, name }, script, io) {
      const place = { workspace, task: name, tool: REVIEW_TOOL };
      const visit: string[] = [];
      // At once: Node throws away the output of a child that ends before anything reads it.
      const stdin = io.stdin?.pipe(new PassThrough());
      clearTimeout(idle.get(keyOf(place)));
      const barrel = await stack.opener.ensure(place, {}, visit);
      try {
        let stderr = '';
        const sink = new Writable({
          write: (chunk: Buffer, _encoding, done) => ((stderr = (stderr + chunk.toString()).slice(-8192)), done()),
        });
        const { helperAddress, start } = await planSession(stack, barrel, {});
        const { code = 1 } = await (
          await runInBarrel(
            helperAddress,
            { ...start, argv: ['bash', '-c', script], label: 'review' },
            { stdin, stdout: io.stdout, stderr: sink },
          )
        ).ended;
        return { code, stderr };
      } finally {
        barrel.visits.delete(visit);
        const stop = (): void =>
          void stack.fleet.inTurn(place, async () => barrel.visits.size || stack.fleet.stop(barrel)).catch(ignore);
        idle.set(keyOf(place), setTimeout(stop, REVIEW_IDLE_MS).unref());
      }
    },
    async release({ workspace, name }) {
      const own = knownBarrels(installation).filter((barrel) => barrel.workspace === workspace && barrel.task === name);
      await Promise.all(own.map((place) => discardBarrel(stack, place)));
      await runtime.removeData({ workspace, task: name });
    },
  });
}
