/** G24: what the real agents wrote under the last release, in two projects, is then each project's own. In order. */
import { execFileSync } from 'node:child_process';
import { renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab } from '../harness/lab.ts';
import { asRelease, buildRelease, releaseProblem } from '../harness/release.ts';
import { hostShell } from '../harness/repositories.ts';
import { build, pinned, prompting, REAL_AGENTS, SAMPLED_AGENTS, startProviders } from '../lab/providers/agents.ts';

const CONTINUE = {
  claude: ['--continue', '-p'],
  codex: ['exec', 'resume', '--last'],
  copilot: ['--continue', '-p'],
  opencode: ['run', '--continue'],
  gemini: ['--resume', 'latest', '-p'],
};
const TOOLS = SAMPLED_AGENTS;
const WORDS = 'grep -rhaoE --exclude-dir=.cache "quince|medlar" ~ | sort -u';

function projects() {
  let cooper, providers, releaseFolder, one, other, former;

  async function outputOf(running) {
    const { code, stdout, stderr } = await running;
    expect(code, stderr).toBe(0);
    return stdout;
  }
  const formerFiles = () =>
    execFileSync('sh', ['-c', `find ${TOOLS.join(' ')} -type f -exec cksum {} + | sort`], {
      cwd: join(cooper.configFolder, 'state'),
      encoding: 'utf8',
    });

  /** What the model is sent when the agent goes on with its last conversation. */
  async function resumed(tool, cwd, ...options) {
    const turn = providers.script(`Go on, ${tool}, at ${providers.requests.length}.`);
    const args = ['cli', tool, ...options, '--', ...CONTINUE[tool], turn.prompt];
    await outputOf(cooper.run(args, { cwd, env: REAL_AGENTS[tool].key }));
    return turn.requests.map(({ text }) => text).join();
  }

  beforeAll(async () => {
    cooper = new Cooper({ ai_tools: pinned(...TOOLS), browser_support: false });
    // Claude Code files these two under the same name.
    [one, other] = [cooper.folder('shop-a'), cooper.folder('shop.a')];
    hostShell(cooper)(one, 'git init -q; git commit -q --allow-empty -m First');
    const release = asRelease(cooper, (releaseFolder = buildRelease()));
    await build(release);
    await release.up();
    providers = await startProviders();
    const remember = (tool, cwd, word) =>
      outputOf(release.run(prompting(tool, `Remember ${word}.`), { cwd, env: REAL_AGENTS[tool].key }));
    await Promise.all(
      TOOLS.map(async (tool) => {
        await remember(tool, one, 'quince');
        await remember(tool, other, 'medlar');
        // The control: under the release, the search finds the other project's conversation.
        expect(await outputOf(release.sh(WORDS, { tool, cwd: one }))).toBe('medlar\nquince\n');
      }),
    );
    await release.run(['down']);
    former = formerFiles();
    await cooper.up();
  });
  afterAll(async () => {
    await providers?.close();
    await cooper?.close();
    if (releaseFolder) rmSync(releaseFolder, { recursive: true });
  });

  test.concurrent.for(TOOLS)(
    '%s goes on with its project’s conversation, and cannot read the other’s',
    async (tool) => {
      expect(await resumed(tool, one)).toContain('Remember quince.');
      expect(await outputOf(cooper.sh(WORDS, { tool, cwd: one }))).toBe('quince\n');
      expect(await outputOf(cooper.sh(WORDS, { tool, cwd: other }))).toBe('medlar\n');
    },
  );

  test('the release’s files are as they were, and a new project gets nothing of them', async () => {
    expect(formerFiles()).toBe(former);
    expect(await outputOf(cooper.sh(WORDS, { tool: 'claude', cwd: cooper.folder('new') }))).toBe('');
  });

  test('a task has its workspace’s history and caches, and another project has nothing that it writes', async () => {
    expect(await resumed('claude', one, '--task', 'fix')).toContain('Remember quince.');
    const writable = `awk '$6 ~ /^rw/ && $5 !~ /^\\/(proc|sys|dev)(\\/|$)/ || $5 == "/dev/shm" { print $5 }' /proc/self/mountinfo`;
    const plant = `for folder in $(${writable}); do touch $folder/planted; done 2>/dev/null; true`;
    const find = `for folder in $(${writable}); do ls $folder/planted; done 2>/dev/null | sort -u`;
    await outputOf(cooper.sh(plant, { tool: 'claude', cwd: one, task: 'fix' }));
    expect((await outputOf(cooper.sh(find, { tool: 'claude', cwd: one }))).split('\n')).toEqual(
      expect.arrayContaining(['.cache/ms-playwright', '.claude', '.npm'].map((name) => `/home/user/${name}/planted`)),
    );
    expect(await outputOf(cooper.sh(find, { tool: 'claude', cwd: other }))).toBe('');
  });

  test('the history follows a folder that is moved', async () => {
    await cooper.run(['reset'], { cwd: other });
    const moved = join(cooper.root, 'moved');
    renameSync(other, moved);
    const { stdout, stderr } = await cooper.sh(WORDS, { tool: 'codex', cwd: moved });
    expect([stdout, stderr]).toEqual(['medlar\n', expect.stringContaining(`This folder was ${other}`)]);
  });

  test('`reset` keeps the history, and `reset --history` removes it for good', async () => {
    const words = (tool) => outputOf(cooper.sh(WORDS, { tool, cwd: one }));
    await outputOf(cooper.run(['reset', 'claude'], { cwd: one }));
    expect(await words('claude')).toBe('quince\n');
    await outputOf(cooper.run(['reset', 'claude', '--history'], { cwd: one }));
    expect([await words('claude'), await words('codex')]).toEqual(['', 'quince\n']);
  });
}

const problem = releaseProblem();
if (problem) describe.skip(`each project’s state (skipped: ${problem})`, () => test('is its own', () => {}));
else describeLab('each project’s state', projects);
