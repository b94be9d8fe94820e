import { once } from 'node:events';
import http from 'node:http';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { notificationSequence, notifyInTerminal } from '../../src/cli/panel/notification.ts';
import { defaultConfig } from '../../src/config/schema.ts';
import { awayTimeoutSecs } from '../../src/config/timeouts.ts';
import { createCooperStore } from '../../src/store/store.ts';
import { BURST_GAP_MS, GATHER_MS } from '../../src/supervisor/requests/notifications/bursts.ts';
import { notifyUser } from '../../src/supervisor/requests/notifications.ts';
import { scratchFolder, until } from '../harness/lab.ts';

const [PLAYER, NOTIFIER] = process.platform === 'darwin' ? ['afplay', 'osascript'] : ['pw-play', 'notify-send'];
let root, store, stop;
let ids = 0;

beforeEach(() => {
  [root, store] = [scratchFolder('attention'), createCooperStore(defaultConfig())];
  vi.stubEnv('PATH', root);
  vi.useFakeTimers({ toFake: ['Date', 'setTimeout', 'clearTimeout'], shouldAdvanceTime: true });
  stop = notifyUser({ runDir: root }, store);
});
afterEach(() => {
  stop();
  vi.useRealTimers();
  vi.unstubAllEnvs();
  rmSync(root, { recursive: true });
});

const install = (name, script = `printf '%s\\n' "$*" >> ${root}/calls`) =>
  writeFileSync(join(root, name), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
const calls = () => (existsSync(`${root}/calls`) ? readFileSync(`${root}/calls`, 'utf8').trim().split('\n') : []);
const configure = (change) => store.setState(({ config }) => ({ config: { ...config, ...change } }));
const hold = (barrel = 'barrel') =>
  store.getState().addPending({ id: `${ids++}`, barrel, method: 'GET', host: 'a.com' });
const pause = (ms = BURST_GAP_MS) => vi.advanceTimersByTime(ms);
const act = (name, activity, activitySince = Date.now()) =>
  store.getState().addBarrel({ name, activity, activitySince });

/** Fills with each notification, as its title and lines. */
function told() {
  const all = [];
  store.subscribe(
    ({ notification: now }, before) => now !== before.notification && all.push([now.title, ...now.lines]),
  );
  return all;
}

test('the sound is off by default, and then plays once a burst, with the first player that works', async () => {
  install('paplay', 'exit 1');
  install(PLAYER);
  hold();
  pause();
  configure({ proxy_alert_sound: true });
  for (const burst of [1, 2]) {
    for (let count = 0; count < 20; count++) hold();
    pause();
    await until(() => calls().length >= burst);
  }
  expect([calls().length, store.getState().warnings]).toEqual([2, {}]);
  const wav = readFileSync(calls()[0]);
  expect([wav.toString('latin1', 8, 16), wav.readUInt32LE(40)]).toEqual(['WAVEfmt ', wav.length - 44]);
  expect(wav.subarray(44).some((byte) => byte !== 0)).toBe(true);
});

test('with no player, or no audio, the sound turns itself off with a warning', async () => {
  const warning = () => store.getState().warnings.proxy_alert_sound;
  configure({ proxy_alert_sound: true });
  expect(warning()).toMatch(/sound is off: .*must be installed/);
  install(PLAYER, 'echo no audio server >&2; exit 1');
  configure({ proxy_alert_sound: false });
  configure({ proxy_alert_sound: true });
  expect(warning()).toBeUndefined();
  hold();
  pause();
  expect(await until(warning)).toMatch(/sound is off: .*no audio server/);
});

test("a notification names the barrel and the host, and a folder's name stays text", async () => {
  install(NOTIFIER);
  configure({ desktop_notifications: true });
  hold('$(id)\x1b[2J');
  pause();
  expect(await until(() => calls()[0])).toMatch(/\$\(id\).+x1b\[2J: GET a.com$/);
});

test('a burst is one alert that names every agent in it', () => {
  const all = told();
  for (const barrel of ['one', 'two', 'one']) hold(barrel);
  pause(GATHER_MS / 2);
  act('three', 'done');
  pause(GATHER_MS);
  // The same burst goes on, and only an agent that was not named yet is news.
  hold('one');
  hold('four');
  pause();
  expect(all).toEqual([
    ['3 agents are done or waiting', 'one: GET a.com and 1 more', 'two: GET a.com', 'three: done'],
    ['Cooper is holding a request', 'four: GET a.com'],
  ]);
});

test('a flood delays its alert by a few seconds at most, and is told of again only after minutes', () => {
  const all = told();
  for (let second = 0; second < 400; second += 0.5) {
    hold();
    pause(500);
    if (second === 3 || second === 290) expect(all).toHaveLength(1);
  }
  expect(all).toHaveLength(2);
});

test('an agent is told of once for each time that it finishes or waits', () => {
  const all = told();
  act('adopted', 'done', Date.now() - 60_000);
  const finished = Date.now();
  act('a', 'done', finished);
  pause();
  hold('a');
  act('a', 'waiting');
  pause();
  store.setState({ pending: [] });
  act('a', 'done', finished);
  pause();
  act('a', 'waiting');
  pause();
  expect(all.map(([, line]) => line)).toEqual(['a: done', 'a: GET a.com', 'a: waiting for you']);
});

test('what is over before the alert goes out is left out', () => {
  const all = told();
  hold();
  act('a', 'done');
  store.setState({ pending: [] });
  act('a', 'working');
  pause();
  expect(all).toEqual([]);
});

test("a panel rings its terminal, and a barrel's text cannot end the sequence", () => {
  const written = [];
  vi.stubEnv('TMUX', 'yes');
  notifyInTerminal(store, { write: (text) => written.push(text) });
  hold();
  pause();
  expect(written).toEqual(['\x07']);
  expect(notificationSequence('T', 'a;\x07\x1b\\', { TERM: 'foot' }).split('\x1b')).toEqual([
    '',
    expect.stringMatching(/^\]777;notify;T;a,[ -~]+$/),
    '\\\x07',
  ]);
  expect(notificationSequence('T', 'b', { TERM_PROGRAM: 'iTerm.app' })).toBe('\x1b]9;T: b\x1b\\\x07');
});

test('a failure of notify_url is a warning that names no part of the URL, until an alert arrives', async () => {
  const posts = [];
  let status = 404;
  const server = http.createServer(async (request, response) => {
    posts.push({ ...request.headers, ...JSON.parse(Buffer.concat(await request.toArray())) });
    if (status) response.writeHead(status).end();
    else response.destroy();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close());
  const notify_url = `http://me:pass@127.0.0.1:${server.address().port}/topic`;
  configure({ notify_url, upstream_proxy: 'http://proxy.invalid' });
  const warning = () => store.getState().warnings.notify_url;
  const send = async (responding, isOver) => {
    status = responding;
    hold('<!channel>');
    pause();
    await until(isOver);
    expect(warning() ?? '').not.toMatch(/127|topic|pass/);
  };
  await send(404, () => warning()?.includes('responded with 404'));
  await send(200, () => warning() === undefined);
  expect(posts[1]).toMatchObject({
    authorization: `Basic ${btoa('me:pass')}`,
    'x-title': 'Cooper is holding a request',
    message: '<!channel>: GET a.com',
    text: 'Cooper is holding a request\n&lt;!channel&gt;: GET a.com',
    unfurl_links: false,
  });
  await send(0, () => warning()?.includes('Cannot reach its host'));
});

test.each([
  [{}, 300],
  [{ monitor_timeout_secs: 5 }, 300],
  [{ monitor_timeout_secs: 600 }, 600],
  [{ away_timeout_secs: 2 }, 2],
])('with %j a request waits %i seconds while no panel is open', (change, seconds) => {
  expect(awayTimeoutSecs({ ...defaultConfig(), ...change })).toBe(seconds);
});
