/** Monitor and notices in an agent's terminal. A terminal emulator that gets the agent's bytes directly is the oracle. */
import serialize from '@xterm/addon-serialize';
import xterm from '@xterm/headless';
import fc from 'fast-check';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { notificationSequence } from '../../src/cli/panel/notification.ts';
import { AgentScreen } from '../../src/cli/terminal/agent-screen.ts';
import { Hotkeys } from '../../src/cli/terminal/hotkeys.ts';
import { MonitorInput } from '../../src/cli/terminal/monitor-input.ts';
import { NoticeBoard } from '../../src/cli/terminal/notices.ts';
import { Screen } from '../../images/helper/screen.ts';
import { forAll, splitAt, splitPoints, textOf } from './proxy/seeded.ts';

const SIZE = { rows: 8, columns: 30 };
const latin1 = (text) => Buffer.from(text).toString('latin1');
const pieces = (text, places) => splitAt(Buffer.from(text), places).map((bytes) => bytes.toString('latin1'));

afterEach(() => vi.useRealTimers());

function emulator() {
  const terminal = new xterm.Terminal({ rows: SIZE.rows, cols: SIZE.columns, allowProposedApi: true });
  const serializer = new serialize.SerializeAddon();
  const seen = { title: '', bells: 0, replies: '' };
  terminal.loadAddon(serializer);
  terminal.onTitleChange((title) => (seen.title = title));
  terminal.onBell(() => seen.bells++);
  terminal.onData((text) => (seen.replies += text));
  const write = (text) => terminal.write(Buffer.from(text, 'latin1'));
  const state = async () => {
    await new Promise((resolve) => terminal.write('', resolve));
    return { picture: serializer.serialize({ excludeModes: true }), modes: terminal.modes, ...seen };
  };
  return { write, state };
}

/** The same output, to a terminal of its own and to one that Cooper shares. */
function stage() {
  const [alone, shared] = [emulator(), emulator()];
  const helper = new Screen(SIZE, () => {});
  let written = '';
  const screen = new AgentScreen((text) => ((written += text), shared.write(text)));
  return {
    ...{ alone, shared, screen, written: () => written },
    print(bytes) {
      alone.write(bytes);
      helper.write(Buffer.from(bytes, 'latin1'), () => {});
      screen.write(bytes);
    },
    cover: () => (screen.cover(), shared.write('\x1b[31mMONITOR\x1b[?2004h\x1b[?25l\x1b[?7l')),
    uncover: async () => screen.uncover(latin1(await helper.visible())),
  };
}

const OUTPUT = textOf(
  ...['word ', 'é', '日本', '\r\n', '\x1b[1;32m', '\x1b[0m', '\x1b[2A', '\x1b[3;4H', '\x1b[K', '\x1b[?2004h'],
  ...['\x1b[?1h', '\x1b[?1002h', '\x1b[?1004h', '\x1b=', '\x1b]0;own title\x07', '\x1bPq#0\x1b\\', '\x1b]777;x\x1b\\'],
);
const forAllAsync = (...parts) => fc.assert(fc.asyncProperty(...parts), { seed: 2026, numRuns: 60 });

describe("the agent's screen", () => {
  test('gets every byte, in order, however the output is cut', () => {
    forAll(textOf('a', 'é', '\x1b', '[', ']', 'P', '\\', '\x07', '1', 'm', '\x18'), splitPoints, (text, places) => {
      let written = '';
      const screen = new AgentScreen((bytes) => (written += bytes));
      for (const piece of pieces(text, places)) screen.write(piece);
      screen.close();
      expect(written).toBe(latin1(text));
    });
  });

  test('is not disturbed by a notice between any two bytes', () =>
    forAllAsync(OUTPUT, splitPoints, async (text, places) => {
      const { alone, shared, screen, print } = stage();
      const parts = pieces(text, places);
      for (const piece of parts) {
        print(piece);
        screen.setTitle('held');
        screen.signal(notificationSequence('Cooper', 'held', { TERM: 'xterm-kitty' }));
      }
      expect(await shared.state()).toMatchObject({ bells: parts.length, title: parts.length > 0 ? 'held' : '' });
      screen.setTitle(undefined);
      expect({ ...(await shared.state()), bells: 0 }).toEqual(await alone.state());
    }));

  test.each([
    ['main', 'before\r\n'],
    ['alternate', 'before\r\n\x1b[?1049h\x1b[H'],
  ])('on the %s screen it comes back whole, with its modes and what was printed meanwhile', (_, start) =>
    forAllAsync(OUTPUT, fc.nat(), async (text, at) => {
      const { alone, shared, print, cover, uncover } = stage();
      const bytes = latin1(text);
      print(start + bytes.slice(0, at % (bytes.length + 1)));
      cover();
      const covered = await shared.state();
      print(bytes.slice(at % (bytes.length + 1)));
      expect(await shared.state()).toEqual(covered);
      await uncover();
      print('after');
      expect(await shared.state()).toEqual(await alone.state());
    }),
  );

  test.each([
    ['margins', '\x1b[2;5r\x1b[5H', 'a\r\nb\r\n'],
    ['margins on the alternate screen', '\x1b[?1049h\x1b[2;5r\x1b[5H', 'a\r\nb\r\n'],
    ['a change to the alternate screen', 'shell', '\x1b[?1049h\x1b[Hfull'],
    ['a change from it', 'shell\x1b[?1049hfull', '\x1b[?1049l back'],
    ['line drawing', '\x1b(0qq', 'qq'],
  ])('%s', async (_, before, meanwhile) => {
    const { alone, shared, print, cover, uncover, written } = stage();
    print(before);
    cover();
    print(meanwhile);
    await uncover();
    print('q\r\n\r\n\r\nend');
    const [found, wanted] = [await shared.state(), await alone.state()];
    expect(found).toEqual(wanted);
    expect(written().split('\x1b[2;5r').length > 2).toBe(before.includes('2;5r'));
  });

  test('more output than is kept still gives the last screen, and its modes', async () => {
    const { alone, shared, print, cover, uncover, written } = stage();
    print('\x1b[?1049h');
    cover();
    print('\x1b[?1002h\x1b[>1u\x1b[Hfirst');
    for (let frame = 0; frame < 400; frame++) print(`\x1b[3H${'\x1b[0m'.repeat(250)}frame ${frame}`);
    await uncover();
    expect(await shared.state()).toEqual(await alone.state());
    expect(written()).toContain('\x1b[>1u');
    expect(written().length).toBeLessThan(300_000);
  });

  test('G26: Monitor starts in plain modes and colours, and the keyboard protocol comes back', async () => {
    const { shared, print, screen, uncover, written } = stage();
    const plain = (await shared.state()).modes;
    print('\x1b[?1003h\x1b[?6h\x1b[4h\x1b[>4;2m\x1b]10;#000\x07\x1b[8m\x1b]0;never ended');
    const from = written().length;
    screen.cover();
    expect((await shared.state()).modes).toEqual(plain);
    for (const sequence of ['\x1b[>4m', '\x1b[>0u', '\x1b]110\x07']) expect(written().slice(from)).toContain(sequence);
    const back = written().length;
    await uncover();
    for (const sequence of ['\x1b[>4;2m', '\x1b[<u', '\x1b]10;#000\x07'])
      expect(written().slice(back)).toContain(sequence);
  });

  test('a query gets no second reply from the terminal, later', async () => {
    const { shared, print, cover, uncover } = stage();
    cover();
    print('\x1b[c\x1b[6n\x1b[?25$p\x1bP$qm\x1b\\');
    await uncover();
    expect((await shared.state()).replies).toBe('');
    print('\x1b[6n');
    expect((await shared.state()).replies).toBe('\x1b[1;1R');
  });
});

describe('the key', () => {
  function typed(...chunks) {
    let log = '';
    const hotkeys = new Hotkeys(new Map([['\\', () => (log += '<key>')]]), (text) => (log += text));
    for (const chunk of chunks) hotkeys.push(chunk);
    return log;
  }

  test.each([
    ['legacy', '\x1c'],
    ['kitty', '\x1b[92;5u'],
    ['kitty, with Num Lock', '\x1b[92;133u'],
    ['kitty, with events', '\x1b[92;5:1u\x1b[92;5:2u\x1b[92;5:3u'],
    ['kitty, with Ctrl let go first', '\x1b[92:124;5u\x1b[92;1:3u'],
    ['kitty, on a Cyrillic layout', '\x1b[1105::92;5u'],
    ['modifyOtherKeys', '\x1b[27;5;92~'],
    ['win32-input-mode', '\x1b[220;43;28;1;8;1_\x1b[220;43;28;0;8;1_'],
  ])('%s: it acts once, and nothing of it is passed on, however it is cut', (_, key) => {
    forAll(splitPoints, (places) => expect(typed(...pieces(`a${key}b`, places))).toBe('a<key>b'));
  });

  test.each(['\\', '\x1b[92u\x1b[92;1:3u', '\x1b[92;3u', '\x1b[27;2;92~', '\x1b[97;5u', '\x1b[A', '\x1d'])(
    '%j is passed on',
    (keys) => expect(typed(keys)).toBe(keys),
  );

  test('in a paste it is text, and after it a key again', () => {
    const paste = '\x1b[200~x\x1c\x1b[92;5uy\x1b[201~';
    forAll(splitPoints, (places) => expect(typed(...pieces(`${paste}\x1c`, places))).toBe(`${paste}<key>`));
  });

  test('Escape alone is passed on after a moment', () => {
    vi.useFakeTimers();
    const passed = [];
    new Hotkeys(new Map(), (text) => passed.push(text)).push('\x1b');
    vi.runAllTimers();
    expect(passed).toEqual(['\x1b']);
  });
});

describe('G26: an agent cannot press a key in Monitor', () => {
  const REPLIES = ['\x1b[?1;2c', '\x1b[0n', '\x1b[?25;1$y', '\x1b]laaa\x1b\\', '\x1bP1$raA\x1b\\', '\x1b[?1u'];
  const OTHERS = ['\x1b[Maaa', '\x1b[<0;1;1M', '\x1b[I', '\x1bOP', '\x1b[[A', '\x1b[97u'];

  function monitor() {
    vi.useFakeTimers();
    const got = { keys: '', replies: '' };
    const input = new MonitorInput(SIZE, { key: (text) => (got.keys += text), reply: (text) => (got.replies += text) });
    const places = [...input.probe.matchAll(/(\d+;\d+)H/g)];
    return { got, input, probeReplies: places.map(([, place]) => `\x1b[${place}R`).join('') };
  }

  test("the terminal's replies to the probe let keys through", async () => {
    const terminal = emulator();
    let keys = '';
    const input = new MonitorInput(SIZE, { key: (text) => (keys += text), reply: () => {} });
    terminal.write(input.probe);
    input.push(`${(await terminal.state()).replies}a\x1b[B`);
    expect(keys).toBe('a\x1b[B');
  });

  test('nothing counts before them, not even plain text, and the agent gets its own replies', async () => {
    const { got, input, probeReplies } = monitor();
    const own = `${REPLIES.join('')}${'\x1b[99;99R'.repeat(10)}`;
    for (const byte of `aA\r${own}${OTHERS.join('')}y`) {
      input.push(byte);
      vi.advanceTimersByTime(1000);
    }
    input.push(`${probeReplies}d`);
    expect(got).toEqual({ keys: 'd', replies: own });
  });

  test('with a terminal that is silent, keys count after a while, and other sequences never do', async () => {
    const { got, input } = monitor();
    vi.advanceTimersByTime(2000);
    await input.ready;
    forAll(textOf(...REPLIES, ...OTHERS), splitPoints, (text, places) => {
      got.keys = '';
      for (const piece of pieces(`${text}d`, places)) input.push(piece);
      expect(got.keys).toBe('d');
    });
  });
});

describe('notices', () => {
  function board() {
    const told = { title: undefined, alerts: [] };
    const display = { show: (text) => (told.title = text), alert: (text) => told.alerts.push(text) };
    const notices = new NoticeBoard(display, 'Key.', 1000);
    return { told, notices, update: (more) => notices.update({ version: '', agents: [], ...more }) };
  }
  const held = (count, at, host = 'a.test') => ({ held: { count, at, host } });

  test('a burst is one alert, and the title stands until nothing is held', () => {
    const { told, notices, update } = board();
    for (let count = 1; count <= 400; count++) update(held(count, 2000 + count * 100));
    notices.markSeen(50_000);
    expect(told).toEqual({
      title: '400 requests are held. Key.',
      alerts: ['a request to a.test is held. Key.'],
    });
    update({});
    expect(told.title).toBeUndefined();
    update(held(1, 60_000));
    update({ ...held(2, 70_000), isQuiet: true });
    expect(told.alerts).toHaveLength(2);
  });

  test('an agent that finishes is news until a key is pressed; one that finished earlier is not', () => {
    const { told, notices, update } = board();
    const old = { name: 'old', activity: 'done', at: 500 };
    update({ agents: [old] });
    expect(told).toEqual({ alerts: [] });
    update({ agents: [old, { name: 'new', activity: 'waiting', at: 2000 }] });
    expect(told).toEqual({ title: 'new waits for you. Key.', alerts: ['new waits for you. Key.'] });
    notices.markSeen(3000);
    expect(told.title).toBeUndefined();
  });

  test('G10: a host stays text, and its end stays in view', () => {
    const { told, update } = board();
    update(held(1, 2000, `${'x'.repeat(200)}\x07\x1b]52.evil.test`));
    expect(told.title).toMatch(/^[ -~]{1,120}$/);
    expect(told.title).toContain('evil.test');
  });
});
