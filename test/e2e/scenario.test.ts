/** Whole jobs, as a user does them: real agents, and the real panel in a real terminal. */
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import sharp from 'sharp';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, RUNTIME, sleep, until } from '../harness/lab.ts';
import { COMMIT, hostShell } from '../harness/repositories.ts';
import { Terminal } from '../harness/terminal.ts';
import { copyPsql, postgresService } from '../lab/postgres.ts';
import {
  build,
  expectNoPrompt,
  pinned,
  prompting,
  REAL_AGENTS,
  SAMPLED_AGENTS,
  startProviders,
} from '../lab/providers/agents.ts';

const TOOLS = Object.keys(REAL_AGENTS);
const PHOTO = { width: 320, height: 200, channels: 3, background: { r: 200, g: 40, b: 90 } };

/** A server on the host that answers nobody until `size` clients wait. */
async function startMeeting(size) {
  const waiting = [];
  const server = createServer((request, response) => {
    if (waiting.push(response) === size) for (const each of waiting) each.end('All are here');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { port: server.address().port, close: () => server.close().closeAllConnections() };
}

describeLab(
  'a day with the panel',
  () => {
    let cooper, providers, panel, terminal, display, xvfb;

    beforeAll(async () => {
      xvfb = spawn('Xvfb', ['-displayfd', '1', '-nolisten', 'tcp'], { stdio: ['ignore', 'pipe', 'ignore'] });
      display = `:${String(await once(xvfb.stdout, 'data')).trim()}`;
      cooper = new Cooper({ ai_tools: pinned(...TOOLS), browser_support: false });
      await build(cooper);
      panel = new Terminal(cooper, { env: { DISPLAY: display } });
      panel.enter('cooper up; echo "up ended with $?"');
      await panel.shows('No request is waiting.');
      providers = await startProviders();
    });
    afterEach(() => terminal?.close());
    afterAll(async () => {
      await providers?.close();
      await cooper?.close();
      panel?.close();
      xvfb?.kill();
    });

    // The panel ignores a key that was typed while the request was still being drawn.
    const readAndPress = (key) => sleep(300).then(() => panel.press(key));

    test('a JPEG is copied on the host, and `c` stages it', async () => {
      const photo = cooper.write(join(cooper.root, 'photo.jpg'), await sharp({ create: PHOTO }).jpeg().toBuffer());
      // xclip stays as the clipboard's owner, and ends with the display.
      const options = { env: { ...cooper.env, DISPLAY: display }, stdio: 'ignore' };
      execFileSync('xclip', ['-selection', 'clipboard', '-t', 'image/jpeg', photo], options);
      expect(panel.screen()).toContain('Clipboard: empty');
      panel.press('c');
      await panel.shows('Clipboard: 320x200');
    });

    test.for(SAMPLED_AGENTS)('%s starts with no question, and pastes that image', async (tool) => {
      // Gemini CLI saves the image but, by a fault of its own, sends only the path, for the model to read.
      const commands = tool === 'gemini' ? ['base64 -w0 ~/.gemini/tmp/*/images/clipboard-*.png'] : [];
      const turn = providers.script('Describe this picture', commands, `Seen by ${tool}.`);
      terminal = new Terminal(cooper, { env: REAL_AGENTS[tool].key });
      terminal.enter(`cooper cli ${tool}`);
      await terminal.shows(REAL_AGENTS[tool].ready);
      terminal.type(`${turn.prompt} `);
      await terminal.shows(turn.prompt);
      // Codex drops the key while it is still starting.
      const paste = () => {
        terminal.press('C-v');
        return terminal.shows(/\[Image #?1\]|\.png/, tool === 'codex' ? 1500 : 30_000).catch(() => false);
      };
      await until(paste, () => `the image on this screen:\n${terminal.screen()}`);
      // An agent takes an Enter that follows fast typing for part of a paste.
      await until(
        () => turn.requests.length > 0 || void terminal.press('Enter'),
        () => terminal.screen(),
      );
      await terminal.shows(turn.reply);

      // Not only the last request, which may be for the conversation's title.
      const sent = turn.requests.map(({ text }) => text).join('\n');
      const [image] = /(iVBORw0KGgo|\/9j\/|UklGR)[\w+/]{40,}=*/.exec(sent) ?? [''];
      const { data, info } = await sharp(Buffer.from(image, 'base64')).raw().toBuffer({ resolveWithObject: true });
      expect(info).toMatchObject({ width: 320, height: 200 });
      Object.values(PHOTO.background).forEach((value, channel) => expect(data[channel]).toBeCloseTo(value, -1));
      await expectNoPrompt(cooper);
    });

    test('of an agent’s three requests, one is allowed, one denied, and one times out', async () => {
      const urls = ['first?with=query', 'second', 'third'].map((path) => `https://unlisted.example/${path}`);
      const commands = urls.map((url) => `curl -s -w ' status %{http_code}' '${url}'`);
      const turn = providers.script('Fetch three pages', ['echo written > by-the-agent', ...commands]);
      terminal = new Terminal(cooper, { env: REAL_AGENTS.claude.key });
      terminal.enter(`cooper cli claude -- -p "${turn.prompt}"; echo "cli ended with $?"`);

      await panel.shows(urls[0]);
      expect(readFileSync(join(cooper.workspace, 'by-the-agent'), 'utf8')).toBe('written\n');
      expect(providers.requests.filter(({ host }) => host === 'unlisted.example')).toEqual([]);
      await readAndPress('a');
      await panel.shows(urls[1]);
      await cooper.reconfigure({ monitor_timeout_secs: 2 });
      await readAndPress('d');
      await panel.shows(urls[2]);
      expect(await terminal.shows(/cli ended with \d/)).toMatch(new RegExp(`${turn.reply}\\s+cli ended with 0`));

      expect(turn.outputs.slice(1)).toEqual([
        'hello from unlisted.example/first status 200',
        expect.stringMatching(/^Blocked by Cooper[^]* status 403$/),
        expect.stringMatching(/^Blocked by Cooper[^]* status 403$/),
      ]);
      expect(providers.requests.filter(({ host }) => host === 'unlisted.example')).toHaveLength(1);
      const asked = (await cooper.log()).filter(({ reason }) => reason !== 'default');
      expect(asked.map(({ url, reason }) => [url, reason])).toEqual([
        [urls[0], 'approved'],
        [urls[1], 'denied'],
        [urls[2], 'timeout'],
      ]);
      panel.press('3');
      await panel.shows(/example\/third.* timeout[^]*example\/second.* denied/);
      panel.press('4');
      await panel.shows(/example\/first.* 200 +approved/);
    });

    test(
      'three agents work on three tasks at once, and each is reviewed and applied',
      { timeout: 400_000 },
      async () => {
        const cwd = cooper.folder('repository');
        const host = (script) => hostShell(cooper)(cwd, script);
        const tools = ['claude', 'codex', 'gemini'];
        // Services need images.
        const client = cooper.folder('postgres-client');
        const services = RUNTIME === 'docker' && { mounts: [client], services: { db: postgresService() } };
        const psql = services && copyPsql(client);
        cooper.write(join(cwd, 'cooper.yaml'), JSON.stringify({ ...services, env: { PROJECT: 'lab' } }));
        host(`git init -q; ${COMMIT}`);
        expect(await cooper.run(['trust', '--yes'], { cwd })).toMatchObject({ code: 0 });

        // Each waits for a port of the host, which answers once all three have come.
        const meeting = await startMeeting(tools.length);
        await cooper.reconfigure({ port_forward_rules: [{ container_port: 7000, host_port: meeting.port }] });
        const sql = (statement) => `${psql} postgres://postgres:lab@db -qAtc "${statement}"`;
        const runs = tools.map((tool) => {
          const [store, recall] = services
            ? [sql(`create table work as select '${tool}' as who`), sql('select who from work')]
            : [`echo ${tool} > /tmp/who`, 'cat /tmp/who'];
          const commands = [store, 'curl -s localhost:7000', `echo $PROJECT $(${recall}) > ${tool}.txt`];
          const turn = providers.script(`Do the task of ${tool}.`, commands, `The task of ${tool} is done.`);
          return { tool, turn, options: ['--task', `by-${tool}`], env: REAL_AGENTS[tool].key };
        });
        // Images are built first, so that no agent's command waits for another's build.
        for (const { tool } of runs) {
          expect(await cooper.sh('true', { tool, task: `by-${tool}`, cwd })).toMatchObject({ code: 0 });
        }
        const [detached, ...attached] = runs;
        const started = ['cli', 'claude', ...detached.options, '--detach', '--', detached.turn.prompt];
        expect(await cooper.run(started, { cwd, env: detached.env })).toMatchObject({ code: 0 });
        const results = await Promise.all(
          attached.map(({ tool, turn, options, env }) =>
            cooper.run(prompting(tool, turn.prompt, ...options), { cwd, env }),
          ),
        ).finally(meeting.close);
        expect(results).toMatchObject([{ code: 0 }, { code: 0 }]);
        await until(() => detached.turn.finished, 'the detached agent');
        expect(runs.map(({ turn }) => turn.outputs[1])).toEqual(
          tools.map(() => expect.stringContaining('All are here')),
        );
        terminal = new Terminal(cooper, { cwd });
        terminal.enter('cooper attach --task by-claude');
        await terminal.shows(detached.turn.reply);
        expect(host('git status --short')).toBe('');

        for (const tool of ['codex', 'gemini']) {
          expect((await cooper.run(['diff', `by-${tool}`], { cwd })).stdout).toContain(`+lab ${tool}\n`);
          expect(await cooper.run(['apply', `by-${tool}`], { cwd })).toMatchObject({ code: 0 });
        }
        panel.press('1');
        const rows = (await panel.shows(/Name +State[^]*by-claude/)).split('\n');
        const row = (pattern) => rows.findIndex((text) => pattern.test(text));
        panel.press('Home', ...Array(row(/by-claude/) - row(/Name +State/) - 1).fill('Down'));
        await panel.shows(/▶ \S*by-claude/);
        panel.press('Space');
        await panel.shows('+lab claude');
        panel.press('a');
        await panel.shows('Apply by-claude');
        panel.press('y');
        await panel.shows(/by-claude.* applied|Applied/);
        expect(host('cat *.txt')).toBe('lab claude\nlab codex\nlab gemini\n');
      },
    );

    test('quitting leaves no container, network or process', async () => {
      cooper.panel = { pid: (await cooper.json('status')).pid };
      const pids = [cooper.panel.pid, cooper.proxyPid(), ...cooper.barrelPids()];
      expect(cooper.remains()).not.toEqual([]);
      panel.press('q');
      await panel.shows(/Quit/);
      panel.press('y');
      await panel.shows('up ended with 0');
      expect(cooper.remains()).toEqual([]);
      // One that has ended stays in /proc until the system collects it.
      await expect.poll(() => pids.filter((pid) => existsSync(`/proc/${pid}`)), { timeout: 10_000 }).toEqual([]);
    });
  },
  { needs: ['tmux', 'Xvfb', 'xclip'] },
);
