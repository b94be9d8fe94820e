import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { shortHash } from '../../src/config/installation.ts';
import { authorityIn } from '../harness/authority.ts';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, docker, ORIGIN } from '../harness/lab.ts';
import { startOrigin } from '../harness/origin.ts';
import { startSshd } from '../lab/sshd.ts';

const SOCKET = process.env.DOCKER_HOST?.replace('unix://', '');
const KEY = 'made-up-key-that-stays-on-this-machine';
const LOGIN = 'sk-ant-oat01-made-up-in-a-remote-barrel';

describeLab(
  'a remote engine',
  () => {
    let cooper, origin, sshd, hostService;
    const git = (...args) =>
      execFileSync('git', ['-C', cooper.workspace, ...args], { env: cooper.env, encoding: 'utf8' });
    const volumes = () => docker('volume', 'ls', '-q', `--filter=label=cooper.installation=${cooper.id}`);

    beforeAll(async () => {
      origin = await startOrigin();
      sshd = await startSshd({ port: 2207, address: ORIGIN });
      hostService = net.createServer((socket) => socket.end('from the host\n'));
      await once(hostService.listen(0, '127.0.0.1'), 'listening');
      cooper = new Cooper({}, { env: { DOCKER_HOST: `ssh://far${SOCKET}`, TOKEN: KEY } });
      // Mounts that the engine does not have, so it can see neither the workspace nor the config folder.
      for (const folder of [cooper.workspace, cooper.configFolder])
        execFileSync('mount', ['-t', 'tmpfs', 'tmpfs', folder]);
      cooper.configure({
        whitelisted_domains: ['allowed.example'],
        secrets: [{ env: 'TOKEN', hosts: ['allowed.example'] }],
        port_forward_rules: [{ container_port: 7000, host_port: hostService.address().port }],
        bridge_routes: [{ api_path: '/where', script_path: cooper.write(join(cooper.home, 'where.sh'), 'pwd') }],
      });
      // ssh finds its settings by the account, not by HOME.
      const knownHosts = cooper.write(join(cooper.home, 'known_hosts'), `far ${sshd.hostKey.publicKey}`);
      const settings = `Host far\n HostName ${ORIGIN}\n Port 2207\n HostKeyAlias far\n IdentityFile ${sshd.key.file}\n UserKnownHostsFile ${knownHosts}\n`;
      cooper.write(
        join(cooper.home, 'bin/ssh'),
        `#!/bin/sh\nexec /usr/bin/ssh -F ${cooper.write(join(cooper.home, 'ssh_config'), settings)} "$@"\n`,
        0o755,
      );
      cooper.env.PATH = `${cooper.home}/bin:${cooper.env.PATH}`;
      git('init', '-q');
      cooper.write(join(cooper.workspace, 'a.txt'), 'committed\n');
      git('add', '.');
      git('commit', '-qm', 'First');
      cooper.write(join(cooper.workspace, 'b.txt'), 'uncommitted\n');
      await cooper.up();
      await cooper.run(['down']);
      // What version 0.1 left of an agent's state: an empty folder here, and a volume there.
      const former = join(cooper.configFolder, 'state/claude/.claude');
      mkdirSync(former, { recursive: true });
      const volume = `cooper-${cooper.id}-${shortHash(former, 12)}`;
      docker('volume', 'create', `--label=cooper.installation=${cooper.id}`, volume);
      const login = JSON.stringify({ claudeAiOauth: { accessToken: LOGIN, expiresAt: 4e12 } });
      const write = ['sh', '-c', 'echo "$0" >/state/.credentials.json', login];
      docker('run', '--rm', '-v', `${volume}:/state`, 'node:22-bookworm-slim', ...write);
      await cooper.up();
    });

    afterAll(async () => {
      await cooper?.run(['down']);
      if (cooper && volumes()) docker('volume', 'rm', ...volumes().split('\n'));
      if (cooper) execFileSync('umount', ['-l', cooper.workspace, cooper.configFolder]);
      await cooper?.close();
      await origin?.close();
      await sshd?.close();
      hostService?.close();
    });

    test('a login that version 0.1 kept in a volume there is taken over', async () => {
      const stored = execFileSync('grep', ['-rl', LOGIN, cooper.configFolder], { encoding: 'utf8' });
      expect(stored).toMatch(/^\S+\/logins\/\S+\n$/);
      expect((await cooper.run(['logout', 'claude'])).stdout).toContain('Forgot the login');
    });

    test('over SSH, a workspace is a task in a volume, and diff and apply bring its work here', async () => {
      expect(docker('run', '--rm', '-v', `${cooper.workspace}:/w`, 'node:22-bookworm-slim', 'ls', '-A', '/w')).toBe('');
      const work = await cooper.sh(
        'cat a.txt b.txt; echo changed >> a.txt; git commit -qm Work a.txt; echo new > c.txt',
        { task: 'far' },
      );
      expect(work).toMatchObject({ code: 0, stdout: 'committed\nuncommitted\n' });
      expect(existsSync(join(cooper.workspace, 'c.txt'))).toBe(false);
      expect((await cooper.run(['diff', 'far'])).stdout).toMatch(/\+changed[^]*\+new/);
      expect((await cooper.run(['apply', 'far'])).code).toBe(0);
      expect(['a.txt', 'c.txt'].map((name) => readFileSync(join(cooper.workspace, name), 'utf8'))).toEqual([
        'committed\nchanged\n',
        'new\n',
      ]);
    });

    test('secrets, approvals, ports, the bridge and the clipboard stay here', async () => {
      await cooper.run([
        'clip',
        cooper.write(join(cooper.home, 'a.svg'), '<svg xmlns="http://www.w3.org/2000/svg" width="3" height="2"/>'),
      ]);
      const running = cooper.sh(
        `curl -s -H "X-Token: $TOKEN" https://allowed.example/; echo; curl -s --noproxy '*' https://held.example/; echo
       socat -u TCP:localhost:7000 -; curl -sX POST localhost:4343/where | jq -j .stdout; wl-paste -l; whoami; grep -c 7000 $COOPER_NOTE`,
        { task: 'far' },
      );
      await cooper.run(['approve', (await cooper.held('held.example')).id]);
      const lines = [
        'hello from allowed.example/',
        'hello from held.example/',
        'from the host',
        cooper.workspace,
        'image/png',
        'root',
        '1',
        '',
      ];
      expect((await running).stdout.split('\n')).toEqual(lines);
      expect(origin.requests[0].headers['x-token']).toBe(KEY);
      expect(docker('inspect', ...cooper.containers())).not.toContain(KEY);
    });

    test('over TLS the task is still there after a restart, and rm drops its volumes', async () => {
      await cooper.run(['down']);
      const authority = authorityIn(join(cooper.root, 'engine-ca'));
      const { createServer } = await import('node:tls');
      const front = createServer({ ...authority.certificate(ORIGIN), allowHalfOpen: true }, (client) => {
        const engine = net.connect({ path: SOCKET, allowHalfOpen: true });
        for (const [from, to] of [
          [client, engine],
          [engine, client],
        ])
          from.on('error', () => to.destroy()).pipe(to);
      });
      await once(front.listen(0, ORIGIN), 'listening');
      const overSsh = cooper.env;
      cooper.env = {
        ...overSsh,
        DOCKER_HOST: `tcp://${ORIGIN}:${front.address().port}`,
        DOCKER_TLS_VERIFY: '1',
        DOCKER_CERT_PATH: cooper.folder('no-ca'),
      };
      try {
        expect((await cooper.run(['up', '--headless'])).stderr).toContain('certificate');
        cooper.env.DOCKER_CERT_PATH = join(authority.caFile, '..');
        await cooper.up();
        expect((await cooper.sh('cat c.txt', { task: 'far' })).stdout).toBe('new\n');
        const before = volumes().split('\n').length;
        expect((await cooper.run(['rm', 'far'])).code).toBe(0);
        expect(volumes().split('\n').length).toBeLessThanOrEqual(before - 2);
        expect((await cooper.sh('cat c.txt; git log --format=%s', { task: 'far' })).stdout).not.toContain('Work');
        await cooper.run(['down']);
      } finally {
        cooper.env = overSsh;
        front.close();
      }
    });
  },
  { needs: ['ssh', '/usr/sbin/sshd'] },
);
