import { describe, expect, test, vi } from 'vitest';
import { TABS } from '../../ui/tabs/tabs.ts';
import { sleep } from '../harness/lab.ts';
import { barrel, BARREL, held, openPanel, record } from './panel.ts';
import { keysInHelp, KEY } from './screen.ts';

const TITLES = TABS.map(({ title }) => title);

/** Something on every tab, so that each has all of its keys. */
function busy() {
  const riskFlags = [{ kind: 'credential', text: 'a key that is not yours' }];
  const burst = Array.from({ length: 30 }, (_, index) => held(`https://b.example/${index}`));
  const run = { id: 1, barrel: BARREL, route: '/a', script: '/a.sh', startedAt: 0, stdout: '', stderr: '' };
  return {
    config: {
      port_forward_rules: [{ container_port: 5432, host_port: 5432 }],
      bridge_routes: [{ api_path: '/a', script_path: '/a.sh' }],
    },
    state: {
      pending: [held('https://a.example/', { riskFlags }), ...burst],
      barrels: [barrel(BARREL, { sessions: [{ id: '1', label: 'claude' }] })],
      blocked: [record('https://a.example/', { serial: 1 })],
      allowed: [record('https://a.example/', { serial: 2 })],
      bridgeRuns: [{ ...run, status: 'refused' }],
      exposures: [{ barrel: BARREL, port: 3000, hostPort: 3000, connections: 0 }],
      grants: [{ id: 'g', action: 'deny', barrel: BARREL, host: 'a.example', expiresAt: Date.now() + 60_000 }],
      tasks: [{ name: 'a', workspace: '/w', branch: 'a', createdAt: 0 }],
      alerts: [{ id: 1, time: 0, barrel: BARREL, text: 'Log in.', url: 'https://a.example/' }],
    },
  };
}

describe('keys', () => {
  test('no key has two meanings on one screen, and the clipboard keeps its own on all', async () => {
    const { screen } = await openPanel({ ...busy(), rows: 40 });
    const screens = [
      '1',
      ' ',
      ' ',
      'v',
      'v',
      'j',
      ' ',
      '2',
      ' ',
      '3',
      '/a\r',
      ' ',
      '4',
      '5',
      ' ',
      '6',
      'j',
      '7',
      '8',
      ' ',
      '9',
      '0',
    ];
    for (const way of screens) {
      await screen.press(way);
      const keys = await keysInHelp(screen);
      expect(keys, `after ${JSON.stringify(way)}`).toEqual([...new Set(keys)]);
      expect(keys).toEqual(expect.arrayContaining(['c', 'x', 'L', 'o', 'z', 'q']));
    }
  });

  test('Tab, Shift-Tab and the arrows go round the tabs, which all show at 80 columns', async () => {
    const { screen } = await openPanel();
    expect(TITLES.join()).toBe('Containers,Monitor,Blocked,Allowed,Bridge Logs,Ports,Routes,Rules,Runtime,About');
    for (const title of TITLES) expect(screen.lines.slice(1, 3).join()).toContain(title);
    for (const [key, text] of [
      [KEY.tab, 'Nothing has been blocked'],
      [KEY.right, 'Nothing has been allowed'],
      [KEY.shiftTab.repeat(3), 'Tokens'],
      [KEY.left, 'Node.js'],
      [KEY.tab.repeat(2), 'No request is waiting'],
    ]) {
      await screen.press(key);
      await screen.shows(text);
    }
  });

  test('c stages the clipboard, x clears it, and a failure is said', async () => {
    const { screen, commands } = await openPanel();
    await screen.press('c');
    await screen.shows(/Clipboard: 640x480, 2 KB, [45]:\d\d left/);
    await screen.press('6x');
    await screen.shows('Clipboard: empty');
    commands.stageClipboard.mockRejectedValueOnce(new Error('The clipboard holds no image.'));
    await screen.press('c');
    await screen.shows('The clipboard holds no image.');
  });

  test('L locks and unlocks', async () => {
    const { screen, commands } = await openPanel();
    await screen.press('L');
    await screen.shows('LOCKED');
    await screen.press('L');
    await screen.hides('LOCKED');
    expect(commands.setLocked.mock.calls).toEqual([[true], [false]]);
  });

  test('an alert shows on any tab, and o opens the one that is shown', async () => {
    const { screen, alert, commands, store } = await openPanel();
    await screen.press('7');
    alert({ barrel: BARREL, text: 'A login page is ready.', url: 'https://login.example/start' });
    alert({ barrel: BARREL, text: '.envrc appeared.' });
    await screen.shows(/Alert 1 of 2[^]*A login page is ready\.\n +https:\/\/login\.example\/start/);
    const { id } = store.getState().alerts[0];
    await screen.press('o', 'z');
    await screen.shows('.envrc appeared.');
    await screen.press('oz');
    await screen.hides('Alert');
    expect(commands.openAlert.mock.calls).toEqual([[id]]);
  });

  test('quitting asks only while barrels run, and Ctrl-C works inside a form', async () => {
    const { screen, commands, addBarrel } = await openPanel();
    await screen.press('q', '6n', KEY.ctrlC, KEY.escape);
    expect(commands.quit).toHaveBeenCalledTimes(2);
    addBarrel(barrel());
    await screen.shows('1 barrel');
    await screen.press('q');
    await screen.shows('Quit, and stop 1 running barrel?');
    await screen.press('n');
    expect(commands.quit).toHaveBeenCalledTimes(2);
    await screen.press('qy', KEY.ctrlC, KEY.ctrlC);
    expect(commands.quit).toHaveBeenCalledTimes(4);
  });
});

describe('the terminal', () => {
  test('shows the steps of the start-up, a failure whole, and the shut-down', async () => {
    const { screen, store, setStep, commands } = await openPanel({ state: { phase: 'starting' } });
    setStep({ label: 'Build the proxy', status: 'running', detail: 'Step 2/5' });
    await screen.shows(/Build the proxy\n +Step 2\/5/);
    setStep({ label: 'Build the proxy', status: 'failed', detail: 'apt failed.\nCheck the network.' });
    store.setState({ phase: 'failed' });
    await screen.shows(/Could not start[^]*✗ Build the proxy\n +apt failed\.\n +Check the network\./);
    await screen.press('q');
    expect(commands.quit).toHaveBeenCalledOnce();
    store.setState({ phase: 'stopping', steps: [{ label: 'Stop the barrels', status: 'done' }] });
    await screen.shows(/Shutting down[^]*✓ Stop the barrels/);
  });

  test('fills the window at every size, and follows a resize', async () => {
    const { screen } = await openPanel(busy());
    for (const [columns, rows] of [
      [200, 60],
      [60, 20],
      [120, 36],
      [80, 24],
    ]) {
      screen.resize(columns, rows);
      await screen.shows(
        new RegExp(`^ Cooper.{${columns - 19}}31 waiting\\n(.*\\n){${rows - 3}} ─{${columns - 2}}\\n.*q quit$`),
      );
      expect(screen.selected).toContain('a.example');
    }
  });

  test.each([
    [{}, true],
    [{ NO_COLOR: '1' }, false],
  ])('with %j, colour is %s', async (env, inColour) => {
    const { screen } = await openPanel({ ...busy(), env });
    expect(/\[(\d+;)*[349]\d[;m]/.test(screen.written)).toBe(inColour);
  });

  test('is given back as it was', async () => {
    const { screen, panel } = await openPanel();
    const modes = () => {
      const { bracketedPasteMode, wraparoundMode } = screen.emulator.modes;
      const cursor = screen.written.lastIndexOf('\x1b[?25h') > screen.written.lastIndexOf('\x1b[?25l');
      return [screen.emulator.buffer.active.type, screen.raw, bracketedPasteMode, wraparoundMode, cursor];
    };
    expect(modes()).toEqual(['alternate', true, true, false, false]);
    await panel.close();
    await screen.settled();
    expect(modes()).toEqual(['normal', false, false, true, true]);
    expect(screen.text.trim()).toBe('');
  });

  test('is given back when drawing fails, and the caller is told', async () => {
    const { screen, store, panel } = await openPanel();
    store.setState({ pending: [held('https://a.example/', { riskFlags: null })] });
    await expect(panel.closed).rejects.toThrow(TypeError);
    await screen.settled();
    expect([screen.emulator.buffer.active.type, screen.raw]).toEqual(['normal', false]);
  });

  test('an idle panel sets no timer, and history that is not shown draws nothing', async () => {
    const { screen, addHistory, addPending } = await openPanel();
    await sleep(100);
    const before = screen.written;
    const timers = vi.spyOn(globalThis, 'setTimeout');
    await sleep(1100);
    expect(timers).not.toHaveBeenCalled();
    addHistory([record('https://a.example/')]);
    await sleep(100);
    expect(screen.written).toBe(before);
    addPending(held('https://a.example/'));
    await screen.shows('1 waiting');
    expect(timers).toHaveBeenCalled();
    timers.mockRestore();
  });
});
