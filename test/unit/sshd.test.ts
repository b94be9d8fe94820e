import { spawn } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { build } from 'esbuild';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { hostEntry } from '../../src/cli/ssh-config.ts';
import { hasCommand, scratchFolder, sleep, until } from '../harness/lab.ts';

const usable = process.platform === 'linux' && hasCommand('ssh');

describe.runIf(usable)(`the barrel's SSH server${usable ? '' : ' (skipped: it needs Linux and ssh)'}`, () => {
  let root, config;

  /** The entry of `cooper ssh-config`, with a stand-in for `cooper cli` that notes its arguments and is the server. */
  function configFor(workspace, task) {
    const program = [process.execPath, join(root, 'cooper.cjs')];
    const entry = hostEntry({ program, configFolder: join(root, "it's 100%"), workspace, tool: 'shell', task });
    const file = join(root, randomBytes(4).toString('hex'));
    writeFileSync(file, entry);
    return { file, host: /^Host (.*)/.exec(entry)[1] };
  }

  function start(program, args, { file } = config) {
    const env = { PATH: process.env.PATH, HOME: join(root, 'home'), SHELL: '/bin/sh' };
    const child = spawn(program, ['-F', file, ...args], { cwd: root, env });
    child.done = async (input) => {
      child.stdin.end(input);
      const [out, err, [code]] = await Promise.all([
        child.stdout.toArray(),
        child.stderr.toArray(),
        once(child, 'exit'),
      ]);
      return { code, stdout: Buffer.concat(out), stderr: Buffer.concat(err) };
    };
    return child;
  }
  const ssh = (command, options = []) => start('ssh', [...options, config.host, command]);
  const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');

  beforeAll(async () => {
    root = scratchFolder('sshd');
    mkdirSync(join(root, 'home'));
    const bundle = { bundle: true, platform: 'node', external: ['cpu-features', '*.node'] };
    await build({ ...bundle, entryPoints: ['images/helper/sshd.ts'], outfile: join(root, 'sshd.cjs') });
    const note = `require('fs').writeFileSync('arguments', JSON.stringify(process.argv.slice(2)))`;
    writeFileSync(join(root, 'cooper.cjs'), `${note}; require('./sshd.cjs')`);
    config = configFor('/work/app');
  });
  afterAll(() => rmSync(root, { recursive: true }));

  test.each([`/a b/it's "x" 100%h $HOME \`id\` #! 日本\t\\`, "/line\nbreak\\'\n"])(
    'ssh-config quotes the path %j',
    async (workspace) => {
      const odd = configFor(workspace, 'fix');
      const { stdout, stderr } = await start('ssh', [odd.host, 'echo in'], odd).done();
      expect(`${stdout}${stderr}`).toBe('in\n');
      const words = ['--config', join(root, "it's 100%"), 'cli', 'shell', '--sshd', '--folder', workspace];
      expect(JSON.parse(readFileSync(join(root, 'arguments'), 'utf8'))).toEqual([...words, '--task', 'fix']);
    },
  );

  test('stdout and stderr arrive whole for a slow reader, with the exit code', async () => {
    const input = randomBytes(12_000_000);
    const child = ssh('tee /dev/stderr; exit 7');
    child.stdin.write(input);
    await sleep(700);
    const { code, stdout, stderr } = await child.done();
    expect([code, digest(stdout), digest(stderr)]).toEqual([7, digest(input), digest(input)]);
  });

  test('scp copies both ways', async () => {
    writeFileSync(join(root, 'sent'), randomBytes(5_000_000));
    expect((await start('scp', ['sent', `${config.host}:there`]).done()).code).toBe(0);
    expect((await start('scp', [`${config.host}:there`, 'back']).done()).code).toBe(0);
    expect(digest(readFileSync(join(root, 'back')))).toBe(digest(readFileSync(join(root, 'sent'))));
  });

  test('a forward can be half closed, and a closed port is refused', async () => {
    const server = createServer({ allowHalfOpen: true }, (socket) => {
      let bytes = 0;
      socket.on('data', (chunk) => (bytes += chunk.length)).on('end', () => socket.end(`${bytes} bytes`));
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const args = ['-W', `localhost:${server.address().port}`, config.host];
    expect(`${(await start('ssh', args).done(Buffer.alloc(5_000_000))).stdout}`).toBe('5000000 bytes');
    await once(server.close(), 'close');
    expect((await start('ssh', args).done()).code).toBe(255);
  });

  test('a lost connection hangs up on its command', async () => {
    const child = ssh('trap "echo > hung-up; exit" HUP; echo ready; sleep 60 & wait');
    await once(child.stdout, 'data');
    child.kill('SIGKILL');
    await until(async () => (await ssh('test -e hung-up').done()).code === 0, 'the hang-up', 20_000);
  });

  test('the host key lasts, and a damaged one is replaced', async () => {
    const keyOf = async () => /Server host key: (.*)/.exec((await ssh('true', ['-v']).done()).stderr.toString())[1];
    const first = await keyOf();
    expect(await keyOf()).toBe(first);
    writeFileSync(join(root, 'home/.local/state/cooper/ssh-host-key'), 'damaged');
    expect(await keyOf()).not.toBe(first);
  });
});
