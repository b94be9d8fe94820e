/** Clients that know no proxy: any TCP port, DNS records, and the barrel's own names. */
import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import tls from 'node:tls';
import { promisify } from 'node:util';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { labAuthority } from '../../harness/authority.ts';
import { describeLab, ORIGIN, RUNTIME, until } from '../../harness/lab.ts';
import { freePort, listen } from '../../harness/ports.ts';
import { copyPsql, startPostgres } from '../../lab/postgres.ts';
import { useStage } from './stage.ts';

const node = (script) => `node -e "${script}"`;
const hear = (host, port) => node(`net.connect(${port}, '${host}').on('error', () => {}).pipe(process.stdout)`);
const lookUp = (...queries) =>
  node(`(async () => { for (const [type, name] of ${JSON.stringify(queries).replaceAll('"', "'")})
    console.log(await dns.promises.resolve(name, type).then(JSON.stringify, ({ code }) => code)) })()`);

describeLab(
  'clients that know no proxy',
  () => {
    const stage = useStage({});
    let greeter, postgres, postgresPort;
    let greetings = 0;

    beforeAll(async () => {
      greeter = await listen((socket) => (greetings++, socket.resume().end('220 ready\n')), { host: ORIGIN });
      postgresPort = await freePort();
      postgres = await startPostgres(postgresPort, ORIGIN);
      const port = [greeter.port, postgresPort];
      await stage.cooper.reconfigure({
        rules: [
          { action: 'allow', host: '.example.test', port, inspect: false },
          { action: 'deny', host: '.closed.example.test', port },
          { action: 'allow', host: 'exact.example.com', port: 27017, inspect: false },
          { action: 'allow', host: 'web.example.com' },
        ],
      });
    });
    afterAll(() => Promise.all([greeter?.stop(), postgres?.close()]));

    const why = async (host, port) => (await stage.cooper.json('why', 'CONNECT', `tcp://${host}:${port}`)).action;
    const logged = (url) =>
      until(async () => (await stage.cooper.log()).findLast((record) => record.url === url), `a record of ${url}`);

    test('PostgreSQL is allowed, denied or held as `why` says, and logged', async () => {
      const psql = copyPsql(stage.cooper.workspace);
      const hosts = ['db.example.test', 'db.closed.example.test', 'yes.example.org', 'no.example.org'];
      const query = (host) =>
        `${psql} -h ${host} -p ${postgresPort} -U postgres -Atc 'select 6 * 7' 2>/dev/null || echo failed`;
      const output = stage.sh(hosts.map(query).join('\n'));
      await stage.answer('approve', `tcp://yes.example.org:${postgresPort}`);
      await stage.answer('deny', `tcp://no.example.org:${postgresPort}`);
      expect((await output).split('\n')).toEqual(['42', 'failed', '42', 'failed']);
      expect(await Promise.all(hosts.map((host) => why(host, postgresPort)))).toEqual(['allow', 'deny', 'ask', 'ask']);
      const records = await Promise.all(hosts.map((host) => logged(`tcp://${host}:${postgresPort}`)));
      expect(records.map(({ decision, reason }) => `${decision} ${reason}`)).toEqual([
        'allowed rule',
        'denied rule',
        'allowed approved',
        'denied denied',
      ]);
    });

    test('G7: a server that speaks first is reached, but not before the decision', async () => {
      greetings = 0;
      const hosts = ['mail.example.org', 'mail.closed.example.test', 'mail.example.test'];
      const output = stage.sh(hosts.map((host) => `${hear(host, greeter.port)}; echo done`).join('\n'));
      await stage.cooper.held('tcp://mail.example.org');
      expect(greetings).toBe(0);
      await stage.answer('approve', 'tcp://mail.example.org');
      expect(await output).toBe('220 ready\ndone\ndone\n220 ready\ndone');
      expect(greetings).toBe(2);
      expect(await logged(`tcp://${hosts[1]}:${greeter.port}`)).toMatchObject({ decision: 'denied' });
    });

    test('connections at once each keep their own name, beside a server of the barrel on the same port', async () => {
      const script = `const own = net.createServer().listen(${greeter.port}, async () => {
        const hear = (at) => require('stream/consumers').text(net.connect(${greeter.port}, 'many' + (at % 2) + '.example.test'));
        console.log((await Promise.all(Array.from({ length: 100 }, (_, at) => hear(at)))).filter(Boolean).length);
        own.close(); })`;
      expect(await stage.sh(node(script))).toBe('100');
      const count = async (host) => (await stage.cooper.log('--host', host)).length;
      await until(async () => (await count('many0.example.test')) + (await count('many1.example.test')) === 100);
      expect(await count('many0.example.test')).toBe(50);
    });

    test('web traffic is still decrypted, on port 443 and on any other', async () => {
      const url = `http://web.example.org:${greeter.port}/page`;
      const statuses = stage.curl(`--noproxy '*' https://web.example.com/`, `--noproxy '*' ${url}`);
      expect(await stage.answer('deny', url)).toMatchObject({ method: 'GET' });
      expect(await statuses).toEqual(['200', '403 denied']);
    });

    test('another protocol inside TLS is held as a tunnel', async () => {
      const server = tls.createServer(labAuthority().certificate('cache.example.org'), (socket) =>
        socket.on('error', () => {}).once('data', (command) => socket.end(`got ${command}`)),
      );
      await once(server.listen(0, ORIGIN), 'listening');
      onTestFinished(() => server.close());
      const options = `{ host: 'cache.example.org', servername: 'cache.example.org', port: ${server.address().port} }`;
      const output = stage.sh(node(`s = tls.connect(${options}); s.write('GET key\\r\\n'); s.pipe(process.stdout)`));
      await stage.answer('approve', 'tcp://cache.example.org');
      expect(await output).toBe('got GET key');
    });

    test('an address that no rule names is held as `why` says, and logged, in a shell that looked up no name', async () => {
      const url = `tcp://${ORIGIN}:${greeter.port}`;
      const input = `until ip route | grep -q '^default dev lo'; do sleep 0.1; done
        ${hear(ORIGIN, greeter.port)}; ${hear(ORIGIN, greeter.port)}; exit\n`;
      const before = greetings;
      const shell = stage.cooper.run(['cli', 'shell'], { cwd: stage.cooper.folder('by-address'), input });
      await stage.answer('deny', url);
      expect([await logged(url), greetings]).toMatchObject([{ decision: 'denied' }, before]);
      await stage.answer('approve', url);
      expect([(await shell).stdout, await why(ORIGIN, greeter.port)]).toEqual(['220 ready\n', 'ask']);
    });

    test('G1: an address that a rule names is reached by a new barrel’s first command, and only by TCP', async () => {
      const rule = { action: 'allow', host: ORIGIN, port: greeter.port, inspect: false };
      await stage.cooper.reconfigure({ rules: [...stage.cooper.config.rules, rule] });
      expect(await stage.sh(hear(ORIGIN, greeter.port))).toBe('220 ready');
      expect(await logged(`tcp://${ORIGIN}:${greeter.port}`)).toMatchObject({ decision: 'allowed' });
      const send = node(
        `s = dgram.createSocket('udp4'); s.send('x', 53, '${ORIGIN}', (e) => (console.log(e.code), s.close()))`,
      );
      expect(await stage.sh(`${send}; grep CapEff /proc/self/status`)).toMatch(/^EPERM\nCapEff:\s0+$/);
      expect(await stage.sh(hear(ORIGIN, greeter.port), { cwd: stage.cooper.folder('new') })).toBe('220 ready');
    });

    test('SRV and TXT records of an allowed name are the host’s, long ones too', async () => {
      const script = lookUp(
        ['SRV', '_mongodb._tcp.cluster.example.test'],
        ['TXT', 'cluster.example.test'],
        ['TXT', 'long.example.test'],
        ['TXT', 'none.example.test'],
      );
      const { stdout } = await promisify(execFile)('bash', ['-c', script]);
      if (RUNTIME === 'bubblewrap') expect(stdout).toMatch(/shard\.example\.test.*\n.*replicaSet.*\n.{700,}\nENO/);
      expect(await stage.sh(script)).toBe(stdout.trim());
      expect(await logged('dns://cluster.example.test/TXT')).toMatchObject({ method: 'DNS', decision: 'allowed' });
    });

    test('G3: no query leaves for another name, nor for labels added to an allowed one', async () => {
      const label = randomBytes(6).toString('hex');
      const refused = [
        `${label}.example.org`,
        `${label}.closed.example.test`,
        `${label}.exact.example.com`,
        `_${label}._tcp.exact.example.com`,
        `_mongodb._tcp.${label}.exact.example.com`,
        `exact.example.com.${label}.example.org`,
      ];
      const queries = [...refused, `${label}.example.test`].flatMap((name) =>
        ['SRV', 'TXT'].map((type) => [type, name]),
      );
      const output = await stage.sh(`getent hosts ${label}.address.example.test >/dev/null; ${lookUp(...queries)}`);
      expect(output.split('\n').filter((line) => line === 'EREFUSED')).toHaveLength(refused.length * 2);
      const left = () => readFileSync(`${process.env.LAB_DIR}/dns.log`, 'utf8').match(RegExp(`\\S*${label}\\S*`, 'g'));
      expect([...new Set(await until(left))]).toEqual([`${label}.example.test`]);
      expect(await logged(`dns://${refused[0]}/SRV`)).toMatchObject({ decision: 'denied' });
    });

    test('every name of the barrel reaches its own server, however a client reads NO_PROXY', async () => {
      const hosts = `localhost app.localhost 127.0.0.1 127.8.9.10 0.0.0.0 $(hostname) $(hostname -i | cut -d' ' -f1)`;
      const clients = [
        'curl -sg',
        'wget -qO-',
        // As a client that understands none of NO_PROXY's spellings of an address.
        `NO_PROXY=$own no_proxy=$own curl -sg`,
        `NO_PROXY=$own no_proxy=$own curl -sg --proxytunnel`,
      ];
      const server = `http.createServer((_, response) => response.end('own')).listen(8123, () => fs.writeFileSync('/tmp/up', ''))`;
      const before = (await stage.cooper.log()).length;
      const output = await stage.sh(`${node(server)} & until [ -e /tmp/up ]; do sleep 0.05; done
        own=$(hostname),$(hostname -i | cut -d' ' -f1)
        grep -q ' lo$' /proc/net/if_inet6 && ipv6='[::1] [::]'
        set -f; for host in ${hosts} $ipv6; do
          ${clients.map((client) => `[ "$(${client} http://$host:8123/)" = own ] || echo "$host: ${client}"`).join('\n')}
        done; kill %1; echo finished`);
      expect(output).toBe('finished');
      expect((await stage.cooper.log()).slice(before).filter(({ url }) => url.includes(':8123'))).toEqual([]);
    });
  },
  { needs: ['psql', 'nft', 'wget'] },
);
