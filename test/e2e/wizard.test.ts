import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab } from '../harness/lab.ts';
import { Terminal } from '../harness/terminal.ts';

describeLab(
  'cooper configure',
  () => {
    let cooper, terminal, file;
    const onDisk = () => readFileSync(file, 'utf8');
    async function open() {
      terminal = new Terminal(cooper, { columns: 80, rows: 24 });
      terminal.enter('cooper configure; echo "exit $?"');
      await terminal.shows('Which languages');
    }

    beforeEach(() => {
      cooper = new Cooper();
      file = join(cooper.configFolder, 'config.json');
      cooper.write(file, '{\n  // Mine.\n  "grant_minutes": 5\n}\n');
    });

    afterEach(async () => {
      terminal?.close();
      await cooper.close();
    });

    test("Enter all the way mirrors this machine, and keeps the file's comments", async () => {
      await open();
      terminal.press(...Array(9).fill('Enter'));
      await terminal.shows('+ node, mirror');
      terminal.press('Enter');
      expect(await terminal.shows('exit 0')).toContain('Saved ~/.cooper-test/config.json.');
      expect(onDisk()).toContain('// Mine.');
      const config = JSON.parse((await cooper.run(['config', 'get'])).stdout);
      const node = { name: 'node', enabled: true, mode: 'mirror', host_version: process.versions.node };
      expect(config.programming_tools).toContainEqual(node);
      expect(config.ai_tools.some(({ enabled }) => enabled)).toBe(true);
      expect(config.grant_minutes).toBe(5);
    });

    test("offers this folder's repository as a preset, and leaving early changes nothing", async () => {
      execFileSync('sh', ['-c', 'git init -q && git remote add origin git@git.example.com:me/shop.git'], {
        cwd: cooper.workspace,
        env: cooper.env,
        uid: cooper.uid,
      });
      const before = onDisk();
      await open();
      terminal.press('4', 'End', 'Space');
      await terminal.shows('[x]  Fetch and push git.example.com/me/shop');
      terminal.press('C-c');
      await terminal.shows('Leave, and lose your changes?');
      terminal.press('y');
      expect(await terminal.shows('exit 0')).toContain('Nothing was changed.');
      expect(terminal.tmux('display', '-p', '#{alternate_on} #{cursor_flag}').trim()).toBe('0 1');
      expect(onDisk()).toBe(before);
    });

    test('with no terminal, it names the command for scripts', async () => {
      const { code, stderr } = await cooper.run(['configure']);
      expect([code, stderr]).toEqual([1, expect.stringContaining('cooper config set')]);
    });
  },
  { needs: ['tmux', 'git'] },
);
