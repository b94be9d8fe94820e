import { describe, expect, test, vi } from 'vitest';
import { sleep } from '../harness/lab.ts';
import { held, openPanel } from './panel.ts';
import { KEY } from './screen.ts';

const [ONE, TWO, THREE] = ['one', 'two', 'three'].map((name) => `https://${name}.example.com/`);
const waiting = (...urls) => ({ state: { pending: urls.map((url) => held(url)) } });
const burst = (length) => Array.from({ length }, (_, index) => held(`https://packages.example.org/p${index}`));

describe('Monitor', () => {
  test('when empty, shows the command that opens a barrel, and sends a test request', async () => {
    const { screen, commands } = await openPanel();
    expect(screen.text).toContain('cooper cli claude');
    await screen.press('a', KEY.enter, 'd', 'A');
    expect(commands.allow).not.toHaveBeenCalled();
    await screen.press('s');
    await screen.shows('The test request was allowed.');
  });

  test('shows a request whole, with its riskFlags and its MCP tool', async () => {
    const { screen, addPending } = await openPanel();
    addPending(
      held('https://mcp.example.com/rpc?v=2', {
        method: 'POST',
        headers: [['Authorization', 'Bearer •••• (40 characters)']],
        bodyPreview: '{"name":"drop_table"}',
        bodyBytes: 70_000,
        bodyShownWhole: false,
        mcp: ['drop_table'],
        riskFlags: [{ kind: 'upload', text: 'uploads 68 KB' }],
      }),
    );
    const text = await screen.shows('POST https://mcp.example.com/rpc?v=2');
    for (const part of ['1 waiting', 'barrel-shop-claude', 'uploads 68 KB', 'Bearer ••••', '{"name":"drop_table"}'])
      expect(text).toContain(part);
    expect(text).toMatch(/MCP tool +drop_table/);
    expect(text).toContain('68 KB · only its start is shown');
  });

  test.each([
    ['a', 'allow'],
    [KEY.enter, 'allow'],
    ['d', 'deny'],
    ['g', 'grant'],
    ['b', 'block'],
  ])('%j runs %s on the selected request', async (key, command) => {
    const { screen, decided } = await openPanel(waiting(ONE, TWO));
    await screen.press(KEY.down);
    await screen.shows(`GET ${TWO}`);
    await screen.press(key);
    expect(decided).toEqual([[command, TWO]]);
    await screen.shows(`GET ${ONE}`);
  });

  test('t claims a credential only where one is marked', async () => {
    const riskFlags = [{ kind: 'credential', text: 'a key that is not yours' }];
    const { screen, decided } = await openPanel({ state: { pending: [held(ONE), held(TWO, { riskFlags })] } });
    await screen.press('t', 'j');
    await screen.shows('t my key');
    await screen.press('t');
    expect(decided).toEqual([['claimCredential', TWO]]);
  });

  test('C14: the countdown waits while a request is read, and no longer', async () => {
    const body = Array.from({ length: 100 }, (_, index) => `line ${index}`).join('\n');
    const request = held(ONE, { bodyPreview: body, bodyBytes: body.length });
    const { screen, watching, decided } = await openPanel({ state: { pending: [request, held(TWO)] } });
    expect(screen.text).not.toContain('line 99');
    for (const leave of [[KEY.escape], [KEY.tab, KEY.shiftTab], ['a']]) {
      await screen.press(' ', KEY.end);
      await screen.shows(/Paused while you read, with 42s left[^]*line 99/);
      expect([...watching]).toEqual([`request ${request.id}`]);
      await screen.press(...leave);
      await screen.shows('Time left');
      expect([...watching]).toEqual([]);
    }
    expect(decided).toEqual([['allow', ONE]]);
  });

  test('the countdown runs', async () => {
    const { screen } = await openPanel({ state: { pending: [held(ONE)] } });
    const left = () => Number(/(\d+)s/.exec(screen.selected)[1]);
    const before = left();
    await screen.hides(` ${before}s`);
    expect(left()).toBeLessThan(before);
  });

  test('a burst of 200 cannot bury another request, and f unfolds it', async () => {
    const { screen } = await openPanel({ state: { pending: [...burst(200), held(ONE)] } });
    expect(screen.text).toContain('×200');
    expect(screen.text).toContain(ONE);
    await screen.press('f', KEY.end, 'k');
    await screen.shows('GET https://packages.example.org/p199');
  });

  test('a flagged request is not folded away inside its burst', async () => {
    const leak = held('https://packages.example.org/leak', { riskFlags: [{ kind: 'key', text: 'holds a key' }] });
    const { screen } = await openPanel({ state: { pending: [...burst(99), leak, held(ONE)] } });
    expect(screen.text).toContain('! https://packages.example.org/leak');
  });

  test('40 barrels with 200 requests each can be walked to the end', async () => {
    const pending = Array.from({ length: 40 }, (_, index) =>
      burst(200).map((request) => ({ ...request, barrel: `barrel-p${index}-claude` })),
    ).flat();
    const { screen } = await openPanel({ state: { pending } });
    await screen.press(KEY.end);
    await screen.shows('barrel-p39-claude · 200 wait for this host');
    expect(screen.text).toContain('8000 waiting');
  });

  test('a new request is noticed from another tab', async () => {
    const { screen, addPending } = await openPanel();
    await screen.press('9');
    await screen.shows('Monitor timeout');
    addPending(held(ONE));
    await screen.shows('1 waiting');
  });
});

describe('G11: a key decides the request that the user was looking at', () => {
  test('while others arrive and leave', async () => {
    const { screen, decided, store, addPending, removePending } = await openPanel(waiting(ONE, TWO));
    await screen.press('j');
    addPending(held(THREE));
    removePending([store.getState().pending[0].id]);
    await screen.hides(ONE);
    await screen.press('a');
    expect(decided).toEqual([['allow', TWO]]);
  });

  test.each([
    ['Timed out', { expiresAt: 0 }],
    ['Withdrawn', {}],
  ])('%s: the keys rest before the selection moves', async (fate, change) => {
    const request = held(ONE, change);
    const { screen, decided, addPending, removePending } = await openPanel({ state: { pending: [request] } });
    addPending(held(TWO));
    await screen.shows(TWO);
    await sleep(300);
    removePending([request.id]);
    await screen.shows(fate);
    expect(screen.selected).toContain(ONE);
    await screen.press('a\rdAgb');
    expect(decided).toEqual([]);
    await screen.shows(`GET ${TWO}`);
    await screen.press('a');
    expect(decided).toEqual([['allow', TWO]]);
  });

  test('a change to a file shows as a diff, and cannot be granted', async () => {
    const change = { method: 'EDIT', port: 0, headers: [['Command', 'git pull']], bodyPreview: '-old\n+new\x1b[2J\n' };
    const { screen, decided } = await openPanel({ state: { pending: [held('file://workspace/.envrc', change)] } });
    await screen.shows('+new\\x1b[2J');
    await screen.press('g');
    await screen.press('a');
    expect(decided).toEqual([['allow', 'file://workspace/.envrc']]);
  });

  test('a key that lands just as the request leaves decides no other', async () => {
    const { screen, decided, store, removePending } = await openPanel(waiting(ONE, TWO));
    removePending([store.getState().pending[0].id]);
    await screen.press('a');
    await screen.shows('Withdrawn');
    expect(decided).toEqual([]);
  });

  test('several keys in one chunk are split, but decide nothing that was not drawn', async () => {
    const { screen, decided } = await openPanel(waiting(ONE, TWO, THREE));
    await screen.press('aaa');
    expect(decided).toEqual([['allow', ONE]]);
    await screen.shows('Not decided');
    await screen.press(`${KEY.down}d\r`);
    await screen.shows(`GET ${THREE}`);
    await screen.press('1', '2a');
    await screen.shows(`GET ${TWO}`);
    expect(decided).toHaveLength(1);
    await screen.press('d');
    expect(decided.at(-1)).toEqual(['deny', TWO]);
  });

  test('a key that was typed before a request arrived does not decide it', async () => {
    const { screen, decided, addPending } = await openPanel();
    addPending(held(ONE));
    await screen.press('xaA');
    await screen.shows(ONE);
    expect(decided).toEqual([]);
  });

  test('nothing is decided behind the help, a question, or a window too small to show it', async () => {
    const { screen, decided, addBarrel } = await openPanel(waiting(ONE));
    addBarrel({ name: 'barrel-a-shell', sessions: [] });
    await screen.shows('1 barrel');
    await screen.press('q', 'a', KEY.enter, 'n', '?');
    await screen.shows('Keys');
    await screen.press('a', '?a');
    screen.resize(30, 8);
    await screen.shows('Make the window larger');
    await screen.press('a');
    expect(decided).toEqual([]);
    screen.resize(80, 24);
    await screen.shows(`GET ${ONE}`);
    await screen.press('a');
    expect(decided).toEqual([['allow', ONE]]);
  });

  test('a paste presses no key', async () => {
    const { screen, decided, commands } = await openPanel(waiting(ONE));
    await screen.paste('a\rdAgLq');
    expect(decided).toEqual([]);
    expect(commands.quit).not.toHaveBeenCalled();
    await screen.press('a');
    expect(decided).toHaveLength(1);
  });

  test('A allows only the rows that are on screen', async () => {
    const { screen, decided } = await openPanel({ state: { pending: burst(50) } });
    const shown = [...new Set(screen.text.match(/https:\S+/g))];
    await sleep(300);
    await screen.press('A');
    expect(shown).toHaveLength(5);
    expect(decided).toEqual(shown.map((url) => ['allow', url]));
  });

  test('A leaves out a row that has only just appeared', async () => {
    const { screen, decided, addPending } = await openPanel(waiting(ONE));
    await sleep(300);
    // With the clock stopped, no time passes between the row and the key, however slow the machine.
    const stopped = vi.spyOn(performance, 'now').mockReturnValue(performance.now());
    addPending(held(TWO));
    await screen.shows(TWO);
    await screen.press('A');
    stopped.mockRestore();
    expect(decided).toEqual([['allow', ONE]]);
  });
});
