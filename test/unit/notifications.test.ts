import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { defaultConfig } from '../../src/config/schema.ts';
import { createCooperStore } from '../../src/store/store.ts';
import { BURST_GAP_MS, notifyOfHeldRequests } from '../../src/supervisor/requests/notifications.ts';
import { scratchFolder, until } from '../harness/lab.ts';

const [PLAYER, NOTIFIER] = process.platform === 'darwin' ? ['afplay', 'osascript'] : ['pw-play', 'notify-send'];
let root, store, stop;
let ids = 0;

beforeEach(() => {
  [root, store] = [scratchFolder('attention'), createCooperStore(defaultConfig())];
  vi.stubEnv('PATH', root);
  vi.useFakeTimers({ toFake: ['Date'], shouldAdvanceTime: true });
  stop = notifyOfHeldRequests({ runDir: root }, store);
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
const pause = () => vi.setSystemTime(Date.now() + BURST_GAP_MS);

test('the sound is off by default, and then plays once a burst, with the first player that works', async () => {
  install('paplay', 'exit 1');
  install(PLAYER);
  hold();
  configure({ proxy_alert_sound: true });
  for (const burst of [1, 2]) {
    pause();
    for (let count = 0; count < 20; count++) hold();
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
  expect(await until(warning)).toMatch(/sound is off: .*no audio server/);
});

test("a notification names the barrel and the host, and a folder's name stays text", async () => {
  install(NOTIFIER);
  configure({ desktop_notifications: true });
  hold('$(id)\x1b[2J');
  expect(await until(() => calls()[0])).toMatch(/\$\(id\).+x1b\[2J: GET a.com$/);
});
