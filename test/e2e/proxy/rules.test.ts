/** Rules, grants, the queue and the lock, from a real barrel. */
import { once } from 'node:events';
import { createHash } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { pack } from 'tar-stream';
import { expect, test } from 'vitest';
import { describeLab, until } from '../../harness/lab.ts';
import { useStage } from './stage.ts';

const RULES = [
  { action: 'allow', host: 'api.example.com', methods: ['GET'], path: '/public/**' },
  { action: 'deny', host: 'api.example.com', path: '/admin/**' },
  { action: 'allow', host: 'open.example.com' },
  { action: 'ask', host: 'open.example.com', methods: ['DELETE'] },
  { action: 'deny', host: 'open.example.com', tools: ['claude'] },
  { action: 'deny', host: 'closed.example.com' },
];

/** A registry in which `root` depends on sixty other packages. */
async function registry(request, response) {
  const [, name, tarball] = request.url.split('/');
  const dependencies = Object.fromEntries(
    Array.from({ length: name === 'root' ? 60 : 0 }, (_, at) => [`leaf-${at}`, '1']),
  );
  const manifest = { name, version: '1.0.0', dependencies };
  const archive = pack();
  archive.entry({ name: 'package/package.json', mtime: new Date(0) }, JSON.stringify(manifest));
  archive.finalize();
  const bytes = gzipSync(await buffer(archive));
  if (tarball) return response.end(bytes);
  const dist = {
    tarball: `https://packages.example.com/${name}/a.tgz`,
    shasum: createHash('sha1').update(bytes).digest('hex'),
  };
  response.end(
    JSON.stringify({ name, 'dist-tags': { latest: '1.0.0' }, versions: { '1.0.0': { ...manifest, dist } } }),
  );
}

describeLab('rules', () => {
  const stage = useStage({ rules: RULES, monitor_timeout_secs: 120 });
  const pending = () => stage.cooper.json('pending');

  test('G15: path rules see the normalised path, and the origin gets the one they saw', async () => {
    const paths = [
      '/public/a',
      '/x/../public/b',
      '/public/../admin',
      '/public/%2e%2e/admin',
      '/public/..%2fadmin',
      '//ADMIN',
    ];
    const statuses = await stage.curl(...paths.map((path) => `--request-target '${path}' https://api.example.com/`));
    expect(statuses).toEqual(['200', '200', '403 rule', '403 rule', '403 rule', '403 rule']);
    expect(stage.arrived()).toEqual(['api.example.com/public/a', 'api.example.com/public/b']);
  });

  test('G15: ambiguous framing is refused', async () => {
    const chunked = 'Transfer-Encoding: chunked';
    const framings = [
      chunked,
      `${chunked}\\r\\nContent-Length: 5`,
      'Content-Length: 5\\r\\nContent-Length: 6',
      'Transfer-Encoding: gzip, chunked',
      'Content-Length : 5',
    ];
    const send = (framing) =>
      `printf 'POST / HTTP/1.1\\r\\nHost: open.example.com\\r\\nConnection: close\\r\\n${framing}\\r\\n\\r\\n0\\r\\n\\r\\n' | socat -t20 - TCP:open.example.com:80,shut-none | head -1 | cut -c10-12`;
    expect((await stage.sh(framings.map(send).join('\n'))).split('\n')).toEqual(['200', '400', '400', '400', '400']);
    expect(stage.arrived()).toHaveLength(1);
  });

  test('`why` names the rule that the proxy then uses', async () => {
    const why = (...request) => stage.cooper.json('why', ...request);
    expect(await why('GET', 'https://api.example.com/public/..%2fadmin')).toMatchObject({
      action: 'deny',
      rule: 'rules[1]',
    });
    expect(await why('POST', 'https://api.example.com/public/a')).toMatchObject({ action: 'ask', rule: null });
    expect(await why('GET', 'https://open.example.com/', '--tool', 'claude')).toMatchObject({
      action: 'deny',
      rule: 'rules[4]',
    });
    expect(await why('GET', 'https://open.example.com/')).toMatchObject({ action: 'allow', rule: 'rules[2]' });
    await stage.curl('https://open.example.com/why');
    expect((await stage.cooper.log()).at(-1)).toMatchObject({
      url: 'https://open.example.com/why',
      rule: 'rules[2]',
      status: 200,
    });
  });

  test('an edit takes effect live, and a bad rule leaves the last good ones in force', async () => {
    const probe = () => stage.curl('https://open.example.com/new', 'https://open.example.com/old');
    expect(await probe()).toEqual(['200', '200']);
    await stage.cooper.reconfigure({ rules: [...RULES, { action: 'deny', host: 'open.example.com', path: '/new' }] });
    expect(await probe()).toEqual(['403 rule', '200']);
    await stage.cooper.reconfigure({ rules: [{ action: 'allow', host: 'open.example.com', paht: '/old' }] });
    expect((await stage.cooper.json('status')).warnings.join()).toMatch(/rules\[0\].*paht/);
    expect(await probe()).toEqual(['403 rule', '200']);
    await stage.cooper.reconfigure({ rules: RULES });
    expect(await probe()).toEqual(['200', '200']);
  });

  test('`log --suggest` prints rules that cover what was approved, and no more', async () => {
    const url = 'https://suggest.example.com/v1/items';
    const first = stage.curl(`-d a=1 ${url}`);
    await stage.answer('approve', url);
    await first;
    const rules = JSON.parse((await stage.cooper.run(['log', '--suggest', '--host', 'suggest.example.com'])).stdout);
    await stage.cooper.reconfigure({ rules: [...RULES, ...rules] });
    expect(await stage.curl(`-d a=2 ${url}`)).toEqual(['200']);
    for (const other of [
      ['DELETE', url],
      ['POST', 'https://suggest.example.com/other'],
    ]) {
      expect((await stage.cooper.json('why', ...other)).action).toBe('ask');
    }
  });

  test('C18: one grant serves an npm install of 61 packages, and can be revoked', async () => {
    stage.origin.handle = registry;
    const install = stage.sh(`mkdir app && cd app && echo {} > package.json
      npm install root --registry https://packages.example.com --fetch-retries 0 --no-fund && ls node_modules | wc -l`);
    await stage.answer('approve', 'packages.example.com/root', '--for', '10m');
    expect(await install).toMatch(/\n61$/);
    expect(stage.origin.requests).toHaveLength(122);

    const upload = stage.curl('-X PUT https://packages.example.com/mine');
    await stage.answer('deny', '/mine');
    const [grant] = (await stage.cooper.json('status')).grants;
    await stage.cooper.run(['revoke', grant.id]);
    const again = stage.curl('https://packages.example.com/again');
    await stage.answer('deny', '/again');
    expect([await upload, await again]).toEqual([['403 denied'], ['403 denied']]);
  });

  test('a client that gives up leaves the queue', async () => {
    const script = `for version in 1.1 2; do curl -s --http$version -d x https://left.example.com/$version & done; read; kill %1 %2`;
    const session = stage.cooper.start(['cli', 'shell', '-c', script], { input: 'open' });
    await until(async () => (await pending()).length === 2);
    session.stdin.end();
    await until(async () => (await pending()).length === 0, 'an empty queue', 20_000);
    expect((await stage.cooper.log('--host', 'left.example.com')).map(({ reason }) => reason)).toEqual([
      'abandoned',
      'abandoned',
    ]);
    expect(stage.arrived()).toEqual([]);
  });

  test('past 200 held requests the next is refused at once, and one denial clears the rest', async () => {
    const crowd = stage.cooper.start(['cli', 'shell', '-c', `${stage.program('crowd')} http://crowd.example.com/ 203`]);
    await until(
      () => crowd.output === '403 limit\n'.repeat(3),
      () => crowd.output,
    );
    await until(async () => (await pending()).length === 200);
    expect(await stage.curl('https://open.example.com/')).toEqual(['200']);
    await stage.answer('deny', 'crowd', '--for', '1m');
    expect((await crowd.done).stdout.match(/403 (grant|denied)/g)).toHaveLength(200);
  });

  test('G10: a barrel’s control characters stay text in `pending`, the logs and the refusal', async () => {
    const path = String.raw`--request-target $'/\233%0d%0aX-Forged:1'`;
    const content = String.raw`-H $'X-Note: \233[2J' -d $'\033[2J\302\233\342\200\256'`;
    const done = stage.sh(`curl -si --suppress-connect-headers --http2 ${path} ${content} https://text.example.com/`);
    const held = await stage.cooper.held('text.example.com');
    expect([held.body_preview, held.headers['x-note']]).toEqual(['\x1b[2J\x9b\u202e', '\x9b[2J']);
    const shown = async (command) => [await stage.cooper.run([command]), await stage.cooper.run([command, '--json'])];
    const outputs = await shown('pending');
    await stage.answer('deny', 'text.example.com');
    expect(await done).toMatch(/^HTTP\/2 403 [^]*x-cooper-reason: denied[^]*tell the user/);
    expect(await done).not.toMatch(/X-Forged/i);
    outputs.push(...(await shown('log')), { stdout: stage.cooper.panel.output });
    for (const { stdout } of outputs) {
      expect(stdout).toMatch(/text\.example\.com\/\\(x|u00)9b/);
      expect(stdout.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\p{Cf}]/u);
    }
  });

  test('`lock` cuts open streams and denies what waits, until `unlock`', async () => {
    const { handle } = stage.origin;
    const ends = [];
    stage.origin.handle = (_request, response) => (ends.push(once(response, 'close')), response.write('.'));
    const streams = stage.sh(`for version in 1.1 2; do
      (curl -s --http$version -o /dev/null https://open.example.com/ || echo cut) & done; wait`);
    const waiting = stage.curl('-X DELETE https://open.example.com/asked');
    expect(await stage.cooper.held('/asked')).toMatchObject({ rule: 'rules[3]' });
    await until(() => ends.length === 2);
    await stage.cooper.run(['lock']);
    await Promise.all(ends);
    expect([await streams, await waiting]).toEqual(['cut\ncut', ['403 locked']]);
    stage.origin.handle = handle;
    expect(await stage.curl('https://open.example.com/')).toEqual(['403 locked']);
    await stage.cooper.run(['unlock']);
    expect(await stage.curl('https://open.example.com/')).toEqual(['200']);
  });

  test('a barrel that floods, stalls and sends huge headers does not starve another', async () => {
    const cwd = stage.cooper.folder('quiet');
    await stage.sh('true', { cwd });
    const flood = stage.cooper.start(['cli', 'shell', '-c', `${stage.program('flood')} closed.example.com`], {
      input: 'open',
    });
    const denied = async () =>
      Number(/"denied"} (\d+)/.exec((await stage.cooper.run(['status', '--prometheus'])).stdout)[1]);
    await until(async () => (await denied()) > 2000);
    const quiet = stage.sh(`curl -s 'https://open.example.com/[1-10]' https://quiet.example.com/held`, { cwd });
    await stage.answer('approve', 'quiet.example.com');
    expect((await quiet).match(/hello from/g)).toHaveLength(11);
    flood.stdin.end();
    expect((await flood.done).code).toBe(0);
    const header = (size) =>
      `--http1.1 -H "X-Fill: $(head -c ${size} /dev/zero | tr '\\0' a)" https://closed.example.com/`;
    expect(await stage.curl(header(60_000), header(70_000))).toEqual(['403 rule', '431 limit']);
  });
});
