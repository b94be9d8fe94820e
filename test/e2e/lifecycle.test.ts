import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import dgram from 'node:dgram';
import { once } from 'node:events';
import { existsSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterEach, expect, onTestFinished, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, RUNTIME, until } from '../harness/lab.ts';
import { startOrigin } from '../harness/origin.ts';
import { RUNS_SLOW_REPEATS } from '../harness/suite.js';
import { Terminal } from '../harness/terminal.ts';
import { imagesOf } from './built-images.ts';

describeLab('starting and stopping', () => {
  const open = [];
  const make = (...args) => open[open.push(new Cooper(...args)) - 1];
  afterEach(() => Promise.all(open.splice(0).map((one) => one.close())));

  test('with no `up`, each command says what to do', async () => {
    const cooper = make();
    const remedy = expect.stringMatching(/^cooper: Cooper is not running\. .* up`\.\n$/);
    expect(await cooper.sh('true')).toMatchObject({ code: 125, stdout: '', stderr: remedy });
    for (const args of [['status'], ['pending'], ['approve', 'x'], ['lock']])
      expect(await cooper.run(args)).toMatchObject({ code: 1, stderr: remedy });
    expect(await cooper.json('status')).toMatchObject({ ready: false, barrels: [] });
    expect((await cooper.run(['cli', 'list'])).stdout).toMatch(/^shell .*\nclaude /);
    expect(await cooper.run(['down'])).toMatchObject({ code: 0, stdout: 'Cooper was not running.\n' });
    expect((await cooper.run(['up'])).stderr).toContain('--headless');
    for (const args of [
      ['nonsense'],
      ['cli'],
      ['status', '--nope'],
      ['approve', 'x', '--for', 'soon'],
      ['expose', '70000'],
      ['why', 'GET', 'http://'],
    ]) {
      expect(await cooper.run(args)).toMatchObject({ code: 2, stdout: '' });
    }
  });

  if (RUNS_SLOW_REPEATS)
    test('two installations run side by side, a second `up` of one is refused, and a signal leaves nothing', async () => {
      const [one, other] = [await make().up(), make()];
      // A config folder whose path is too long for a socket.
      other.env.COOPER_HOME = join(other.home, 'long'.repeat(30));
      other.configFolder = other.env.COOPER_HOME;
      other.configure({});
      await other.up();
      expect(await one.run(['up', '--headless'])).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('already running'),
      });
      expect(statSync(join(one.configFolder, 'run/control')).mode & 0o777).toBe(0o600);
      const authorities = await Promise.all([one, other].map((cooper) => cooper.sh('head -3 /opt/cooper/ca.pem')));
      expect(authorities[0].stdout).toContain('BEGIN');
      expect(authorities[0].stdout).not.toBe(authorities[1].stdout);
      expect(await one.json('status')).toMatchObject({
        runtime: RUNTIME,
        locked: false,
        pending: 0,
        barrels: [{ tool: 'shell', workspace: one.workspace, state: 'running' }],
      });
      expect((await one.run(['status', '--prometheus'])).stdout).toMatch(/^cooper_barrels 1$/m);
      expect((await one.sh('true', { tool: 'claud' })).stderr).toContain('Did you mean "claude"');

      for (const [cooper, signal] of [
        [one, 'SIGHUP'],
        [other, 'SIGINT'],
      ]) {
        expect((await cooper.sh('echo alive')).stdout).toBe('alive\n');
        expect(cooper.remains()).not.toEqual([]);
        cooper.panel.kill(signal);
        expect((await cooper.panel.done).code).toBe(0);
        expect(cooper.remains()).toEqual([]);
      }
    });

  test('proof passes beside a running stack, and fails the checks of layers that are broken', async () => {
    const origin = await startOrigin();
    try {
      const cooper = await make(
        { ai_tools: [{ name: 'claude', enabled: false }] },
        { env: { ANTHROPIC_API_KEY: 'sk-ant-api03-made-up-for-the-proof' } },
      ).up();
      const good = await cooper.run(['proof']);
      expect(good.stdout).not.toMatch(/FAIL|made-up/);
      for (const name of [
        'engine',
        'isolation',
        'DNS',
        'TLS',
        'approval',
        'internet',
        'ports',
        'bridge',
        'clipboard',
        'teardown',
      ])
        expect(good.stdout).toContain(`ok    ${name}`);
      expect(good.code).toBe(0);
      expect((await cooper.run(['status'])).code).toBe(0);

      // The origin's CA is no longer trusted, and a tool cannot be built.
      cooper.configure({ upstream_ca_file: undefined });
      cooper.write(join(cooper.configFolder, 'cli/broken/Dockerfile'), 'FROM cooper-base\nRUN exit 3\n');
      const bad = await cooper.run(['proof']);
      expect(bad.stdout.match(/^FAIL +\w+/gm)).toEqual(['FAIL  internet', 'FAIL  broken']);
      expect(bad.stdout).toMatch(/remedy .*upstream_ca_file/);
      expect(bad.code).toBe(1);
    } finally {
      await origin.close();
    }
  });

  test('--regenerate-ca makes a new CA, and cleanup removes all that is its own and nothing else', async () => {
    const cooper = await make().up();
    const file = join(cooper.configFolder, 'ca/certificate.pem');
    const before = readFileSync(file, 'utf8');
    expect((await cooper.run(['build', '--regenerate-ca'])).stderr).toContain('cooper down');
    await cooper.run(['down']);
    const again = cooper.start(['up', '--headless', '--regenerate-ca']);
    await until(() => again.output.includes('ready'));
    expect((await cooper.sh('cat /opt/cooper/ca.pem')).stdout).toContain(readFileSync(file, 'utf8'));
    expect(readFileSync(file, 'utf8')).not.toBe(before);

    const images = () => (RUNTIME === 'docker' ? Object.keys(imagesOf(cooper)) : []);
    expect(images()).toHaveLength(RUNTIME === 'docker' ? 2 : 0);
    expect((await cooper.run(['cleanup'])).stdout).toContain('Kept');
    expect([...cooper.remains(), ...images()]).toEqual([]);
    cooper.write(join(cooper.configFolder, 'mine.txt'), '');
    expect((await cooper.run(['cleanup', '--yes'])).stdout).toMatch(/not Cooper's: mine.txt\.$/m);
    expect(existsSync(file)).toBe(false);
  });

  if (RUNTIME === 'docker') {
    test('C12: the engine is found by a context, and a stopped one is named', async () => {
      const cooper = make({}, { env: { DOCKER_HOST: '' } });
      const useContext = (Host) => {
        const meta = join(
          cooper.home,
          '.docker/contexts/meta',
          createHash('sha256').update('lab').digest('hex'),
          'meta.json',
        );
        cooper.write(meta, JSON.stringify({ Name: 'lab', Endpoints: { docker: { Host } } }));
        cooper.write(join(cooper.home, '.docker/config.json'), '\ufeff{"currentContext": "lab"}');
      };
      useContext(`unix://${cooper.root}/stopped.sock`);
      expect(await cooper.run(['up', '--headless'])).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/No Docker engine is running at .*stopped.sock\. Start Docker/),
      });

      cooper.configure({ runtime: 'auto' });
      await cooper.up();
      expect(await cooper.json('status')).toMatchObject({
        runtime: 'bubblewrap',
        runtime_reason: expect.stringContaining('No Docker engine'),
      });
      await cooper.run(['down']);

      useContext(process.env.DOCKER_HOST);
      await cooper.up();
      expect((await cooper.sh('echo here')).stdout).toBe('here\n');
      expect((await cooper.json('status')).runtime).toBe('docker');
    });

    test('G2: broadcasts reach the host only with its source filter off, and `up` then warns', async () => {
      const setFilter = (value) => writeFileSync('/proc/sys/net/ipv4/conf/all/rp_filter', value);
      const heard = [];
      const listener = dgram.createSocket('udp4', (message) => heard.push(String(message)));
      await once(listener.bind(0), 'listening');
      // Newer engines give a barrel no default route, and then only a bound socket can broadcast.
      const send = (cooper, word) =>
        cooper.sh(
          `for to in 255.255.255.255 224.0.0.1; do printf ${word} | socat -u - UDP-DATAGRAM:$to:${listener.address().port},broadcast,bind=$(hostname -i); done`,
        );
      try {
        setFilter('0');
        const cooper = await make().up();
        expect((await cooper.json('status')).warnings.join()).toContain('rp_filter=2');
        setFilter('2');
        await send(cooper, 'filtered');
        setFilter('0');
        await send(cooper, 'open');
        await until(() => heard.length >= 2);
        expect(heard).toEqual(['open', 'open']);
      } finally {
        setFilter('2');
        listener.close();
      }
    });

    test('C12: an engine that denies access is named', async () => {
      const cooper = make({}, { uid: 501 });
      cooper.command = cooper.command.map((word) => word.replace(/^--groups=.*/, '--clear-groups'));
      expect((await cooper.run(['up', '--headless'])).stderr).toMatch(/denies you access.*usermod/);
    });
  } else {
    test('where cgroups can be made, they limit the whole barrel, and go with it', async () => {
      const cooper = make({ barrel_memory: '300m' }, { uid: 0 });
      // The lab's commands see no cgroups. Its first daemon does, and sees the checkout at its own path.
      const daemon = parseInt(readFileSync(join(process.env.LAB_DIR, 'pids'), 'utf8'));
      const program = fileURLToPath(new URL('../../dist/cooper.js', import.meta.url));
      cooper.command = ['nsenter', `--mount=/proc/${daemon}/ns/mnt`, process.execPath, program];
      const groups = () =>
        execFileSync(
          'find',
          [`/proc/${daemon}/root/sys/fs/cgroup`, '-maxdepth', '2', '-name', `cooper-${cooper.id}-*`],
          { encoding: 'utf8' },
        );
      const hold = (count) =>
        cooper.run([
          'cli',
          'shell',
          '--folder',
          cooper.workspace,
          '-c',
          `seq ${count} | xargs -P9 -n1 node -e 'b = Buffer.alloc(1e8, 1); setTimeout(() => b, 1500)'`,
        ]);
      await cooper.up();
      expect((await cooper.json('status')).limits).toBe('cgroups');
      expect((await hold(1)).code).toBe(0);
      expect(groups()).not.toBe('');
      expect((await hold(5)).code).not.toBe(0);
      await cooper.run(['down']);
      expect(groups()).toBe('');
    });

    test('in a terminal, a tool that is not enabled is offered, and a no changes nothing', async () => {
      const cooper = await make().up();
      const terminal = new Terminal(cooper);
      onTestFinished(() => terminal.close());
      terminal.enter('cooper cli gemini');
      await terminal.shows('Enable and install it? [Y/n]');
      terminal.enter('n');
      await terminal.shows('stays disabled');
      expect((await cooper.run(['cli', 'list'])).stdout).toMatch(/^gemini .*first use/m);
    });

    test('without bubblewrap, `up` shows the command that installs it, and --yes runs that', async () => {
      const cooper = make();
      const bin = cooper.folder('bin');
      for (const program of ['bash', 'sh', 'script', 'setpriv', 'ln', 'git'])
        symlinkSync(`/usr/bin/${program}`, join(bin, program));
      cooper.env.PATH = bin;
      const refused = await cooper.run(['up', '--headless']);
      expect(refused).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/needs bubblewrap.*apt-get install -y bubblewrap`/),
      });

      // Stand-ins, so that the test leaves the machine's packages alone.
      cooper.write(join(bin, 'sudo'), '#!/bin/sh\nexec "$@"\n', 0o755);
      cooper.write(join(bin, 'apt-get'), `#!/bin/sh\n[ "$3" != bubblewrap ] || ln -s /usr/bin/bwrap ${bin}\n`, 0o755);
      const up = cooper.start(['up', '--headless', '--yes']);
      await until(
        () => up.output.includes('ready'),
        () => up.output,
      );
      expect((await cooper.sh('echo sandboxed')).stdout).toBe('sandboxed\n');
    });
  }
});
