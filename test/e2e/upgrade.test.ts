/** What the last release stored, opened with today's code. The tests of each suite run in order, and share state. */
import { execFile } from 'node:child_process';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { labAuthority } from '../harness/authority.ts';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, until } from '../harness/lab.ts';
import { freePort } from '../harness/ports.ts';
import { asRelease, buildRelease, releaseProblem } from '../harness/release.ts';
import { COMMIT, hostShell } from '../harness/repositories.ts';
import { build, pinned, prompting, startProviders } from '../lab/providers/agents.ts';
import { DEVICE_CODE } from '../lab/providers/logins.ts';

const SECRET = 'made-up-deploy-token-0123456789';
const CALLERS_SECRET = 'made-up-token-that-only-cli-has-0123456789';
const UPLOADS = `echo begun; while read; do curl -sm 1 -H "X-Token: $CALLERS_TOKEN" https://deploy.example.com/up; done; exit 7`;
const SERVER = `node -e 'http.createServer((_, out) => out.end("pid " + process.pid)).listen(8000)'`;
const ABOUT_VERSIONS = expect.stringMatching(/version[^]*(restart|down)/i);

const read = (...path) => readFileSync(join(...path), 'utf8');

/** The command's output, provided that it succeeded. */
async function outputOf(running) {
  const { code, stdout, stderr } = await running;
  expect(code, stderr).toBe(0);
  return stdout;
}

async function crash({ panel }) {
  panel.kill('SIGKILL');
  await panel.done;
}

async function logInToCodex(cooper, cwd) {
  const login = cooper.start(['cli', 'codex', '--', 'login', '--device-auth'], { cwd });
  await until(
    () => login.output.includes(DEVICE_CODE),
    () => `the device code: ${login.output}`,
  );
  await promisify(execFile)('curl', ['-s', '--cacert', labAuthority().caFile, 'https://auth.openai.com/codex/device']);
  await outputOf(login.done);
}

function everythingStored(releaseFolder) {
  let cooper, release, providers, library, out, port, attached, before;

  const served = () =>
    fetch(`http://127.0.0.1:${port}`).then(
      (response) => response.text(),
      () => undefined,
    );
  const barrelNames = async (version) => (await version.json('status')).barrels.map(({ name }) => name);
  const storedFiles = () =>
    ['config.json', 'ca/authority.pem', 'ca/certificate.pem'].map((name) => read(cooper.configFolder, name));

  beforeAll(async () => {
    cooper = new Cooper(
      {
        ai_tools: pinned('codex'),
        browser_support: false,
        whitelisted_domains: [{ domain: 'docs.example.com' }, { domain: 'deploy.example.com' }],
        secrets: ['DEPLOY_TOKEN', 'CALLERS_TOKEN'].map((env) => ({ env, hosts: ['deploy.example.com'] })),
      },
      { env: { DEPLOY_TOKEN: SECRET } },
    );
    release = asRelease(cooper, releaseFolder());
    [out, port, providers] = [cooper.folder('out'), await freePort(), await startProviders()];
    const project = {
      mounts: [`${out}:~/out:rw`],
      hide: ['.env'],
      ports: [`8000:${port}`],
      env: { STAGE: 'trusted' },
      rules: [{ action: 'allow', host: 'project.example.com' }],
      on_create: ['echo ran >> ~/out/on-create'],
    };
    const files = { 'cooper.yaml': stringify(project), '.gitignore': '.env\n', '.env': 'HIDDEN', 'a.txt': 'PUBLIC\n' };
    for (const [name, content] of Object.entries(files)) cooper.write(join(cooper.workspace, name), content);
    // The task and the agent have another workspace, so that only one barrel wants the project's port.
    library = cooper.folder('library');
    for (const cwd of [cooper.workspace, library]) hostShell(cooper)(cwd, `git init -q; touch README; ${COMMIT}`);

    await outputOf(release.run(['config', 'set', 'monitor_timeout_secs', '45']));
    await outputOf(release.run(['trust', '--yes']));
    await build(release);
    await release.up();
    await logInToCodex(release, library);
    await outputOf(
      release.sh(`echo done > committed.txt; ${COMMIT}; echo begun > draft.txt`, { task: 'fix', cwd: library }),
    );
    await outputOf(release.sh('echo saved > ~/notes; echo result > ~/out/result; curl -fs https://docs.example.com/a'));
    await outputOf(release.run(['snapshot', 'save', 'first']));
    const placeholder = await outputOf(release.sh('echo later > ~/notes; printf %s "$DEPLOY_TOKEN"'));
    await outputOf(release.run(['cli', 'shell', '--detach', '-c', SERVER]));
    const server = await until(served, 'the detached server', 20_000);
    attached = release.start(['cli', 'shell', '-c', UPLOADS], {
      input: 'open',
      env: { CALLERS_TOKEN: CALLERS_SECRET },
    });
    await until(() => attached.output.includes('begun'), 'the attached command');
    await outputOf(release.run(['lock']));
    before = {
      placeholder,
      server,
      files: storedFiles(),
      log: await release.log(),
      names: await barrelNames(release),
      pids: cooper.barrelPids().sort(),
      onCreate: read(out, 'on-create'),
    };
  });
  afterAll(async () => {
    await providers?.close();
    await cooper?.close();
  });

  test('beside the release’s `up`, today’s commands say that the versions differ, and change nothing', async () => {
    expect(await cooper.run(['unlock'])).toMatchObject({ code: 1, stderr: ABOUT_VERSIONS });
    expect(await cooper.sh('true')).toMatchObject({ code: 125, stderr: ABOUT_VERSIONS });
    expect(await release.json('status')).toMatchObject({ ready: true, locked: true });
  });

  test('after the release’s `up` is killed, today’s adopts its barrels', async () => {
    await crash(release);
    await cooper.up();
    expect(before.pids).toHaveLength(3);
    expect(await barrelNames(cooper), cooper.panel.output).toEqual(before.names);
    expect(cooper.barrelPids().sort()).toEqual(before.pids);
  });

  test('traffic is still locked, until `unlock`', async () => {
    const get = 'curl -s https://docs.example.com/b';
    expect(await outputOf(cooper.sh(get))).toContain('locked all traffic');
    await outputOf(cooper.run(['unlock']));
    expect(await outputOf(cooper.sh(get))).toBe('hello from docs.example.com/b');
  });

  test('the detached process still serves on the project’s port', async () => {
    expect(await until(served, 'the detached server', 10_000)).toBe(before.server);
  });

  test('the settings and the CA are unchanged, and the audit log continues', async () => {
    expect(storedFiles()).toEqual(before.files);
    expect(await outputOf(cooper.run(['config', 'get', 'monitor_timeout_secs']))).toBe('45\n');
    const log = await cooper.log();
    expect(before.log.map(({ url }) => url)).toContain('https://docs.example.com/a');
    expect(log.slice(0, before.log.length)).toEqual(before.log);
    expect(log.at(-1).url).toBe('https://docs.example.com/b');
  });

  test('the project file is still trusted, and on_create does not run again', async () => {
    expect(await outputOf(cooper.sh('echo $STAGE; curl -s https://project.example.com/'))).toBe(
      'trusted\nhello from project.example.com/',
    );
    expect(read(out, 'on-create')).toBe(before.onCreate);
  });

  test('the adopted barrel keeps its guards, also on a hidden file that is saved again', async () => {
    const probe = 'cat a.txt .env; touch .git/hooks/pre-commit && echo hook; echo >> .git/config && echo config; true';
    expect(await outputOf(cooper.sh(probe))).toBe('PUBLIC\n');
    cooper.write(join(cooper.workspace, '.env'), 'HIDDEN');
    expect(await outputOf(cooper.sh(probe))).toBe('PUBLIC\n');
    expect(await served()).toBe(before.server);
  });

  test('a placeholder that the release gave out still stands for its secret', async () => {
    expect(before.placeholder).not.toContain(SECRET);
    await outputOf(cooper.sh(`curl -fs -H 'Authorization: Bearer ${before.placeholder}' https://deploy.example.com/`));
    expect(providers.requests.at(-1)).toMatchObject({ host: 'deploy.example.com', credential: SECRET });
  });

  test('a `cli` of the release that is still attached keeps its own secret, and gets its exit code', async () => {
    const arrived = () => providers.requests.some(({ headers }) => headers['x-token'] === CALLERS_SECRET);
    await until(() => (attached.stdin.write('\n'), arrived()), 'an upload with the secret', 10_000);
    attached.stdin.end();
    expect(await attached.done).toMatchObject({ code: 7, stderr: '' });
  });

  test('C24: the release’s snapshot is restored, and the host’s folder in the home is left alone', async () => {
    cooper.write(join(out, 'newer'), 'from the host');
    expect(await outputOf(cooper.sh('cat ~/notes'))).toBe('later\n');
    await outputOf(cooper.run(['snapshot', 'restore', 'first']));
    expect(await outputOf(cooper.sh('cat ~/notes'))).toBe('saved\n');
    expect([read(out, 'result'), read(out, 'newer')]).toEqual(['result\n', 'from the host']);
    expect(await served()).toBe(before.server);
  });

  test('the task’s work, committed or not, is shown and applied', async () => {
    expect(await outputOf(cooper.run(['diff', 'fix'], { cwd: library }))).toMatch(/^\+done$[^]*^\+begun$/m);
    await outputOf(cooper.run(['apply', 'fix'], { cwd: library }));
    expect([read(library, 'committed.txt'), read(library, 'draft.txt')]).toEqual(['done\n', 'begun\n']);
  });

  test('the agent is still logged in, and only its token counts as the user’s', async () => {
    const turn = providers.script('Go on after the upgrade.');
    await outputOf(cooper.run(prompting('codex', turn.prompt), { cwd: library }));
    expect(turn.requests[0].credential).toBe(providers.tokens.at(-1));

    const foreign = `curl -s -H 'Authorization: Bearer made-up-token-of-another' https://api.openai.com/v1/models`;
    const request = cooper.sh(foreign, { tool: 'codex', cwd: library });
    await cooper.run(['deny', (await cooper.held('api.openai.com/v1/models')).id]);
    expect(await outputOf(request)).toContain('denied');
  });

  test('beside today’s `up`, the release’s commands say that the versions differ, and its `down` works', async () => {
    expect(await release.run(['lock'])).toMatchObject({ code: 1, stderr: ABOUT_VERSIONS });
    expect(await release.sh('true')).toMatchObject({ code: 125, stderr: ABOUT_VERSIONS });
    expect(await cooper.json('status')).toMatchObject({ ready: true, locked: false });
    await outputOf(release.run(['down']));
    expect(await cooper.panel.done).toMatchObject({ code: 0 });
    expect(cooper.remains()).toEqual([]);
  });
}

/** Today's `up` never runs here, so it cannot have marked the folder as Cooper's. */
function onlyTheReleaseRan(releaseFolder) {
  let cooper, release;

  async function startBarrel() {
    await release.up();
    await outputOf(release.sh('echo kept > ~/notes; touch /tmp/temporary'));
    expect(cooper.remains()).not.toEqual([]);
  }

  beforeAll(() => {
    cooper = new Cooper({ browser_support: false });
    release = asRelease(cooper, releaseFolder());
  });
  afterAll(() => cooper?.close());

  test('today’s `down` stops the release’s `up`', async () => {
    await startBarrel();
    await outputOf(cooper.run(['down']));
    expect(await release.panel.done).toMatchObject({ code: 0 });
    expect(cooper.remains()).toEqual([]);
  });

  test('today’s `down` clears away what a killed one left', async () => {
    await startBarrel();
    await outputOf(release.run(['snapshot', 'save']));
    await crash(release);
    expect(existsSync(join(cooper.configFolder, 'tmp'))).toBe(true);
    await outputOf(cooper.run(['down']));
    expect(cooper.remains()).toEqual([]);
    expect(existsSync(join(cooper.configFolder, 'tmp'))).toBe(false);
  });

  test('today’s `cleanup --yes` removes the whole folder', async () => {
    await outputOf(cooper.run(['cleanup', '--yes']));
    expect(existsSync(cooper.configFolder)).toBe(false);
  });
}

const problem = releaseProblem();

if (problem) describe.skip(`an upgrade (skipped: ${problem})`, () => test('opens what the release stored', () => {}));
else {
  describeLab(
    'an upgrade',
    () => {
      let folder;
      beforeAll(() => void (folder = buildRelease()));
      afterAll(() => folder && rmSync(folder, { recursive: true }));
      describe('with everything stored by the release', () => everythingStored(() => folder));
      describe('with a folder that only the release has run in', () => onlyTheReleaseRan(() => folder));
    },
    { needs: ['curl'] },
  );
}
