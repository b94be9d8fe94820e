import { approvals, delays } from './panel.js';
import { megabytesOf } from './stand.js';

const [BARRELS, STREAMS, REQUESTS, PARTS] = [40, 1000, 1_000_000, 10];

export async function* scale(stand) {
  const { cooper } = stand;
  const barrels = [stand.barrel];
  for (let count = (await cooper.json('status')).barrels.length; count < BARRELS || barrels.length < PARTS; count++) {
    barrels.push(await stand.barrelIn(cooper.folder(`scale-${count}`)));
  }
  const running = (await cooper.json('status')).barrels.filter(({ state }) => state === 'running');
  yield { name: 'Scale: barrels running', cooper: [running.length], atLeast: BARRELS };

  const streams = barrels
    .slice(-PARTS)
    .map((barrel) => stand.start(barrel, 'streams', { count: STREAMS / PARTS, limit: 900 }));
  await Promise.all(streams.map((job) => job.says()));
  const parts = [];
  for (const barrel of barrels.slice(0, PARTS)) {
    const rate = await stand.load(barrel, 'requests', { connections: 32, count: REQUESTS / PARTS, limit: 80 });
    const [proxy, supervisor, panel] = [stand.proxyPid, stand.supervisorPid, stand.panelPid].map((pid) =>
      megabytesOf(pid),
    );
    parts.push({ rate, proxy, supervisor, panel });
  }
  const times = await approvals(stand);
  const alive = await Promise.all(streams.map((job) => (job.stdin.end(), job.result)));

  // The first part is left out, since heaps grow to their working size in it.
  const growth = (field) => ({
    cooper: [parts.at(-1)[field]],
    peers: { 'after 200,000': [parts[1][field]] },
    atMost: 1.25,
  });
  yield { name: 'Scale: streams alive at the end', cooper: [alive.reduce((a, b) => a + b)], atLeast: STREAMS };
  yield { name: 'Scale: requests a second, over a million', cooper: parts.map(({ rate }) => rate) };
  yield { name: "Scale: the proxy's memory at the end, MB", ...growth('proxy') };
  yield { name: "Scale: the supervisor's memory at the end, MB", ...growth('supervisor') };
  yield { name: "Scale: the panel's memory at the end, MB", ...growth('panel') };
  yield* delays(' at that scale', times);
}
