import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { findAgent } from '../../src/agents/agents.ts';
import { mirrorState } from '../../src/control/mirror.ts';
import { connectTo } from '../harness/control.ts';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, sleep, until } from '../harness/lab.ts';
import { shell } from '../harness/repositories.ts';
import { FULL_SUITE } from '../harness/suite.js';
import { Terminal } from '../harness/terminal.ts';
import { build, pinned, prompting, REAL_AGENTS, SAMPLED_AGENTS, startProviders } from '../lab/providers/agents.ts';

const TOOLS = SAMPLED_AGENTS;
/** In the full suite, each tool call outlasts every time limit but the longest. */
const TOOL_CALL_MS = FULL_SUITE ? 30_000 : 5000;
const WAIT_MS = 150_000;

describeLab(
  'many agents at once',
  () => {
    let cooper, providers, connection, panel;
    /** By barrel: each activity that it has had, from its first work on. */
    const histories = {};
    const screenOf = async (id) => (await connection.ask({ type: 'agent-screen', id })).lines.join('\n');
    const becomes = (name, history) =>
      until(
        () => histories[name]?.length >= history.length,
        () => `${name} to be ${history}, and not ${histories[name]}`,
        WAIT_MS,
      ).then(() => expect(histories[name]).toEqual(history));

    /** A turn whose tool call lasts until `finish`, which first checks that it counts as work all along. */
    function longTurn(name, cwd) {
      const command = 'touch begun; until [ -e go ]; do sleep 0.2; done';
      const turn = providers.script(`Work, ${name}.`, [command], `${name} has finished.`);
      const finish = async () => {
        await until(() => existsSync(join(cwd, 'begun')), `the tool call of ${name}`, WAIT_MS);
        await sleep(TOOL_CALL_MS);
        expect(histories[name].at(-1)).toBe('working');
        expect(histories[name].filter((activity) => /done|waiting/.test(activity))).toEqual([]);
        histories[name] = ['working'];
        writeFileSync(join(cwd, 'go'), '');
      };
      return { ...turn, finish };
    }

    beforeAll(async () => {
      cooper = new Cooper({ ai_tools: pinned(...TOOLS), browser_support: false }, { uid: 501 });
      await build(cooper);
      await cooper.up();
      providers = await startProviders();
      connection = await connectTo(cooper);
      (await mirrorState(connection)).subscribe(({ barrels }) => {
        for (const { name, activity } of barrels) {
          const history = (histories[name] ??= []);
          if (activity && activity !== (history.at(-1) ?? 'idle')) history.push(activity);
        }
      });
    });
    afterAll(async () => {
      panel?.close();
      connection?.close();
      await providers?.close();
      await cooper?.close();
    });

    test.concurrent.for(TOOLS)(
      '%s works, is done, takes a follow-up, and waits',
      { timeout: 400_000 },
      async (tool) => {
        const [cwd, name] = [cooper.folder(`with-${tool}`), `barrel-with-${tool}-${tool}`];
        const first = longTurn(name, cwd);
        const args = ['cli', tool, '--detach', '--', ...findAgent(tool).openArgs(`- ${first.prompt}`)];
        expect(await cooper.run(args, { cwd, env: REAL_AGENTS[tool].key })).toMatchObject({ code: 0 });
        await first.finish();
        await becomes(name, ['working', 'done']);
        expect(await screenOf(name)).toContain(first.reply);
        expect((await connection.ask({ type: 'agent-diff', id: name })).patch).toContain('b/begun');

        const second = providers.script(`Go on, ${tool}.`, [], 'Shall it be red or blue?');
        await connection.ask({ type: 'agent-send', id: name, text: `${second.prompt}\nIn two lines, süß.` });
        await becomes(name, ['working', 'done', 'working', 'waiting']);
        expect(second.requests[0].text).toMatch(/Go on, \w+\.\\nIn two lines, süß\./);
        expect(await cooper.json('ls')).toContainEqual(
          expect.objectContaining({ name, tool, workspace: cwd, task: null, activity: 'waiting' }),
        );
        if (FULL_SUITE) await sleep(TOOL_CALL_MS);
        expect(await cooper.run(['stop', name])).toMatchObject({ code: 0, stdout: `Stopped ${name}.\n` });
        expect(histories[name]).toHaveLength(4);
      },
    );

    test.concurrent.for(FULL_SUITE ? TOOLS : ['codex'])(
      '%s with a one-off prompt works until it exits, and takes no follow-up',
      { timeout: 400_000 },
      async (tool) => {
        const [cwd, name] = [cooper.folder(`once-${tool}`), `barrel-once-${tool}-${tool}`];
        const turn = longTurn(name, cwd);
        await cooper.run(prompting(tool, turn.prompt, '--detach'), { cwd, env: REAL_AGENTS[tool].key });
        await until(() => existsSync(join(cwd, 'begun')), 'the tool call', WAIT_MS);
        await expect(connection.ask({ type: 'agent-send', id: name, text: 'More.' })).rejects.toThrow('takes no input');
        await turn.finish();
        await becomes(name, ['working', 'done']);
        expect(await screenOf(name)).toContain(turn.reply);
      },
    );

    test.concurrent(
      'the panel starts a task, attaches, comes back, and shows the diff',
      { timeout: 400_000 },
      async () => {
        const cwd = join(cooper.root, 'app');
        shell(cooper.root, 'git init -q app; git -C app commit -q --allow-empty -m First', { env: cooper.env });
        cooper.own(cwd);
        const turn = providers.script('Add a greeting', ['echo hello > greeting.txt'], 'The greeting is there.');
        panel = new Terminal(cooper, { cwd, columns: 100, rows: 40, env: REAL_AGENTS.codex.key });
        const shows = (wanted) => panel.shows(wanted, WAIT_MS);
        panel.enter('cooper up');
        await shows('waiting');
        panel.press('1', 'End', 'n');
        await shows('Start a task');
        panel.type(turn.prompt);
        panel.press('Tab', 'Tab', 'Space');
        await shows('‹ codex ›');
        panel.press('Enter');
        await shows(/app-add-greeting-codex +done +\d+[sm] +1 file \+1 -0 +\d+/);
        await shows(/│.*The greeting is there\./);
        expect(panel.screen()).not.toContain('review-');

        panel.press('Enter');
        await shows(/^(?![^]*Containers)[^]*The greeting is there\./);
        panel.type('q123 every key arrives');
        await shows('q123 every key arrives');
        panel.press('C-]');
        await shows(/Containers[^]*│.*q123 every key arrives/);
        panel.press('Space');
        await shows('+hello');
      },
    );
  },
  { needs: ['tmux'] },
);
