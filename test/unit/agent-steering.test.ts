import { afterEach, describe, expect, test, vi } from 'vitest';
import { ScreenWatch } from '../../images/helper/screen-watch.ts';
import { submitText } from '../../images/helper/submit.ts';
import { agentsNamed } from '../../src/cli/agent-names.ts';
import { configSchema } from '../../src/config/schema.ts';
import { listAgents } from '../../src/store/agents.ts';
import { createCooperStore } from '../../src/store/store.ts';
import { ChangeCounts } from '../../src/supervisor/agents/change-counts.ts';
import { sendFollowUp } from '../../src/supervisor/agents/follow-up.ts';
import { readScreen } from '../../src/supervisor/agents/screens.ts';
import { pasteOf } from '../../src/text/paste.ts';

// So that fake timers reach it.
vi.mock('node:timers/promises', () => ({ setTimeout: (ms) => new Promise((resolve) => setTimeout(resolve, ms)) }));
afterEach(() => vi.useRealTimers());

const A = { text: 'a', dismiss: false };
const SCREEN = { interactive: true, busy: false, submits: 0 };
const barrel = (name, change) => ({ name, tool: 'claude', workspace: '/a', state: 'running', sessions: [], ...change });
const agentWith = (...sessions) => listAgents({ barrels: [barrel('one', { sessions })], tasks: [], tokens: {} })[0];

describe('a follow-up', () => {
  test('keeps its lines, tabs and letters, and no control character gets through', () => {
    expect(pasteOf(' a\r\nb\rc\tü 👩‍💻\n')).toBe('a\nb\nc\tü 👩‍💻');
    for (let code = 0; code < 0xa0; code++) {
      const isText = [9, 10, 13].includes(code) || (code >= 0x20 && code < 0x7f);
      const paste = () => pasteOf(`a${String.fromCharCode(code)}[201~`);
      if (isText) expect(paste()).toMatch(/^a[\t\n -~]\[201~$/);
      else expect(paste).toThrow('control character \\x');
    }
    expect(() => pasteOf(' \n')).toThrow('is empty');
    expect(() => pasteOf('x'.repeat(20_001))).toThrow('over 20000');
  });

  test('goes to the agent that runs, and to no other command', async () => {
    const helpers = { submit: vi.fn(async () => ({ outcome: 'sent' })) };
    const agent = { id: '1', label: 'claude', screen: SCREEN };
    const shell = { id: '2', label: 'shell', screen: SCREEN };
    await expect(sendFollowUp(helpers, agentWith({ ...agent, exitCode: 0 }, shell), A)).rejects.toThrow('no agent');
    await expect(sendFollowUp(helpers, agentWith({ ...agent, screen: null }, shell), A)).rejects.toThrow('no input');
    await sendFollowUp(helpers, agentWith(agent, shell), A);
    expect(helpers.submit.mock.calls).toEqual([['one', '1', A]]);
    helpers.submit.mockResolvedValue(undefined);
    await expect(sendFollowUp(helpers, agentWith(agent), A)).rejects.toThrow('does not reply');
  });

  const TEXT = 'Green, rather than red';
  const PASTE = `\x1b[200~${TEXT}\x1b[201~`;
  const menu = () => [`❯ Red ${Date.now()}`];
  const box = (typed) => [`> ${TEXT}`, ...(typed.length > 0 ? ['┃ Green, ra ┃', '┃ ther than ┃', '┃ red ┃'] : [])];
  const closing = (typed) => (typed.length < 3 ? menu() : [TEXT]);
  test.each([
    ['a box that wraps it', box, true, 'sent', [PASTE, '\r']],
    ['a box that folds it', (typed) => typed.map(() => '[Pasted text #1]'), false, 'sent', [PASTE, '\r']],
    ['a menu that moves, which Enter would answer', menu, false, 'ignored', [PASTE]],
    ['the agent’s own question, which is closed first', closing, true, 'sent', [PASTE, '\x1b', PASTE, '\r']],
    ['a program that reads no paste', undefined, true, 'no-input', []],
  ])('to %s', async (_name, draw, dismiss, outcome, keys) => {
    vi.useFakeTimers();
    const typed = [];
    const screen = { takesPaste: draw !== undefined, lines: () => draw(typed) };
    const result = submitText(screen, (text) => typed.push(text), { text: TEXT, dismiss });
    await vi.runAllTimersAsync();
    expect([await result, typed]).toEqual([outcome, keys]);
  });
});

test('a helper of an earlier release is asked nothing, and the user is told why', async () => {
  const [helpers, agent] = [{ submit: vi.fn(), readScreen: vi.fn() }, agentWith({ id: '1', label: 'claude' })];
  expect((await readScreen(helpers, agent)).note).toMatch(/earlier release.*restart it/);
  await expect(sendFollowUp(helpers, agent, A)).rejects.toThrow('earlier release');
  expect([...helpers.submit.mock.calls, ...helpers.readScreen.mock.calls]).toEqual([]);
});

test('a screen stays text, whatever the helper sends', async () => {
  const helpers = { readScreen: async () => ({ lines: ['✔\ufe0f ok ', '\x1b]52;c;x\x07\u202e\n', '', ''] }) };
  expect(await readScreen(helpers, agentWith({ id: '1', label: 'claude', screen: SCREEN }))).toEqual({
    lines: ['✔ ok', '\\x1b]52;c;x\\x07\\u{202e}\\n'],
  });
});

test('a screen is busy while its text keeps changing, and not for a redraw, a notice or typing', () => {
  vi.useFakeTimers();
  let text = '';
  const watch = new ScreenWatch({ takesPaste: true, lines: () => [text] }, () => {});
  const eachSecond = (seconds, act) =>
    Array.from({ length: seconds }, () => (act(), watch.onOutput(), vi.advanceTimersByTime(1000), watch.state.busy));
  expect(eachSecond(9, () => (text = 'a notice'))).not.toContain(true);
  expect(eachSecond(9, () => (watch.onInput(Buffer.from('a')), (text += 'a')))).not.toContain(true);
  watch.onInput(Buffer.from('\r'));
  expect(eachSecond(30, () => (text += '.')).slice(4)).not.toContain(false);
  vi.advanceTimersByTime(3000);
  expect([watch.state, vi.getTimerCount()]).toEqual([{ interactive: true, busy: false, submits: 1 }, 0]);
});

test('a task is counted again when a command has run or its agent works, and not because it was counted', async () => {
  vi.useFakeTimers();
  const store = createCooperStore(configSchema.parse({}));
  const { addBarrel, updateBarrel, listTasks } = store.getState();
  const listed = [{ name: 'fix', workspace: '/a' }];
  const changes = vi.fn(async () => {
    addBarrel(barrel('review', { task: 'fix', reviews: true }));
    updateBarrel('one', { sessions: [{ id: '9', label: 'task review' }] });
    return { files: changes.mock.calls.length };
  });
  const counts = new ChangeCounts({ store, tasks: { list: () => listed, changes }, closing: {} });
  const filesAfter = async (seconds) => {
    vi.advanceTimersByTime(seconds * 1000);
    await Promise.all([counts.update(), counts.update()]);
    return store.getState().tasks[0].changes?.files;
  };
  listTasks(listed);
  addBarrel(barrel('one', { task: 'fix' }));
  expect([await filesAfter(0), await filesAfter(600)]).toEqual([1, 1]);
  updateBarrel('one', { sessions: [{ id: '1', label: 'make' }] });
  updateBarrel('one', { sessions: [] });
  expect(await filesAfter(0)).toBe(2);
  updateBarrel('one', { activity: 'working' });
  expect([await filesAfter(0), await filesAfter(5), await filesAfter(15)]).toEqual([3, 3, 4]);
  changes.mockRejectedValueOnce(new Error('Git failed.'));
  await counts.recount();
  expect(store.getState().tasks[0]).toMatchObject({ changes: undefined, problem: 'Git failed.' });
});

describe('a name on the command line', () => {
  const agents = listAgents({
    barrels: [
      barrel('barrel-a-claude'),
      barrel('barrel-a-fix-claude', { task: 'fix' }),
      barrel('barrel-a-fix-codex', { task: 'fix', tool: 'codex' }),
      barrel('barrel-a-fix-task-review', { task: 'fix', reviews: true }),
      barrel('barrel-b-fix-claude', { task: 'fix', workspace: '/b' }),
    ],
    tasks: [{ name: 'old', workspace: '/b' }],
    tokens: {},
  });
  const named = (typed, folder) => agentsNamed(agents, typed, folder).map(({ name }) => name);

  test.each([
    ['barrel-b-fix-claude', '/a', ['barrel-b-fix-claude']],
    ['b-fix-claude', '/a', ['barrel-b-fix-claude']],
    ['fix', '/a/src', ['barrel-a-fix-claude', 'barrel-a-fix-codex']],
    ['claude', '/a', ['barrel-a-claude']],
    ['old', '/c', ['old']],
  ])('%s in %s', (typed, folder, names) => expect(named(typed, folder)).toEqual(names));

  test.each([
    ['fix', '/c', 'Several folders have "fix"'],
    ['claude', '/b', 'No barrel or task is named'],
    ['olt', '/a', 'Did you mean "old"?'],
    ['barrel-a-fix-task-review', '/a', 'No barrel or task is named'],
  ])('%s in %s is refused', (typed, folder, message) => expect(() => named(typed, folder)).toThrow(message));
});
