import { execFileSync } from 'node:child_process';
import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { encode } from 'bmp-ts';
import sharp from 'sharp';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { hostClipboardProblem, readHostClipboard } from '../../bridge/clipboard/host.ts';
import { ClipboardStage } from '../../bridge/clipboard/stage.ts';
import { defaultConfig } from '../../src/config/schema.ts';
import { createCooperStore } from '../../src/store/store.ts';
import { scratchFolder } from '../harness/lab.ts';

let root, store, stage, changes;

beforeEach(() => {
  [root, store, changes] = [scratchFolder('clip'), createCooperStore(defaultConfig()), 0];
  stage = new ClipboardStage(store, () => changes++);
  vi.stubEnv('DISPLAY', '');
  vi.stubEnv('WAYLAND_DISPLAY', '');
});
afterEach(() => {
  vi.useRealTimers();
  vi.unstubAllEnvs();
  rmSync(root, { recursive: true });
});

const red = (width = 4, height = 2) => sharp({ create: { width, height, channels: 3, background: 'red' } });
const svg = (inside, size = 4) =>
  `<svg xmlns="http://www.w3.org/2000/svg" width="${size}" height="${size}">${inside}</svg>`;
const file = (content, name = 'image') => (writeFileSync(join(root, name), content), join(root, name));
const configure = (change) => store.setState(({ config }) => ({ config: { ...config, ...change } }));
const firstPixel = async () => [...(await sharp(stage.image()).ensureAlpha().raw().toBuffer()).subarray(0, 4)];
const isRed = async () => (await firstPixel()).every((value, at) => Math.abs(value - [255, 0, 0, 255][at]) < 8);

test.each([
  ...['png', 'jpeg', 'gif', 'tiff', 'webp'].map((format) => [format, () => red().toFormat(format).toBuffer()]),
  ['bmp', () => encode({ width: 4, height: 2, data: Buffer.from('000000ff'.repeat(8), 'hex') }).data],
  ['svg', () => svg('<rect width="4" height="4" fill="red"/>')],
])('a %s file is staged as a PNG', async (_, make) => {
  await stage.stageFile(file(await make()));
  expect((await sharp(stage.image()).metadata()).format).toBe('png');
  expect(await isRed()).toBe(true);
  expect(store.getState().clipboard).toMatchObject({ width: 4, bytes: stage.image().length });
});

test('a photo is turned upright, and loses its metadata', async () => {
  await stage.stageFile(file(await red().withMetadata({ orientation: 6 }).jpeg().toBuffer()));
  expect(store.getState().clipboard).toMatchObject({ width: 2, height: 4 });
  expect((await sharp(stage.image()).metadata()).exif).toBeUndefined();
});

test('an SVG reads no other file', async () => {
  const png = await red(4, 4).png().toBuffer();
  const other = file(png, 'private.png');
  for (const href of [`data:image/png;base64,${png.toString('base64')}`, 'private.png', other, `file://${other}`]) {
    await stage.stageFile(file(svg(`<image href="${href}" width="4" height="4"/>`), 'drawing.svg'));
    expect(await isRed()).toBe(href.startsWith('data:'));
  }
});

test('bad input is refused, and the staged image stays', async () => {
  await stage.stageFile(file(await red().png().toBuffer()));
  const staged = stage.image();
  configure({ clipboard_max_bytes: 4096 });
  execFileSync('mkfifo', [join(root, 'pipe')]);
  const bmp = encode({ width: 4, height: 2, data: Buffer.alloc(32) }).data;
  for (const [path, message] of [
    [file('BMW is a make of car. '.repeat(9), 'text'), /not an image/],
    [file('', 'empty'), /not an image/],
    [file(Buffer.alloc(5000), 'big'), /limit of 4 KB/],
    [file(svg('', 20_000), 'vast'), /20000×20000, over the limit of 50 megapixels/],
    [file(svg('', 4000), 'grows'), /As a PNG.*limit of 4 KB/],
    [file(bmp.subarray(0, 60), 'cut'), /could not be converted/],
    [join(root, 'missing'), /does not exist/],
    [join(root, 'pipe'), /not a file/],
  ])
    await expect(stage.stageFile(path)).rejects.toThrow(message);
  expect([stage.image(), changes]).toEqual([staged, 1]);
});

test('G19: a link that leads out of a workspace is not followed', async () => {
  const workspace = join(root, 'workspace');
  mkdirSync(workspace);
  symlinkSync(file(await red().png().toBuffer()), join(workspace, 'shot.png'));
  await stage.stageFile(join(workspace, 'shot.png'));
  store.setState({ barrels: [{ workspace }] });
  await expect(stage.stageFile(join(workspace, 'shot.png'))).rejects.toThrow(/link out of a workspace/);
});

test('G14: an image expires by the setting as it is now', async () => {
  vi.useFakeTimers({ toFake: ['Date', 'setTimeout', 'clearTimeout'] });
  await stage.stageFile(file(await red().png().toBuffer()));
  configure({ clipboard_ttl_secs: 10 });
  expect(store.getState().clipboard.expiresAt).toBe(Date.now() + 10_000);
  vi.advanceTimersByTime(9999);
  expect(stage.image()).toBeDefined();
  vi.advanceTimersByTime(1);
  expect([store.getState().clipboard, changes, stage.image()]).toEqual([undefined, 2, undefined]);
});

test('clearing overtakes a conversion that is under way', async () => {
  const staging = stage.stageFile(file(await red().png().toBuffer()));
  stage.clear();
  await staging;
  expect(stage.image()).toBeUndefined();
});

if (process.platform === 'linux') {
  test('with no display, or no program to read it, it says so', async () => {
    await expect(readHostClipboard(1024)).rejects.toThrow(/no display.*cooper clip FILE/);
    vi.stubEnv('WAYLAND_DISPLAY', 'wayland-0');
    vi.stubEnv('PATH', root);
    expect(hostClipboardProblem()).toMatch(/install the package wl-clipboard/);
  });
}
