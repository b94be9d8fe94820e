/** One terminal, a fresh installation and the real Claude Code: the user starts three agents, and walks away. */
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, sleep, until } from '../harness/lab.ts';
import { Phone } from '../harness/phone.ts';
import { freePort } from '../harness/ports.ts';
import { hostShell } from '../harness/repositories.ts';
import { Terminal } from '../harness/terminal.ts';
import { pinned, REAL_AGENTS, startProviders } from '../lab/providers/agents.ts';

const FILES = {
  '.gitignore': '.env\n',
  '.env': 'MODE=local\n',
  'src/app.js': 'console.log(1);\n',
};

describeLab(
  'walking away',
  () => {
    const alerts = [];
    let cooper, providers, ntfy, terminal, phone, host;

    beforeAll(async () => {
      ntfy = createServer(async (request, response) => (alerts.push((await json(request)).message), response.end()));
      await once(ntfy.listen(0, '127.0.0.1'), 'listening');
      const notify_url = `http://127.0.0.1:${ntfy.address().port}/topic`;
      cooper = new Cooper({ ai_tools: pinned('claude'), browser_support: false, notify_url });
      host = (script) => hostShell(cooper)(cooper.workspace, script);
      for (const [name, content] of Object.entries(FILES)) cooper.write(join(cooper.workspace, name), content);
      host('git init -qb main; git add -A; git commit -qm First; git branch kept; echo draft > notes.txt');
      providers = await startProviders();
      terminal = new Terminal(cooper, { env: REAL_AGENTS.claude.key });
    });
    afterAll(async () => {
      terminal?.close();
      await Promise.all([phone?.close(), providers?.close(), cooper?.close()]);
      ntfy?.close().closeAllConnections();
    });

    /** Runs a command in the one terminal, and gives the screen once it has succeeded. */
    async function enter(command, meanwhile) {
      const mark = Math.random().toString(36).slice(2);
      terminal.enter(`clear; ${command}; echo "${mark}:$?"`);
      await meanwhile?.();
      const screen = await terminal.shows(RegExp(`${mark}:\\d`));
      expect(screen).toContain(`${mark}:0`);
      return screen;
    }
    const isTold = (pattern) =>
      until(
        () => alerts.some((alert) => pattern.test(alert)),
        () => `an alert like ${pattern} among:\n${alerts.join('\n')}`,
        120_000,
      );

    test('`cooper claude` starts everything, and a request is approved without leaving it', async () => {
      const turn = providers.script('Read the docs', ['curl -s https://docs.example.com/guide'], 'I have read them.');
      terminal.enter(`cooper claude -- "${turn.prompt}"`);
      await terminal.shows(REAL_AGENTS.claude.ready, 400_000);
      await until(() => terminal.tmux('display', '-p', '#{pane_title}').includes('docs.example.com is held'));

      terminal.press('C-\\');
      await terminal.shows('https://docs.example.com/guide');
      // Monitor ignores a key that was typed while the request was still being drawn.
      await until(() => sleep(1000).then(() => terminal.screen().includes('0 waiting') || terminal.press('a')));
      await until(() => turn.finished);
      expect(turn.outputs).toEqual([expect.stringContaining('docs.example.com/guide')]);
      terminal.press('C-\\');
      expect(await terminal.shows(turn.reply)).toContain(REAL_AGENTS.claude.ready);
    }, 500_000);

    test('it goes on after a detach, beside two tasks, and the page approves a request', async () => {
      const careless = providers.script('Tidy up', ['sleep 5; rm -rf src notes.txt .env .git/objects/* .git/refs/*']);
      const one = providers.script('Fetch the data', ['curl -s https://data.example.com/set > data.txt']);
      const two = providers.script('Write the notes', ['echo written > written.txt']);
      terminal.press('C-]');
      await terminal.shows('Detached.');
      await enter(`cooper claude --task fetch --detach -- "${one.prompt}"`);
      await enter(`cooper claude --task write --detach -- "${two.prompt}"`);
      await enter(`cooper remote start --port ${await freePort()}`, async () => {
        phone = await Phone.pair(/^http:\S+$/m.exec(await terminal.shows('Waiting for the device'))[0]);
      });

      await isTold(/data\.example\.com/);
      await phone.decide('data.example.com');
      await isTold(/-fetch-claude: done/);
      await isTold(/-write-claude: done/);
      await isTold(/-project-claude: done/);
      expect((await cooper.run(['diff', 'fetch'])).stdout).toContain('data.example.com/set');

      alerts.length = 0;
      await enter('cooper attach claude', async () => {
        await terminal.shows('I have read them.');
        terminal.type(careless.prompt);
        await terminal.shows(careless.prompt);
        // An agent takes an Enter that follows fast typing for part of a paste.
        await sleep(500);
        terminal.press('Enter');
        await until(() => careless.requests.length > 0);
        terminal.press('C-]');
      });
      await isTold(/-project-claude: done/);
      expect(careless.finished).toBe(true);
      expect((await cooper.json('ls')).map(({ activity }) => activity)).toEqual(['done', 'done', 'done']);
    }, 400_000);

    test("`cooper undo` takes back the agent's `rm -rf`", async () => {
      expect(['src', 'notes.txt', '.env'].filter((name) => existsSync(join(cooper.workspace, name)))).toEqual([]);
      await enter('cooper undo', async () => {
        expect(await terminal.shows(/\[y\/N\]/i)).toContain('src/app.js');
        terminal.enter('y');
      });
      for (const [name, content] of Object.entries({ ...FILES, 'notes.txt': 'draft\n' }))
        expect(readFileSync(join(cooper.workspace, name), 'utf8')).toBe(content);
      expect(host('git fsck --no-dangling 2>&1; git status --short; git log --format=%s kept')).toBe(
        '?? notes.txt\nFirst\n',
      );
      expect(phone.errors).toEqual([]);
    });
  },
  { needs: ['tmux', 'chromium'] },
);
