import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { MARKER } from '../../src/config/folder-layout.ts';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, sleep, until } from '../harness/lab.ts';
import { startOrigin } from '../harness/origin.ts';
import { Terminal } from '../harness/terminal.ts';

describeLab(
  'the supervisor as a service, with panels as its clients',
  () => {
    let cooper, origin, terminals;
    const curl = (url) => cooper.sh(`curl -s -w ' %{http_code}' ${url}`).then(({ stdout }) => stdout);
    const openPanel = async () => {
      const terminal = new Terminal(cooper, { columns: 100, rows: 24 });
      terminals.push(terminal);
      terminal.enter('cooper up; echo "exit $?"');
      expect(await terminal.shows(/No request is waiting|^exit \d/m, 550_000)).toContain('Monitor');
      const shell = terminal.tmux('display', '-p', '#{pane_pid}').trim();
      return Object.assign(terminal, { pid: Number(execFileSync('pgrep', ['-P', shell])) });
    };
    /** The panel takes no decision from a key that comes together with the frame. */
    const read = (terminal, text) => terminal.shows(text).then(() => sleep(100));

    beforeEach(async () => {
      cooper = new Cooper({ monitor_timeout_secs: 60 });
      origin = await startOrigin();
      terminals = [];
    });

    afterEach(async () => {
      await origin.close();
      await cooper.close();
      terminals.forEach((terminal) => terminal.close());
    });

    test('up --detach returns once it is ready, panels come and go, and down stops it', async () => {
      expect(await cooper.run(['up', '--detach'])).toMatchObject({
        code: 0,
        stdout: expect.stringContaining('runs in the background'),
      });
      const { pid, ready } = await cooper.json('status');
      expect(ready).toBe(true);
      expect((await cooper.run(['up', '--detach'])).stdout).toContain(`already running, as process ${pid}`);
      for (const args of [['up'], ['up', '--headless']]) {
        const { code, stderr } = await cooper.run(args);
        expect([code, stderr]).toEqual([1, expect.stringContaining('already running')]);
      }

      const [one, other] = [await openPanel(), await openPanel()];
      const response = curl('https://both.example.com/');
      await Promise.all([one, other].map((panel) => read(panel, 'GET https://both.example.com/')));
      other.press('a');
      expect(await response).toBe('hello from both.example.com/ 200');
      await one.shows('decided elsewhere');
      expect((await cooper.log()).at(-1)).toMatchObject({ by: 'panel', decision: 'allowed' });

      await one.shows('q close');
      one.press('q');
      expect(await one.shows('exit 0')).toContain('Cooper goes on running');
      expect(await cooper.json('status')).toMatchObject({ pid, ready: true, barrels: [{ state: 'running' }] });

      expect((await cooper.run(['down'])).code).toBe(0);
      await other.shows('exit 0');
      expect(cooper.remains()).toEqual([]);
    });

    test('a frozen panel holds no request, and a killed one stops nothing', async () => {
      const owner = await openPanel();
      await cooper.reconfigure({ monitor_timeout_secs: 5 });
      const forgotten = curl('https://frozen.example.com/');
      await owner.shows('GET https://frozen.example.com/');
      owner.press('Space');
      await owner.shows('Paused while you read');
      process.kill(owner.pid, 'SIGSTOP');
      expect(await forgotten).toMatch(/ 403$/);
      expect((await cooper.log()).at(-1)).toMatchObject({ reason: 'timeout' });

      await cooper.reconfigure({ monitor_timeout_secs: 60 });
      const second = await openPanel();
      process.kill(owner.pid, 'SIGKILL');
      const response = curl('https://killed.example.com/');
      await read(second, 'GET https://killed.example.com/');
      second.press('a');
      expect(await response).toBe('hello from killed.example.com/ 200');
    });

    test('closing the terminal of the panel that started Cooper stops everything', async () => {
      const owner = await openPanel();
      expect((await cooper.sh('true')).code).toBe(0);
      const { pid } = await cooper.json('status');
      owner.close();
      await until(async () => (await cooper.json('status')).pid === null, `the end of process ${pid}`);
      await until(() => cooper.remains().length === 0, 'the end of its barrels');
    });

    test('a panel says that its supervisor died, and the next up adopts the barrel', async () => {
      const owner = await openPanel();
      expect((await cooper.sh('touch /tmp/mark')).code).toBe(0);
      process.kill((await cooper.json('status')).pid, 'SIGKILL');
      expect(await owner.shows('exit 1')).toContain('ended unexpectedly (SIGKILL)');
      expect((await cooper.run(['up', '--detach'])).code).toBe(0);
      expect((await cooper.sh('test -e /tmp/mark')).code).toBe(0);
    });

    test('a start that fails says why, and leaves no supervisor', async () => {
      const damaged = cooper.write(`${cooper.configFolder}/credentials.json`, '{"version":9}');
      cooper.write(`${cooper.configFolder}/${MARKER}`, '');
      const { code, stderr } = await cooper.run(['up', '--detach']);
      expect([code, stderr]).toEqual([1, expect.stringContaining('credentials.json is damaged')]);
      expect((await cooper.json('status')).pid).toBeNull();
      expect(existsSync(damaged)).toBe(true);
    });
  },
  { needs: ['tmux'] },
);
