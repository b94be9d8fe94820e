import { existsSync, linkSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, until } from '../harness/lab.ts';

describeLab('the execution bridge', () => {
  let cooper, other;
  const script = (name, body) => cooper.write(join(cooper.root, 'scripts', name), `#!/bin/bash\n${body}\n`, 0o755);
  const route = (script_path, change) =>
    cooper.reconfigure({ bridge_routes: [{ api_path: '/run', script_path }], bridge_timeout_secs: 60, ...change });

  async function call(path = '/run', curl = '-X POST', options = {}) {
    const { stdout } = await cooper.sh(`curl -s -w '%{http_code}' ${curl} 'localhost:4343${path}'`, options);
    return { status: Number(stdout.slice(-3)), body: JSON.parse(stdout.slice(0, -3)) };
  }

  beforeAll(async () => {
    cooper = await new Cooper().up();
    other = cooper.folder('other');
    for (const cwd of [cooper.workspace, other])
      expect(await cooper.sh('true', { cwd })).toMatchObject({ code: 0, stderr: '' });
  });
  afterAll(() => cooper?.close());

  test("it answers as the original's did, with routes that are added live", async () => {
    expect(await call('/health', '')).toEqual({ status: 200, body: { status: 'ok' } });
    expect((await call()).status).toBe(404);
    await route(script('plain', 'echo out; echo err >&2; exit 3'));
    const body = { exit_code: 3, stdout: 'out\n', stderr: 'err\n', duration_ms: expect.any(Number) };
    expect(await call()).toEqual({ status: 200, body });
    expect((await call('/routes', '')).body).toMatchObject([{ api_path: '/run' }]);
    const refusal = { error: expect.any(String), available_routes: ['/run'] };
    expect(await call('/nothing')).toEqual({ status: 404, body: refusal });
    expect(await call('/run', '')).toEqual({ status: 405, body: refusal });
    expect((await cooper.sh('cat $COOPER_NOTE')).stdout).toMatch(/403[^]*localhost:4343\/run/);
  });

  test('a script runs in the workspace of the barrel that calls, which the log names', async () => {
    await route(script('where', 'pwd'));
    expect((await call()).body.stdout).toBe(`${cooper.workspace}\n`);
    expect((await call('/run', '-X POST', { cwd: other })).body.stdout).toBe(`${other}\n`);
    const { name } = (await cooper.json('status')).barrels.find(({ workspace }) => workspace === other);
    const { stdout } = await cooper.run(['log', '--json', '--barrel', name]);
    expect(JSON.parse(stdout.split('\n')[0])).toMatchObject({ event: 'bridge', barrel: name, url: '/run' });
  });

  test('G13: a script gets nothing from the request', async () => {
    await route(script('spy', 'echo "$# arguments"; cat; env'));
    const { body } = await call('/run?marker=marker', `-d marker -H 'X-Marker: marker' -A marker -u marker:marker`);
    expect(body.stdout).toMatch(/^0 arguments\n[^]*\bPATH=/);
    expect(body.stdout).not.toMatch(/marker/i);
  });

  test('G13: a script that any barrel can write is refused, however it is reached', async () => {
    const ran = join(cooper.home, 'ran');
    const safe = script('safe', `touch ${ran}`);
    const copy = (folder) => cooper.write(join(folder, 'deploy.sh'), readFileSync(safe), 0o755);
    const [inOwn, inOther] = [copy(cooper.workspace), copy(other)];
    const [linkIn, linkOut, hardLink] = [`${safe}-link`, join(cooper.workspace, 'link'), `${safe}-hard`];
    symlinkSync(inOwn, linkIn);
    symlinkSync(safe, linkOut);
    linkSync(inOwn, hardLink);
    for (const path of [inOwn, inOther, linkIn, linkOut, hardLink]) {
      await route(path);
      expect(await call(), path).toMatchObject({ status: 403, body: { error: expect.stringMatching(/barrel/) } });
    }
    expect(existsSync(ran)).toBe(false);
    await route(safe);
    await call();
    expect(existsSync(ran)).toBe(true);
    rmSync(safe);
    expect((await call()).body.error).toContain('does not exist');
  });

  test('the time limit ends the whole process group, even one that ignores SIGTERM', async () => {
    await route(script('slow', 'trap "" TERM; sleep 100 & echo $!; wait'), { bridge_timeout_secs: 1 });
    const { body } = await call();
    expect(body).toMatchObject({ exit_code: 124, stdout: expect.stringMatching(/^\d+\n$/) });
    expect(body.stderr).toContain('time limit');
    const stat = `/proc/${body.stdout.trim()}/stat`;
    await until(() => !existsSync(stat) || readFileSync(stat, 'utf8').includes(') Z'), 'the child to end', 10_000);
  });

  test('output is cut at 1 MB, and says so', async () => {
    await route(script('loud', 'yes | head -c 30000000; echo finished >&2'));
    const { body } = await call();
    expect(body).toMatchObject({ exit_code: 0, stderr: 'finished\n' });
    expect(body.stdout.slice(2 ** 20)).toMatch(/^\n\[Cooper cut the output/);
  });

  test('a fifth call at once is refused, for that barrel alone', async () => {
    const [started, gate] = [join(cooper.home, 'started'), join(cooper.root, 'gate')];
    await route(script('wait', `echo >> ${started}; until [ -e ${gate} ]; do sleep 0.1; done`));
    const running = (count) => until(() => existsSync(started) && readFileSync(started).length === count);
    const four = cooper.sh(
      `for i in 1 2 3 4; do curl -so /dev/null -w '%{http_code};' -X POST localhost:4343/run & done; wait`,
    );
    await running(4);
    expect((await call()).status).toBe(429);
    const neighbour = call('/run', '-X POST', { cwd: other });
    await running(5);
    cooper.write(gate, '');
    expect([(await four).stdout, (await neighbour).status]).toEqual(['200;'.repeat(4), 200]);
  });

  test('a reserved route is refused, and the last good routes stay', async () => {
    await route(script('good', 'echo good'));
    await cooper.reconfigure({ bridge_routes: [{ api_path: '/clipboard/image', script_path: '/bin/true' }] });
    await until(() => cooper.panel.output.includes('is reserved'));
    expect((await call()).body.stdout).toBe('good\n');
  });
});
