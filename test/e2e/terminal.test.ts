/** The terminal is the user's own. Each job is run on the host, too, where it must behave the same. */
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, sleep, until } from '../harness/lab.ts';
import { quote, Terminal } from '../harness/terminal.ts';
import { build, pinned, REAL_AGENTS, startProviders } from '../lab/providers/agents.ts';

describeLab('the terminal', () => {
  let cooper, terminal;
  let files = 0;

  beforeAll(async () => {
    cooper = new Cooper({ ai_tools: pinned('claude'), browser_support: false });
    await build(cooper);
    await cooper.up();
  });
  afterEach(() => terminal?.close());
  afterAll(() => cooper?.close());

  describe.each([
    ['on the host', 'bash'],
    ['in a barrel', 'cooper cli shell'],
  ])('%s', (_, shell) => {
    async function startAndStop(script, rest = '') {
      terminal = new Terminal(cooper, { columns: 150, rows: 40 });
      // By the program's own name, since a stopped function is not a job.
      const program = shell.replace('cooper', cooper.command.map(quote).join(' '));
      terminal.enter(`set -b; ${program} -c ${quote(`echo started$((1+1)); ${script}`)}${rest}`);
      await terminal.shows('started2');
      await suspend();
    }
    async function suspend() {
      const stops = () => terminal.screen().split('Stopped').length;
      const before = stops();
      terminal.press('C-z');
      await until(
        () => stops() > before,
        () => terminal.screen(),
      );
    }
    async function foreground() {
      terminal.enter('clear; echo back$((1+1)); fg >/dev/null; echo "ended $?"');
      await terminal.shows('back2');
    }
    function counter() {
      const name = `count-${++files}`;
      const read = () =>
        existsSync(join(cooper.workspace, name)) ? readFileSync(join(cooper.workspace, name)).length : 0;
      const grows = (from = read()) => until(() => read() > from + 1);
      const standsStill = async () => {
        await until(async () => read() === (await sleep(400).then(read)));
      };
      const loop = `until [ -e ${name}.end ]; do echo >>${name}; sleep 0.05; done; exit 7`;
      return { loop, grows, standsStill, end: () => cooper.write(join(cooper.workspace, `${name}.end`), '') };
    }

    test('Ctrl-Z stops a command, more than once, and `fg` gives it the keys and the new size', async () => {
      await startAndStop('read one; echo "got $one"; read two; sleep 1; stty size; exit 3');
      await foreground();
      terminal.enter('first');
      await terminal.shows('got first');
      await suspend();
      terminal.resize(90, 25);
      await foreground();
      terminal.enter('second');
      expect(await terminal.shows(/ended 3/)).toContain('25 90');
    });

    test.each([
      ['a terminal', ''],
      ['pipes', ' </dev/null'],
    ])('on %s it stands still, goes on with `bg`, and ends there', async (_, redirection) => {
      const { loop, grows, standsStill, end } = counter();
      await startAndStop(loop, redirection);
      await standsStill();
      terminal.enter('bg');
      await grows();
      terminal.enter('echo typed$((1+1))');
      await terminal.shows('typed2');
      end();
      await terminal.shows('Exit 7');
    });

    test('one that reads in the background stops again, and `kill` ends it', async () => {
      await startAndStop('head -n 1; exit');
      terminal.enter('clear; bg');
      await terminal.shows(/\[1\]\+ [^]* &\n[^]*Stopped/);
      terminal.enter('kill %1');
      await terminal.shows(/Terminated|Exit 143/);
    });

    test('TERM is the user’s, with a description that only their home folder has', async () => {
      const source = cooper.write(join(cooper.root, 'entry'), 'own-term|made up,\n\tcolors#88, bold=\\E[77m,\n');
      execFileSync('tic', ['-o', join(cooper.home, '.terminfo'), source]);
      terminal = new Terminal(cooper);
      terminal.enter(`TERM=own-term ${shell} -c 'echo "$TERM has $(tput colors)"'`);
      await terminal.shows('own-term has 88');
    });
  });

  test('a TERM that the host cannot describe becomes a common one', async () => {
    expect((await cooper.sh('echo $TERM', { env: { TERM: '../unknown' } })).stdout).toBe('xterm-256color\n');
  });

  test('C41: Claude Code is suspended, comes back with `fg` or in another terminal, and answers', async () => {
    const providers = await startProviders();
    const turn = providers.script('Are you back', [], 'Back again.');
    const open = (command) => {
      terminal = new Terminal(cooper, { env: REAL_AGENTS.claude.key });
      terminal.enter(`${cooper.command.map(quote).join(' ')} ${command}`);
      return terminal.shows(REAL_AGENTS.claude.ready);
    };
    const suspend = async (typed) => {
      await until(
        () => terminal.screen().includes(typed) || (terminal.type(typed), sleep(3000).then(() => false)),
        () => terminal.screen(),
      );
      terminal.press('C-z');
      await terminal.shows(/suspended[^]*Stopped/);
    };
    try {
      await open('cli claude');
      await suspend('Are');
      terminal.enter('clear; fg');
      await until(() => !terminal.screen().includes('Stopped'));
      await terminal.shows(REAL_AGENTS.claude.ready);
      await suspend(' you');
      terminal.close();
      await open('attach claude');
      terminal.type(' back');
      await terminal.shows(turn.prompt);
      await until(
        () => turn.requests.length > 0 || void terminal.press('Enter'),
        () => terminal.screen(),
      );
      await terminal.shows(turn.reply);
    } finally {
      await providers.close();
    }
  });
});
