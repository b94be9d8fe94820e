/** `cooper TOOL` from one terminal, on an installation that has never run. */
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, onTestFinished, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, until } from '../harness/lab.ts';
import { startOrigin } from '../harness/origin.ts';
import { Terminal } from '../harness/terminal.ts';

const KEY = 'C-\\';
/** The test gives the lab this address. */
const PRIVATE = '192.168.251.2';

describeLab('the first run', () => {
  let cooper, origin, terminal;

  beforeAll(async () => {
    cooper = new Cooper({ browser_support: false, monitor_timeout_secs: 600 });
    origin = await startOrigin();
  });
  afterEach(() => terminal?.close());
  afterAll(() => Promise.all([cooper?.close(), origin?.close()]));

  const file = (name) => join(cooper.workspace, name);
  const pane = (format) => terminal.tmux('display-message', '-p', format).trim();
  const hasTitle = (pattern) =>
    until(
      () => pattern.test(pane('#{pane_title}')),
      () => `${pattern} in ${pane('#{pane_title}')}`,
    );
  /** A key counts only once its request has been on screen. */
  const allow = () => until(() => terminal.screen().includes('0 waiting') || (terminal.press('a'), false));

  test('two at once both work, where `cli` exits 125 and a typo gets a suggestion', async () => {
    expect((await cooper.sh('true')).code).toBe(125);
    expect(await cooper.run(['cluade'])).toMatchObject({ code: 2, stderr: expect.stringContaining('mean claude?') });
    const both = await Promise.all([3, 4].map((code) => cooper.run(['shell', '-c', `echo ran; exit ${code}`])));
    expect(both).toMatchObject([3, 4].map((code) => ({ code, stdout: 'ran\n' })));
    expect((await cooper.run(['shell', '--profile', 'none'])).code).toBe(125);

    cooper.write(join(cooper.configFolder, 'cli/aider/Dockerfile'), 'FROM cooper-base\n');
    expect((await cooper.run(['--help'])).stdout).toMatch(/^ {2}aider \[options\]/m);
  });

  test('a request is announced, and approved without leaving the terminal', async () => {
    cooper.write(file('package-lock.json'), '{}');
    terminal = new Terminal(cooper, { columns: 100, rows: 24 });
    terminal.enter('echo earlier$((1+1)); cooper shell');
    await terminal.shows(/This folder has package-lock.json[^]*\[Y\/n\]/);
    terminal.enter('');
    await terminal.shows(/Ctrl-\\ opens Monitor[^]*[$#] *\n/);
    expect((await cooper.run(['config', 'get', 'rules'])).stdout).toContain('preset: npm');

    terminal.enter("PS1='in> '; printf '\\e]2;mine\\a'; curl -s https://held.example.com/; echo; touch fetched");
    await hasTitle(/a request to held.example.com is held/);
    expect(pane('#{window_bell_flag}')).toBe('1');
    const before = terminal.screen().trimEnd();
    terminal.press(KEY);
    await terminal.shows(/1 waiting[^]*held.example.com/);
    await allow();
    await until(() => existsSync(file('fetched')));
    expect(terminal.screen()).not.toContain('hello from');
    terminal.press('q');
    expect((await terminal.shows('in>\n')).trimEnd()).toBe(`${before}\nhello from held.example.com/\nin>`);
    await hasTitle(/^mine$/);
    terminal.enter('exit');
  });

  test('G26: a full-screen agent cannot draw on Monitor or press its keys, and gets its screen back', async () => {
    cooper.write(file('agent.mjs'), readFileSync(new URL('full-screen-agent.mjs', import.meta.url)));
    const input = () => (existsSync(file('input')) ? readFileSync(file('input'), 'latin1') : '');
    const modes = () => pane('#{alternate_on} #{mouse_button_flag} #{keypad_cursor_flag} #{cursor_flag} #{wrap_flag}');
    await cooper.run(['shell', '-c', 'true']);
    const held = cooper.sh('curl -s https://waits.example.com/');
    await cooper.held('waits');
    terminal = new Terminal(cooper, { columns: 100, rows: 30 });
    terminal.enter('cooper shell -c "node agent.mjs"; echo "ended $?"');
    await terminal.shows('drawn once');
    terminal.type('\x1b[200~pasted\x1c\x1b[201~');
    await until(() => input() === '\x1b[200~pasted\x1c\x1b[201~');

    cooper.write(file('ask'), '');
    await until(() => input().length > 1000);
    terminal.type('\x1b[92;5u');
    await terminal.shows('waits.example.com');
    expect(modes()).toBe('1 0 0 0 0');
    cooper.write(file('draw'), '');
    terminal.resize(80, 24);
    // It is not left waiting for replies meanwhile.
    const replied = input().length;
    await until(() => input().length > replied + 5000 && !existsSync(file('draw')));
    rmSync(file('ask'));
    // Any key would have left a message in the rule above the hints.
    expect(await terminal.shows(/1 waiting[^]*\n ─{78}\n a allow/)).not.toContain('drawn');

    terminal.press(KEY);
    await terminal.shows(/^drawn once\n\ndrawn meanwhile\n\n80 columns\s*$/, 20_000);
    expect(terminal.screen({ colours: true })).toContain('\x1b[32mdrawn once');
    await until(() => modes() === '1 1 1 0 1', modes);
    expect(input().slice(20)).not.toMatch(/92;5|\x1c/); // eslint-disable-line no-control-regex

    // The user's own key does decide, and Monitor outlasts the agent.
    terminal.type('\x1b[27;5;92~');
    await terminal.shows('waits.example.com');
    cooper.write(file('end'), '');
    await until(() => !existsSync(file('end')));
    await allow();
    expect((await held).stdout).toContain('hello from waits');
    terminal.press('q');
    await terminal.shows(/last words\nended 5/);
  });

  test('strict: nothing of the workspace changes, and no service of the host is reached', async () => {
    const service = http.createServer((_, response) => response.end('service'));
    await once(service.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => service.close());
    const script = cooper.write(join(cooper.home, 'script'), '#!/bin/sh\necho script', 0o755);
    await cooper.reconfigure({
      port_forward_rules: [{ container_port: 5055, host_port: service.address().port }],
      bridge_routes: [{ api_path: '/script', script_path: script }],
    });
    const cwd = cooper.folder('repository');
    cooper.write(join(cwd, '.envrc'), '');
    execFileSync('git', ['init', '-q'], { cwd });
    cooper.own(cwd);
    const probes = [
      'touch new',
      'touch .git/new',
      'git config user.name Other',
      'curl -fs localhost:5055',
      'curl -fsX POST localhost:4343/script',
      'curl -fs https://raw.githubusercontent.com/',
    ];
    const succeeding = async (profile, list) => {
      const all = list.map((probe) => `(${probe}) >/dev/null 2>&1 && echo '${probe}'`).join('\n');
      return (await cooper.run(['shell', '--profile', profile, '-c', all], { cwd })).stdout.trim().split('\n');
    };
    const proposal = 'echo x | cooper-propose .envrc';
    expect(await succeeding('strict', [...probes, proposal, 'git status'])).toEqual(['git status']);
    expect(await succeeding('default', probes)).toEqual(probes);
  });

  test("open: a private address is reached only by a rule's own requests", async () => {
    const ip = (verb) => execFileSync('ip', ['address', verb, `${PRIVATE}/32`, 'dev', 'lo']);
    ip('replace');
    const server = http.createServer((_, response) => response.end());
    onTestFinished(() => (server.close(), ip('del')));
    await once(server.listen(0, PRIVATE), 'listening');
    const { port } = server.address();
    const cwd = cooper.folder('open');
    const status = async (url) =>
      (await cooper.run(['shell', '--profile', 'open', '-c', `curl -so /dev/null -w '%{http_code}' ${url}`], { cwd }))
        .stdout;
    expect(await status('https://any.example.com/')).toBe('200');
    expect(await status(`http://${PRIVATE}:${port}/`)).toBe('403');
    await cooper.reconfigure({ rules: [{ action: 'allow', host: PRIVATE, port }] });
    expect(await status(`http://${PRIVATE}:${port}/`)).toBe('200');
  });
});
