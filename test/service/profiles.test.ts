/** Profiles through the real supervisor and proxy, and the life of a supervisor that was started on demand. */
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/control/client.ts';
import { idleLimitSecs } from '../../src/supervisor/idle.ts';
import { request } from './harness/client.ts';
import { startInternet } from './harness/internet.ts';
import { eventually, save, Service } from './harness/service.ts';

const [API, DOCS] = ['https://api.example.test/', 'https://docs.example.test/'];

describe('profiles', () => {
  let service, internet;
  let folders = 0;

  beforeAll(async () => {
    service = new Service();
    internet = await startInternet(join(service.root, 'authority'));
    service.configure({
      ...internet.config,
      rules: [
        { action: 'allow', host: 'docs.example.test' },
        { action: 'deny', host: 'api.example.test', path: '/private' },
      ],
      profiles: { api: { extends: 'strict', rules: [{ action: 'allow', host: 'api.example.test' }], barrel_pids: 99 } },
    });
    await service.up();
  });
  afterAll(() => Promise.all([service.close(), internet?.close()]));

  function newFolder() {
    service.workspace = join(service.root, `project-${++folders}`);
    mkdirSync(service.workspace);
  }
  const latest = (name) => service.runtime.history.findLast(({ spec }) => spec.name === name);

  /** The barrel is in use until `leave`. */
  async function enter(fields) {
    const connection = await connect(service.installation);
    onTestFinished(() => connection.close());
    const notes = [];
    const asked = { type: 'open', place: { workspace: service.workspace, tool: 'shell' }, env: {}, ...fields };
    const result = await connection.ask(asked, { note: (text) => notes.push(text) });
    return { ...result, notes, memory: latest(result.barrel), leave: () => connection.ask({ type: 'finish' }) };
  }
  const isWritable = ({ spec }) => spec.mounts.find(({ target }) => target === service.workspace).writable;
  const statuses = (barrel) => Promise.all([API, DOCS].map(async (url) => (await request(barrel, url)).status));

  test('open allows and logs what no rule covers, and deny rules hold', async () => {
    newFolder();
    const { memory } = await enter({ profile: 'open' });
    expect([isWritable(memory), await statuses(memory)]).toEqual([true, [200, 200]]);
    expect(await request(memory, `${API}private`)).toMatchObject({ status: 403, reason: 'rule' });
    expect(await service.logged(API)).toMatchObject({ decision: 'allowed', reason: 'profile', rule: 'profile open' });
    expect(await service.succeed('why', 'GET', API)).toContain('allowed by the profile open');
    expect(await service.succeed('why', 'GET', API, '--profile', 'default')).toContain('held');
  });

  test('a barrel in use refuses another profile, and an idle one is replaced', async () => {
    newFolder();
    const open = await enter({ profile: 'open' });
    await expect(enter({ profile: 'strict' })).rejects.toThrow(/in use with the profile open, not strict/);
    await expect(enter()).rejects.toThrow(/in use with the profile open, not default/);
    expect(open.memory.hasEnded).toBe(false);
    await open.leave();

    const strict = await enter({ profile: 'strict' });
    expect([open.memory.hasEnded, isWritable(strict.memory)]).toEqual([true, false]);
    expect(await request(strict.memory, DOCS)).toMatchObject({ status: 403, reason: 'profile' });
    await expect(enter({ profile: 'default' })).rejects.toThrow(/in use with the profile strict/);
    const joined = await enter();
    expect(joined.memory).toBe(strict.memory);
    expect(joined.notes.join()).toContain('in use with the profile strict');
  });

  test('a restart and an adoption keep it, and without its entry the barrel is held to strict', async () => {
    newFolder();
    const { barrel: name, leave } = await enter({ profile: 'api' });
    await leave();
    await service.ask('restart-barrel', { name });
    const barrel = latest(name);
    expect([isWritable(barrel), barrel.spec.limits.pids, await statuses(barrel)]).toEqual([false, 99, [200, 403]]);

    await service.crash();
    await service.up();
    expect([barrel.hasEnded, await statuses(barrel)]).toEqual([false, [200, 403]]);
    expect((await enter({ maintenance: true })).memory).toBe(barrel);

    service.configure({ profiles: { clone: { workspace: 'task' } } });
    await expect(service.ask('restart-barrel', { name })).rejects.toThrow('There is no profile "api"');
    expect([barrel.hasEnded, await statuses(barrel)]).toEqual([false, [403, 403]]);
  });

  test('"workspace": "task" works in a private clone', async () => {
    newFolder();
    service.configure({ profiles: { clone: { workspace: 'task' } } });
    service.shell('git init -q . && git commit -q --allow-empty -m First');
    const { memory, notes } = await enter({ profile: 'clone' });
    expect(memory.spec.task).toBe('clone');
    expect(memory.spec.mounts.filter(({ source }) => source === service.workspace)).toEqual([]);
    expect(notes.join()).toContain('cooper apply clone');
  });

  test("a project file's strict beats --profile open, even once the file is gone, and it cannot ask for open", async () => {
    newFolder();
    const file = save(join(service.workspace, 'cooper.yaml'), 'profile: open\n');
    expect((await service.run('trust', '--yes')).stderr).toContain('can only be a stricter profile');
    await service.trust({ profile: 'strict' });
    rmSync(file);
    const { memory, notes } = await enter({ profile: 'open' });
    expect([isWritable(memory), await statuses(memory)]).toEqual([false, [403, 403]]);
    expect(notes.join()).toContain('The profile is strict, as cooper.yaml asks');
  });

  test('the registries that lock files call for are offered once, and only for that folder', async () => {
    const offer = (asked, more) => enter({ offersPresets: true, asked, ...more });
    const why = (workspace) => service.ask('why', { method: 'GET', url: 'pypi.org/simple/', where: { workspace } });
    newFolder();
    save(join(service.workspace, 'uv.lock'), '');
    expect((await enter({ asked: {} })).question).toBeUndefined();
    expect(await offer({})).toMatchObject({ question: 'presets', files: ['uv.lock'] });
    await offer({ presets: true });
    expect([(await why(service.workspace)).action, (await why(service.root)).action]).toEqual(['allow', 'ask']);

    save(join(service.workspace, 'Cargo.lock'), '');
    expect(await offer({})).toMatchObject({ files: ['Cargo.lock'] });
    const { rules } = await service.ask('read-config');
    await offer({ presets: false });
    expect((await offer({})).question).toBeUndefined();
    expect((await service.ask('read-config')).rules).toEqual(rules);
  });
});

describe('a supervisor that was started on demand', () => {
  test('ends once its last client has left', async () => {
    const service = Service.forTest({ idle_exit_secs: 600 });
    const child = service.start('up', '--headless', '--until-idle');
    await eventually(() => /\bready\b/.test(child.output));
    const client = await connect(service.installation);
    service.configure({ idle_exit_secs: 1 });
    const barrel = await service.barrel();
    await new Promise((resolve) => setTimeout(resolve, 1500));
    expect((await client.ask({ type: 'status' })).ready).toBe(true);
    client.close();
    expect([(await child.done).code, barrel.hasEnded]).toEqual([0, true]);
  });

  const UNUSED = { config: { idle_exit_secs: 5 }, phase: 'ready', clients: 0, barrels: [], pending: [], exposures: [] };
  test.each([
    ['a barrel with no command', { barrels: [{ sessions: [] }] }, 5],
    ['a detached agent', { barrels: [{ sessions: [{}] }] }, undefined],
    ['output that nobody has read', { barrels: [{ sessions: [{ exitCode: 0 }] }] }, 86_400],
    ["the phone's page", { remoteOn: true }, undefined],
    ['a connection to an exposed port', { exposures: [{ connections: 1 }] }, undefined],
    ['a build', { phase: 'starting' }, undefined],
  ])('with %s', (_, state, limit) => expect(idleLimitSecs({ ...UNUSED, ...state })).toBe(limit));
});
