import { describe, expect, test } from 'vitest';
import { nameFor } from '../../ui/containers/forms.tsx';
import { barrel, BARREL, openPanel } from './panel.ts';
import { KEY } from './screen.ts';

const SCREEN = { interactive: true, busy: false, submits: 0 };
const AGENT = { id: '1', label: 'claude', screen: SCREEN };
const ID = { name: 'fix-login', workspace: '/home/me/shop' };
const task = (changes) => ({ ...ID, branch: 'cooper/fix-login', createdAt: 0, changes });
const ONE_FILE = { files: 1, added: 1, removed: 1, commits: 0, applied: false };

async function openTab(state, terminal) {
  const panel = await openPanel({ state, ...terminal });
  await panel.screen.press('1');
  return panel;
}

describe('the list', () => {
  const state = () => ({
    barrels: [
      barrel(BARREL, {
        ...{ activity: 'working', activitySince: Date.now() - 200_000, changes: { files: 3, added: 40, removed: 2 } },
        sessions: [{ ...AGENT, attached: 'pts/3' }],
      }),
      barrel('barrel-shop-fix-login-claude', {
        ...{ task: ID.name, activity: 'done', activitySince: Date.now() - 7_300_000 },
        sessions: [{ ...AGENT, exitCode: 0 }],
      }),
      barrel('barrel-shop-fix-login-task-review', { task: ID.name, reviews: true }),
    ],
    tasks: [task(ONE_FILE), { ...task({ ...ONE_FILE, files: 0, other: 2 }), name: 'old' }],
    tokens: { [BARREL]: { input: 1000, output: 500, cached: 46_500 } },
    usage: { [BARREL]: { cpu: 12.5, memory: 300 * 2 ** 20 }, proxy: { cpu: 1, memory: 2 ** 26 } },
  });

  test('has each agent’s state, time, changes and tokens, tasks with no barrel, and no review barrel', async () => {
    const { screen, watching } = await openTab(state());
    const text = await screen.shows(/shop-claude +working +3m +3 files \+40 -2 +48K\n/);
    expect(text).toMatch(
      /fix-login-claude +done +2h +1 file \+1 -1\n +old +to review +2 other items\n +proxy +running/,
    );
    expect(text).toContain('attached pts/3 · claude | 12.5% CPU, 300 MB');
    expect(text).toContain('2 barrels');
    expect(text).not.toContain('task-review');
    expect([...watching]).toEqual(['usage']);
    await screen.press('2');
    expect([...watching]).toEqual([]);
  });

  test('has usage and sessions as columns where there is room', async () => {
    const { screen } = await openTab(state(), { columns: 160, rows: 45 });
    await screen.shows(/48K +12\.5% +300 MB +attached pts\/3\n.*finished\n.*\n.*proxy.*64 MB/);
  });

  test('keeps the cursor on a task whose barrel stops', async () => {
    const { screen, removeBarrel, store } = await openTab(state());
    store.setState(({ tasks }) => ({ tasks: tasks.toReversed() }));
    await screen.press('j');
    removeBarrel('barrel-shop-fix-login-claude');
    await screen.shows(/old.*\n ▶ fix-login +to review/);
  });
});

test('the preview follows the screen, shows its end, and keeps a barrel’s text behind the bar', async () => {
  const { screen, commands } = await openTab({ barrels: [barrel(BARREL, { sessions: [AGENT] })] });
  const lines = [...Array.from({ length: 30 }, (_, row) => `row ${row}`), '', '─'.repeat(120), '\x1b[2J> Apply?'];
  commands.readScreen.mockResolvedValue({ lines });
  expect(await screen.shows(' │ row 29\n │ \\x1b[2J> Apply?\n')).not.toContain('row 0');
  commands.readScreen.mockResolvedValue({ lines: [...lines, `${'x'.repeat(100)} the end`] });
  await screen.shows('xxx…');
  await screen.press('v');
  await screen.shows('│ row 0');
  await screen.press(KEY.end);
  await screen.shows(/x the end[^]*Started/);
  commands.readScreen.mockRejectedValue(new Error('It is no longer running.'));
  await screen.shows('It is no longer running.');
  expect(new Set(commands.readScreen.mock.calls.flat())).toEqual(new Set([BARREL]));
  expect(commands.attach).not.toHaveBeenCalled();
});

test('n starts a task, and a failure loses nothing that was typed', async () => {
  const { screen, commands, listTasks } = await openTab({});
  await screen.shows('n starts a task');
  commands.startTask.mockRejectedValueOnce(new Error('/home/me is no git repository.'));
  await screen.press('n', KEY.enter);
  await screen.shows('✗ The text is empty');
  await screen.paste('Fix the login,\nand quit\n');
  await screen.press(KEY.tab, 'a b');
  await screen.shows('✗ cannot name a task');
  await screen.press(KEY.ctrlU, KEY.tab, ' ', KEY.enter);
  await screen.shows('/home/me is no git repository.');
  await screen.press('n', KEY.shiftTab, KEY.shiftTab, '/shop', KEY.enter);
  await screen.shows('Started fix-login-and-quit.');
  listTasks([task(), { ...task(), name: 'fix-login-and-quit' }]);
  await screen.shows('▶ fix-login-and-quit');
  const started = { prompt: 'Fix the login,\nand quit', name: 'fix-login-and-quit', tool: 'codex', profile: 'default' };
  expect(commands.startTask.mock.calls.map(([one]) => one)).toEqual([
    { ...started, folder: '/home/me' },
    { ...started, folder: '/home/me/shop' },
  ]);
});

test.each([
  ['Please fix the café’s menu, and more', [], 'fix-cafe-s-menu'],
  ['Fix it', ['fix-it', 'fix-it-2'], 'fix-it-3'],
  ['修正して', [], 'task'],
  ['x'.repeat(99), [], 'x'.repeat(24)],
])('a task for %j is named by its first words', (prompt, taken, name) => expect(nameFor(prompt, taken)).toBe(name));

test('m sends a follow-up to the agent that was chosen, and a refusal keeps the text', async () => {
  const { screen, commands, addBarrel } = await openTab({ barrels: [barrel(BARREL, { sessions: [AGENT] })] });
  commands.sendFollowUp.mockRejectedValueOnce(new Error('It may be showing a menu.'));
  await screen.press('m', 'quit');
  addBarrel(barrel('barrel-a-claude', { sessions: [AGENT] }));
  await screen.press(KEY.enter);
  await screen.shows('✗ It may be showing a menu.');
  await screen.press(KEY.enter);
  await screen.shows(`Sent to ${BARREL}.`);
  expect(commands.sendFollowUp.mock.calls).toEqual(Array(2).fill([BARREL, 'quit']));
});

test('Enter lends the terminal to the agent, and the panel comes back with its warnings', async () => {
  const { screen, commands, alert } = await openTab({ barrels: [barrel(BARREL, { sessions: [AGENT] })] });
  let detach;
  commands.attach.mockImplementation(() => new Promise((resolve) => (detach = resolve)));
  await screen.press(KEY.enter);
  await expect.poll(() => commands.attach.mock.calls).toEqual([[BARREL]]);
  const written = screen.written;
  alert({ barrel: BARREL, text: '.envrc appeared.' });
  await screen.settled();
  const modes = () => [screen.emulator.buffer.active.type, screen.emulator.modes.wraparoundMode];
  expect([...modes(), screen.written]).toEqual(['normal', true, written]);
  detach(['warning: a hook changed']);
  await screen.shows(/\.envrc appeared[^]*a hook changed/);
  expect([...modes(), screen.raw]).toEqual(['alternate', false, true]);
  await screen.press('2');
  await screen.shows('No request is waiting');
});

test('stops and restarts, and asks first where an agent works', async () => {
  const barrels = [barrel(BARREL, { sessions: [AGENT] }), barrel('barrel-idle-shell')];
  const { screen, commands } = await openTab({ barrels });
  await screen.press('sn');
  expect(commands.stopBarrel).not.toHaveBeenCalled();
  await screen.press('jr', 'jr', 'kksy');
  await screen.shows(`Stopped ${BARREL}.`);
  expect(commands.restartBarrel.mock.calls).toEqual([['barrel-idle-shell']]);
  expect(commands.restartProxy).toHaveBeenCalledOnce();
});

test('shows a task’s diff, applies it, reports a conflict, and warns before losing work', async () => {
  const { screen, commands } = await openTab({ tasks: [task(ONE_FILE)] });
  await screen.shows('1 file +1 -1');
  await screen.press('R', KEY.enter);
  expect(commands.countChanges).toHaveBeenCalledWith(true);
  await screen.shows('-old line\n +new line');
  commands.applyTask.mockRejectedValueOnce(new Error('Nothing was changed. These conflict:\nlogin.js'));
  await screen.press('ay');
  await screen.shows('These conflict:\n login.js');
  await screen.press('by');
  await screen.shows('Applied 1 file.');
  expect(commands.applyTask.mock.calls).toEqual([
    [ID, false],
    [ID, true],
  ]);
  await screen.press('d');
  await screen.shows('This loses 1 changed file.');
  await screen.press('y');
  await screen.shows('None runs.');
  expect(commands.removeTask.mock.calls).toEqual([[ID, 'counted']]);
});
