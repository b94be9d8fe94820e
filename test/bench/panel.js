import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { sleep } from './harness.js';
import { cpuMilliseconds, FORWARDED_PORT } from './stand.js';
import { inRounds, milliseconds, percentile, perRound } from './table.js';

/** Holds requests one after another, and allows each with a key. Gives both delays at their 95th percentile. */
export async function approvals(stand, count = 20) {
  const client = stand.start(stand.barrel, 'onDemand', { limit: 120 });
  await client.says();
  const [shown, released] = [[], []];
  for (let at = 0; at < count; at++) {
    const mark = randomBytes(4).toString('hex');
    const signal = AbortSignal.timeout(10_000);
    const show = async () => {
      client.stdin.write(`/held/${mark}\n`);
      while (!stand.screen.includes(mark)) await once(stand.panel.stdout, 'data', { signal });
    };
    shown.push(await milliseconds(show));
    // A person reads before pressing, and the panel takes no decision from a key that comes with the frame.
    await sleep(150);
    released.push(await milliseconds(() => (stand.panel.stdin.write('a'), client.says())));
    await sleep(100);
  }
  client.stdin.end();
  await client.result;
  return { shown: [percentile(shown, 0.95)], released: [percentile(released, 0.95)] };
}

/** Runs `work` while a job that lasts until its input ends keeps Cooper busy. Gives the results of both. */
async function beside(job, work) {
  try {
    await sleep(1000);
    return [await work(), await (job.stdin.end(), job.result)];
  } finally {
    job.kill();
  }
}

export const delays = (when, { shown, released }) => [
  { name: `Held request to screen${when}, p95 ms`, cooper: shown, atMost: 100 },
  { name: `Key to the origin's response${when}, p95 ms`, cooper: released, atMost: 100 },
];

export async function* panel(stand) {
  yield* delays('', await approvals(stand));
  const load = stand.start(stand.barrel, 'requests', { connections: 32, rate: 2000, limit: 120 });
  const [times, rate] = await beside(load, () => approvals(stand));
  yield* delays(` at ${Math.round(rate)} requests a second`, times);

  await sleep(2000);
  const used = () => cpuMilliseconds(stand.panelPid) + cpuMilliseconds(stand.supervisorPid);
  const share = async () => {
    const before = used();
    const elapsed = await milliseconds(() => sleep(3000));
    return (100 * (used() - before)) / elapsed;
  };
  yield { name: 'Idle panel and supervisor, % of a core', ...(await inRounds({ cooper: share }, 3)), atMost: 1 };
}

export async function* forward(stand) {
  const both = (kind, job) =>
    inRounds({
      cooper: () => stand.load(stand.barrel, kind, { ...job, port: FORWARDED_PORT }),
      direct: () => stand.load({}, kind, { ...job, port: stand.ports.tcp }),
    });
  const trips = await both('roundTrips', { count: 500 });
  const added = perRound(trips.cooper, trips.direct, (time, least) => time - least);
  yield { name: 'Forwarded port: added to a round trip, ms', cooper: added, atMost: 1 };
  const { cooper, direct } = await both('drain', { seconds: 0.5 });
  yield { name: 'Forwarded port, MB/s', cooper, context: { direct }, atLeast: 80 };

  const idle = await approvals(stand);
  const bulk = stand.start(stand.barrel, 'drain', { port: FORWARDED_PORT, limit: 120 });
  const [busy] = await beside(bulk, () => approvals(stand));
  const delay = busy.shown[0] + busy.released[0] - idle.shown[0] - idle.released[0];
  yield { name: 'Forwarded port: bulk delays an approval by, p95 ms', cooper: [delay], atMost: 100 };
}
