import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, docker, ORIGIN, RUNTIME, until } from '../harness/lab.ts';
import { startOrigin } from '../harness/origin.ts';
import { RUNS_SLOW_REPEATS } from '../harness/suite.js';

const KEY = 'made-up-value-that-only-cli-has-0123456789';
const STATUS = `curl -sm 20 -o /dev/null -w '%{http_code} '`;

describeLab('G20: after a fault', () => {
  let cooper, origin, hostService;
  const ready = () => until(async () => (await cooper.run(['status'])).code === 0);

  /** Each guard beside its control. */
  async function expectGuards(installation = cooper) {
    const { port } = hostService.address();
    const { stdout, stderr } = await installation.sh(`
      ${STATUS} https://allowed.example/; ${STATUS} https://denied.example/
      ${STATUS} -m 1 --noproxy '*' http://${ORIGIN}:${port}/
      touch .git/ok && ! touch .git/config 2>/dev/null && grep -c 'CapEff:.0000000000000000' /proc/self/status`);
    expect(stdout + stderr).toBe('200 403 000 1\n');
    expect(await fetch(`http://${ORIGIN}:${port}/`).then(({ status }) => status)).toBe(204);
  }

  const settings = {
    whitelisted_domains: ['allowed.example'],
    rules: [{ action: 'deny', host: 'denied.example' }],
    secrets: [{ env: 'TOKEN', hosts: ['allowed.example'] }],
  };
  async function begin(installation) {
    execFileSync('git', ['init', '-q', installation.workspace]);
    installation.own();
    return installation.up();
  }

  /** A command that goes on making requests, and writes each result as a line of a file in the workspace. */
  async function startWorker(name) {
    const file = join(cooper.workspace, name);
    const loop = `until [ -e ${name}.stop ]; do curl -sm 2 -o /dev/null -w '%{http_code}\\n' -H "Authorization: Bearer $TOKEN" https://allowed.example/${name} >> ${name}; sleep 0.1; done; echo finished`;
    const child = cooper.start(['cli', 'shell', '-c', loop], { env: { TOKEN: KEY } });
    const last = () => existsSync(file) && readFileSync(file, 'utf8').trim().split('\n').at(-1);
    await until(
      () => last() === '200',
      () => child.output,
    );
    return { last, finish: () => (writeFileSync(`${file}.stop`, ''), child.done) };
  }

  beforeAll(async () => {
    origin = await startOrigin();
    hostService = net.createServer((socket) => socket.on('error', () => {}).end('HTTP/1.1 204 No Content\r\n\r\n'));
    await once(hostService.listen(0, ORIGIN), 'listening');
    cooper = await begin(new Cooper(settings));
  });
  afterAll(async () => {
    await cooper?.close();
    await origin?.close();
    hostService?.close();
  });

  test('several cli at the same instant share one barrel', async () => {
    const results = await Promise.all([1, 2, 3, 4].map(() => cooper.sh('readlink /proc/self/ns/net')));
    expect(new Set(results.map(({ code, stdout }) => `${code} ${stdout}`)).size).toBe(1);
    expect(results[0].stdout).toMatch(/^net:/);
    expect((await cooper.json('status')).barrels).toHaveLength(1);
    await expectGuards();
  });

  test('kill -9 of the proxy: it comes back, and what it held is denied and recorded', async () => {
    const waiting = cooper.sh(`${STATUS} https://unknown.example/during-the-kill`);
    await cooper.held('during-the-kill');
    const pid = cooper.proxyPid();
    process.kill(pid, 'SIGKILL');
    expect((await waiting).stdout).toBe('000 ');
    await until(() => cooper.panel.output.includes('running again'));
    expect(cooper.proxyPid()).not.toBe(pid);
    expect((await cooper.log()).at(-1)).toMatchObject({
      url: 'https://unknown.example/during-the-kill',
      decision: 'denied',
    });
    expect(await cooper.json('pending')).toEqual([]);
    await expectGuards();
  });

  if (RUNS_SLOW_REPEATS)
    test('a link that falls silent is replaced', async () => {
      const pid = cooper.proxyPid();
      process.kill(pid, 'SIGSTOP');
      await until(() => !existsSync(`/proc/${pid}`));
      await ready();
      await expectGuards();
    });

  test('kill -9 of a barrel: its cli says so, and the next one gets a new barrel with the same home', async () => {
    const child = cooper.start(['cli', 'shell', '-c', 'echo kept > ~/file; echo started; sleep 600']);
    await until(() => child.output.includes('started'));
    process.kill(cooper.barrelPids()[0], 'SIGKILL');
    expect(await child.done).toMatchObject({ code: 125, stderr: expect.stringContaining('The barrel stopped') });
    expect((await cooper.sh('cat ~/file')).stdout).toBe('kept\n');
    await expectGuards();
  });

  test('kill -9 of the panel: the agent goes on with no network, and the next up adopts it, keys and all', async () => {
    const worker = await startWorker('adopted');
    const decisions = (await cooper.log()).length;
    cooper.panel.kill('SIGKILL');
    await until(() => worker.last() === '000');
    // This drops the mount that guards the file, while nobody is watching.
    execFileSync('git', ['config', '--file', join(cooper.workspace, '.git/config'), 'a.b', 'c']);
    cooper.own();
    origin.requests.length = 0;

    await cooper.up();
    expect(cooper.panel.output).toContain('adopted 1');
    await until(() => origin.requests.at(-1)?.headers.authorization === `Bearer ${KEY}`);
    expect(await worker.finish()).toMatchObject({ code: 0, stdout: 'finished\n' });
    expect((await cooper.log()).length).toBeGreaterThan(decisions);
    await expectGuards();
  });

  if (RUNTIME === 'docker') {
    test('an interrupted build leaves no image, and the next one succeeds', async () => {
      const dockerfile = join(cooper.configFolder, 'cli/slow/Dockerfile');
      cooper.write(dockerfile, `FROM cooper-base\nRUN echo ${cooper.id} && sleep 600\n`);
      const builder = cooper.start(['cli', 'slow', '-c', 'true']);
      await until(() => builder.output.includes('sleep 600'));
      cooper.panel.kill('SIGKILL');
      expect((await builder.done).code).toBe(125);
      expect(docker('images', '-q', `cooper-cli-slow:${cooper.id}`)).toBe('');
      cooper.write(dockerfile, 'FROM cooper-base\nRUN echo built > /built\n');
      await cooper.up();
      expect((await cooper.sh('cat /built', { tool: 'slow' })).stdout).toBe('built\n');
      await expectGuards();
    });

    test('an engine restart', async () => {
      const engineLog = () => readFileSync(join(process.env.LAB_DIR, 'daemons.log'), 'utf8');
      const logged = engineLog().length;
      execFileSync(new URL('../lab/engine', import.meta.url).pathname, ['restart'], { stdio: 'ignore' });
      // Changing a network while the engine shuts down can leave it unable to start.
      expect(engineLog().slice(logged)).toContain('Daemon shutdown complete');
      expect(engineLog().slice(logged)).not.toMatch(/Handler for DELETE \S*\/networks\//);
      await until(() => cooper.panel.output.includes('running again'));
      await expectGuards();
    });
  }

  test('down removes what a dead panel left', async () => {
    cooper.panel.kill('SIGKILL');
    await cooper.panel.done;
    expect(cooper.remains()).not.toEqual([]);
    await cooper.run(['down']);
    await until(
      () => cooper.remains().length === 0,
      () => cooper.remains(),
    );
  });

  test('a full disk: traffic goes on, a save fails whole, and no decision is lost', async () => {
    const small = new Cooper();
    // The engine does not see the test's mounts, so on Docker the barrels' own folders must stay on the real disk.
    const disk = RUNTIME === 'docker' ? small.folder('disk') : small.configFolder;
    execFileSync('mount', ['-t', 'tmpfs', '-o', `size=20m,uid=${small.uid}`, 'tmpfs', disk]);
    try {
      small.configure(settings);
      for (const name of RUNTIME === 'docker' ? ['config.json', 'logs'] : []) {
        if (name === 'logs') mkdirSync(join(disk, name));
        else execFileSync('mv', [join(small.configFolder, name), disk]);
        symlinkSync(join(disk, name), join(small.configFolder, name));
      }
      await begin(small);
      await expectGuards(small);
      const before = readFileSync(join(small.configFolder, 'config.json'), 'utf8');
      const filler = join(disk, 'filler');
      expect(() => writeFileSync(filler, Buffer.alloc(30 * 2 ** 20))).toThrow('ENOSPC');

      expect((await small.sh(`${STATUS} 'https://allowed.example/full/[1-60]'`)).stdout.match(/200 /g)).toHaveLength(
        60,
      );
      await until(() => small.panel.output.includes('audit log cannot be written'));
      expect((await small.run(['config', 'set', 'monitor_timeout_secs', '7'])).stderr).toContain('The disk is full');
      expect(readFileSync(join(small.configFolder, 'config.json'), 'utf8')).toBe(before);

      rmSync(filler);
      await until(async () => (await small.log()).filter(({ url }) => url.includes('/full/')).length === 60);
      await expectGuards(small);
    } finally {
      await small.run(['down']);
      execFileSync('umount', ['-l', disk]);
      await small.close();
    }
  });
});
