/** A day's work by the real Claude Code, on an installation with no rules, counting the user's keystrokes. */
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, RUNTIME, sleep, until } from '../harness/lab.ts';
import { allowRegistries, aptHost } from '../harness/registries.ts';
import { hostShell } from '../harness/repositories.ts';
import { Terminal } from '../harness/terminal.ts';
import { pinned, REAL_AGENTS, startProviders } from '../lab/providers/agents.ts';
import { startGitServer } from '../parity/harness/git-server.ts';

const INSTRUCTION = 'Start the name of every branch with mine/.';

const PROJECT = {
  'package.json': JSON.stringify({
    name: 'app',
    scripts: { prepare: 'husky', dev: 'node server.js' },
    dependencies: { bufferutil: '4.0.9', husky: '9.1.7' },
    pnpm: { onlyBuiltDependencies: ['bufferutil'] },
  }),
  '.npmrc': 'build-from-source=true\n',
  '.gitignore': 'node_modules\nhook-ran\n',
  '.husky/pre-commit': 'touch hook-ran\n',
  'report.py': 'import json\nprint(json.dumps({"sum": sum(range(10))}))\n',
  'server.js': `require('http').createServer((_, response) => response.end('serving ' + typeof require('bufferutil').mask)).listen(3000);\n`,
};

/** Each command of the agent's, with what it must print. */
const WORK = [
  ['pnpm install && ls node_modules/bufferutil/build/Release', 'bufferutil.node'],
  ['sudo apt-get update -qq && sudo apt-get install -y -qq tree && tree --version', /tree v\d/],
  ['python3 report.py | tee report.json', '{"sum": 45}'],
  [
    '(pnpm dev >/tmp/dev.log 2>&1 &); curl -sS --retry 30 --retry-delay 1 --retry-connrefused 0.0.0.0:3000',
    'serving function',
  ],
  ['git switch -c mine/report && git add -A && git commit -m Report && git push -u origin HEAD', 'new branch'],
];

// A bubblewrap barrel has the host's system, and so no `sudo`.
if (RUNTIME === 'docker')
  describeLab(
    'a working day',
    () => {
      let cooper, providers, gitServer, panel, terminal;

      beforeAll(async () => {
        cooper = new Cooper({ ai_tools: pinned('claude'), browser_support: false });
        // For the registries' CA alone.
        allowRegistries(cooper);
        cooper.configure({ rules: undefined });
        providers = await startProviders();
        gitServer = await startGitServer(cooper.folder('remotes'), { uid: cooper.uid, gid: cooper.uid });
      });
      afterAll(async () => {
        await Promise.all([providers?.close(), gitServer?.stop(), cooper?.close()]);
        panel?.close();
        terminal?.close();
      });

      test('it takes the four keystrokes that the README gives', { timeout: 600_000 }, async () => {
        const host = (script) => hostShell(cooper)(cooper.workspace, script);
        cooper.write(join(cooper.home, '.claude/CLAUDE.md'), `${INSTRUCTION}\n`);
        for (const [name, text] of Object.entries(PROJECT)) cooper.write(join(cooper.workspace, name), text);
        host(`git init -qb main; git add -A; git commit -qm First; git clone -q --bare . ../remotes/app.git
          git remote add origin ${gitServer.url}/app.git`);
        const turn = providers.script(
          'Do the day’s work',
          WORK.map(([command]) => command),
          'The work is pushed.',
        );

        panel = new Terminal(cooper);
        panel.enter('cooper up');
        await panel.shows('No request is waiting.', 400_000);
        terminal = new Terminal(cooper, { env: REAL_AGENTS.claude.key });
        terminal.enter(`cooper cli claude -- "${turn.prompt}"`);

        const granted = [];
        const grantWhatWaits = async () => {
          const [held] = await cooper.json('pending');
          if (!held) return turn.finished;
          const { hostname } = new URL(held.url);
          await panel.shows(hostname);
          // The panel ignores a key that was typed while the request was still being drawn.
          await sleep(1000);
          panel.press('g');
          granted.push(`${held.method} ${hostname}`);
          await until(async () => !(await cooper.json('pending')).some(({ id }) => id === held.id), panel.screen());
          return false;
        };
        await until(
          () => sleep(1000).then(grantWhatWaits),
          () => `the work to end:\n${turn.outputs.join('\n')}\n${terminal.screen()}\n${panel.screen()}`,
          400_000,
        );
        await terminal.shows(turn.reply);

        expect(turn.requests[0].text).toContain(INSTRUCTION);
        WORK.forEach(([command, printed], at) => expect(turn.outputs[at], command).toMatch(printed));
        expect(existsSync(join(cooper.workspace, 'hook-ran'))).toBe(true);
        expect(host('git -C ../remotes/app.git show mine/report:report.json')).toBe('{"sum": 45}\n');
        expect(host('git status -sb')).toBe('## mine/report...origin/mine/report\n');
        const [, registry] = /^registry=https:\/\/([^/:]+)/m.exec(readFileSync(join(cooper.home, '.npmrc'), 'utf8'));
        expect(granted).toEqual([`GET ${registry}`, `GET ${aptHost()}`, 'GET git.example.com', 'POST git.example.com']);
      });
    },
    { needs: ['tmux'] },
  );
