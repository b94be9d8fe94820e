import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import sharp from 'sharp';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, until } from '../harness/lab.ts';
import { Terminal } from '../harness/terminal.ts';

const PASTE = 'xclip -selection clipboard -o -t image/png';
// Past the shim, as a program that speaks X11 itself.
const PASTE_X11 = `/usr/bin/${PASTE}`;

describeLab(
  'the clipboard',
  () => {
    let cooper, panel, xvfb, env;
    const noise = (width, height) => sharp(randomBytes(width * height * 3), { raw: { width, height, channels: 3 } });
    const imageFile = async (name, width) =>
      cooper.write(join(cooper.root, name), await noise(width, 10).jpeg().toBuffer());
    // xclip stays as the clipboard's owner, and ends with the display.
    const copyOnHost = (type, input) =>
      execFileSync('xclip', ['-selection', 'clipboard', '-t', type], {
        env,
        input,
        stdio: ['pipe', 'ignore', 'ignore'],
      });
    const textOnHost = () => `${spawnSync('xclip', ['-selection', 'clipboard', '-o'], { env }).stdout}`;

    async function pastedWidth(command = PASTE) {
      const { code, bytes } = await cooper.sh(command);
      return code === 0 ? (await sharp(bytes).metadata()).width : undefined;
    }

    beforeAll(async () => {
      xvfb = spawn('Xvfb', ['-displayfd', '1', '-nolisten', 'tcp', '-noreset'], {
        stdio: ['ignore', 'pipe', 'ignore'],
      });
      cooper = new Cooper();
      env = { ...cooper.env, DISPLAY: `:${String(await once(xvfb.stdout, 'data')).trim()}` };
      panel = new Terminal(cooper, { env });
      panel.enter('cooper up');
      await panel.shows('No request is waiting.', 550_000);
      await cooper.sh('true');
    });
    afterAll(async () => {
      await cooper?.close();
      panel?.close();
      xvfb?.kill();
    });

    test('G14: the clipboard is read on `c` alone, and `x` takes the image back', async () => {
      copyOnHost('image/jpeg', await noise(31, 10).jpeg().toBuffer());
      expect([await pastedWidth(), await pastedWidth(PASTE_X11)]).toEqual([undefined, undefined]);
      panel.press('c');
      await panel.shows('Clipboard: 31x10');
      copyOnHost('image/png', await noise(32, 10).png().toBuffer());
      expect([await pastedWidth(), await pastedWidth(PASTE_X11)]).toEqual([31, 31]);
      panel.press('x');
      await panel.shows('Clipboard: empty');
      expect([await pastedWidth(), await pastedWidth(PASTE_X11)]).toEqual([undefined, undefined]);
    });

    test('a copied file is staged, and copied text is not', async () => {
      copyOnHost('UTF8_STRING', 'a password');
      panel.press('c');
      await panel.shows('holds no image');
      expect((await cooper.sh('xclip -selection clipboard -o; xsel -bo; wl-paste')).stdout).toBe('');
      copyOnHost('text/uri-list', `${pathToFileURL(await imageFile('my 写真.jpg', 33))}\r\n`);
      panel.press('c');
      await panel.shows('Clipboard: 33x10');
    });

    test('cooper clip stages a large image whole, for every shim and for X11', async () => {
      const png = await noise(1200, 1000).png().toBuffer();
      cooper.write(join(cooper.workspace, 'shot.png'), png);
      expect((await cooper.run(['clip', 'shot.png'])).stdout).toContain('1200x1000');
      const pixels = await sharp(png).raw().toBuffer();
      for (const command of [PASTE, 'xsel --clipboard --output', 'wl-paste --type image/png', PASTE_X11]) {
        const { bytes } = await cooper.sh(command);
        expect((await sharp(bytes).raw().toBuffer()).equals(pixels), command).toBe(true);
      }
      const { stdout } = await cooper.sh('xclip -selection clipboard -o -t TARGETS; wl-paste --list-types');
      expect(stdout).toBe('TARGETS\nimage/png\nimage/png\n');
    });

    test('a file that is no image is refused, and changes nothing', async () => {
      await cooper.run(['clip', await imageFile('good.jpg', 34)]);
      const result = await cooper.run(['clip', cooper.write(join(cooper.root, 'notes.png'), 'text')]);
      expect(result).toMatchObject({ code: 1, stderr: expect.stringMatching(/^.*not an image.*\n$/) });
      expect(await pastedWidth()).toBe(34);
    });

    test("G14: the image needs this barrel's own token", async () => {
      await cooper.run(['clip', await imageFile('token.jpg', 35)]);
      const { stdout: foreign } = await cooper.sh('printenv COOPER_CLIPBOARD_TOKEN', { cwd: cooper.folder('other') });
      const get = (token) =>
        `curl -so /dev/null -w '%{http_code} ' -H "Authorization: ${token && `Bearer ${token}`}" localhost:4343/clipboard/image`;
      const { stdout } = await cooper.sh(['', foreign.trim(), '$COOPER_CLIPBOARD_TOKEN'].map(get).join('; '));
      expect([foreign.length > 16, stdout]).toEqual([true, '401 401 200 ']);
    });

    test('G14: the image expires, in X11 too, by a setting that was changed meanwhile', async () => {
      await cooper.run(['clip', await imageFile('brief.jpg', 36)]);
      await until(async () => (await pastedWidth(PASTE_X11)) === 36);
      await cooper.reconfigure({ clipboard_ttl_secs: 1 });
      await panel.shows('Clipboard: empty');
      expect([await pastedWidth(), await pastedWidth(PASTE_X11)]).toEqual([undefined, undefined]);
    });

    test("G14: a barrel writes the host's clipboard only once the user allows it", async () => {
      copyOnHost('UTF8_STRING', 'mine');
      const copy = () => cooper.sh('printf "from the barrel é" | xclip -selection clipboard');
      expect(await copy()).toMatchObject({ code: 1, stderr: expect.stringContaining('clipboard_write') });
      expect(textOnHost()).toBe('mine');
      await cooper.reconfigure({ clipboard_write: true });
      expect(await copy()).toMatchObject({ code: 0 });
      await until(() => textOnHost() === 'from the barrel é', textOnHost, 10_000);
    });
  },
  { needs: ['Xvfb', 'xclip', 'tmux'] },
);
