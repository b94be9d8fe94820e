import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { authorityIn, hasCommand, labAuthority } from './harness.js';
import { startMitmdump, startSquid } from './peers.js';
import { cpuMilliseconds, HOST, inNetworkOf, megabytesOf } from './stand.js';
import { inRounds, perRound, ROUNDS } from './table.js';

const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value)]));

/** The peers listen beside the proxy, in its network namespace, so that a request takes the same hops to each. */
async function startPeers(stand) {
  const { barrel, cooper } = stand;
  const [signerFile, trustedFile] = [authorityIn(`${cooper.root}/peer-ca`).caFile, labAuthority().caFile];
  const prefix = inNetworkOf(stand.proxyPid);
  const peers = {};
  for (const [name, start, port] of [
    ['Squid', startSquid, 3201],
    ['mitmdump', startMitmdump, 3202],
  ]) {
    if (!hasCommand(name.toLowerCase()))
      throw new Error('its peers are missing: apt-get install squid-openssl mitmproxy');
    const proxy = { host: barrel.proxy.host, port };
    const child = stand.own(
      await start({ ...proxy, prefix, signerFile, trustedFile, folder: `${cooper.root}/${name}` }),
    );
    peers[name] = { from: barrel.from, proxy, ca: readFileSync(signerFile, 'utf8'), child };
  }
  return { peers, direct: { from: prefix, ca: readFileSync(trustedFile, 'utf8') } };
}

export async function* traffic(stand) {
  const { peers, direct } = await startPeers(stand);
  const routes = { cooper: stand.barrel, ...peers, 'no proxy': direct };
  const measure = (kind, job) => inRounds(mapValues(routes, (route) => () => stand.load(route, kind, job)));
  const rate = async (kind, job) => {
    const { cooper, ...others } = await measure(kind, job);
    return { cooper, peers: others };
  };
  const added = async (kind, job) => {
    const { 'no proxy': base, ...proxied } = await measure(kind, job);
    const { cooper, ...others } = mapValues(proxied, (times) => perRound(times, base, (time, least) => time - least));
    return { cooper, peers: others };
  };
  const cpuPer = async (units, kind, job) => {
    const spent =
      (route, ...pids) =>
      async () => {
        const total = () => pids.reduce((sum, pid) => sum + cpuMilliseconds(pid), 0);
        const before = total();
        await stand.load(route, kind, job);
        return ((total() - before) * 1000) / units;
      };
    const measures = {
      cooper: spent(stand.barrel, stand.proxyPid, stand.supervisorPid, stand.panelPid),
      Squid: spent(peers.Squid, peers.Squid.child.pid),
    };
    const { cooper, Squid } = await inRounds(measures, Math.min(ROUNDS, 3));
    return { cooper, peers: { Squid } };
  };
  try {
    // A compiler that works at run time needs a while to reach its speed.
    for (const route of Object.values(routes)) await stand.load(route, 'requests', { connections: 32, seconds: 2.5 });
    yield { name: 'Added to a new connection, ms', ...(await added('connections', { count: 20 })), atMost: 0.25 };
    yield { name: 'Added to a new host, ms', ...(await added('connections', { count: 15, fresh: true })), atMost: 1 };
    const job = { connections: 32, seconds: 1 };
    yield { name: 'Requests a second, 32 connections', ...(await rate('requests', job)), atLeast: 1 };
    yield {
      name: 'CPU time a request, the panel too, µs',
      ...(await cpuPer(10_000, 'requests', { connections: 32, count: 10_000 })),
    };
    yield { name: 'Download, MB/s', ...(await rate('download', { megabytes: 200 })), atLeast: 1.5 };
    yield { name: 'Upload, MB/s', ...(await rate('upload', { megabytes: 200 })), atLeast: 1.5 };
    const events = await added('events', { count: 100 });
    yield { name: 'Added to a streamed event, ms', cooper: events.cooper, context: events.peers, atMost: 0.5 };
    await stand.load(stand.barrel, 'download', { megabytes: 2048, slow: 256 * 1024, limit: 120 });
    yield {
      name: 'Peak memory, after 2 GB to a slow reader too, MB',
      cooper: [megabytesOf(stand.proxyPid, 'VmHWM')],
      context: mapValues(peers, ({ child }) => [megabytesOf(child.pid, 'VmHWM')]),
      atMost: 200,
    };
  } finally {
    for (const { child } of Object.values(peers)) child.kill();
  }
}

export async function* rules(stand) {
  const { barrel, cooper } = stand;
  const rate = (job) => stand.load(barrel, 'requests', { connections: 32, seconds: 1, ...job });
  // Half of them are about other hosts, and half about paths of the host under load.
  const withRules = (count) => async () => {
    const more = Array.from({ length: count - stand.rules.length }, (_, at) => {
      const name = randomBytes(2 + (at % 5)).toString('hex');
      const where = at % 2 ? { host: `${name}.example.com` } : { host: HOST, path: `/v1/${name}/**` };
      return { action: at % 3 ? 'allow' : 'deny', port: stand.ports.https, ...where };
    });
    await cooper.reconfigure({ rules: [...more, ...stand.rules] });
    return rate({ path: '/small/a/path/of/a/usual/length' });
  };
  await rate();
  const { many, few } = await inRounds({ many: withRules(10_000), few: withRules(10) });
  await cooper.reconfigure({ rules: stand.rules });
  yield { name: 'Requests a second with 10,000 rules', cooper: many, peers: { '10 rules': few }, atLeast: 0.9 };

  const headers = `Authorization: Bearer ${barrel.placeholder}\r\n`;
  const { swapped, plain } = await inRounds({
    swapped: () => rate({ headers, host: 'secret.bench.example.com' }),
    plain: () => rate({ headers }),
  });
  yield { name: 'Requests a second with a secret', cooper: swapped, peers: { without: plain }, atLeast: 0.95 };
}
