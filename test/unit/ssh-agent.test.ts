import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, existsSync, rmSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { printable } from '../../src/text/printable.ts';
import {
  describeKey,
  describePurpose,
  fingerprintOf,
  parseAgentRequest,
} from '../../src/supervisor/host/ssh-agent-messages.ts';
import { serveSshAgent } from '../../src/supervisor/host/ssh-agent.ts';
import { hasCommand, scratchFolder, until } from '../harness/lab.ts';
import { makeKey, startSshAgent } from '../lab/sshd.ts';

const number = (value) => Buffer.from(value.toString(16).padStart(8, '0'), 'hex');
const blob = (value) => Buffer.concat([number(Buffer.from(value).length), Buffer.from(value)]);
const pack = (...parts) =>
  Buffer.concat(parts.map((part) => (typeof part === 'number' ? Buffer.of(part) : blob(part))));
const signRequest = (key, data) => Buffer.concat([pack(13, key, data), number(0)]);
const login = (session, user, hostKey) =>
  pack(session, 50, user, 'ssh-connection', 'publickey-hostbound-v00@openssh.com', 1, 'ssh-ed25519', 'key', hostKey);

describe('the messages of an ssh-agent', () => {
  test('a server is named only for the session that it signed', () => {
    const binding = { hostKey: Buffer.from('host'), session: Buffer.from('one'), forwarding: false };
    expect(describePurpose(login('one', 'git', 'host'), binding)).toContain(`${fingerprintOf(binding.hostKey)} as git`);
    for (const [data, bound] of [
      [login('two', 'git', 'host'), binding],
      [login('one', 'git', 'other'), binding],
      [login('one', 'git', 'host'), { ...binding, forwarding: true }],
      [login('one', 'git', 'host'), undefined],
    ])
      expect(describePurpose(data, bound)).toBe('log in to an unverified server as git');
  });

  test('fuzz: nothing throws, only the known types pass, and descriptions are printable', () => {
    const samples = [
      pack(11),
      signRequest('key', 'data'),
      pack(27, 'session-bind@openssh.com', 'host', 'session', 'signature', 0),
      login('one', '\x1b[2J\u202e', 'host'),
      Buffer.concat([Buffer.from('SSHSIG'), pack('\n', '', 'sha512', 'hash')]),
      Buffer.concat([pack(12), number(1), pack('key', '\x1b]0;')]),
    ];
    const edits = fc.array(fc.tuple(fc.nat(200), fc.nat(3), fc.uint8Array({ maxLength: 3 })), { maxLength: 3 });
    const mutated = fc
      .tuple(fc.constantFrom(...samples), edits)
      .map(([sample, all]) =>
        all.reduce((bytes, [at, cut, put]) => bytes.toSpliced(at % 90, cut, ...put), [...sample]),
      );
    const kinds = new Set();
    const property = fc.property(fc.oneof(mutated, fc.uint8Array()), (bytes) => {
      const message = Buffer.from(bytes);
      const request = parseAgentRequest(message);
      kinds.add(request.kind);
      if (request.kind !== 'other') expect(message[0]).toBe({ list: 11, sign: 13, bind: 27 }[request.kind]);
      if (request.kind === 'sign') expect(message.subarray(0, -4)).toEqual(pack(13, request.key, request.data));
      if (request.kind === 'bind') expect(message.subarray(1, 29)).toEqual(blob('session-bind@openssh.com'));
      const shown = `${describePurpose(message)} ${describeKey(Buffer.from('key'), message)}`;
      expect(printable(shown)).toBe(shown);
    });
    fc.assert(property, { seed: 5, numRuns: 10_000 });
    expect(kinds.size).toBe(4);
  });
});

const usable = hasCommand('ssh-agent');

describe.runIf(usable)(`the filter, before a real ssh-agent${usable ? '' : ' (skipped: no ssh-agent)'}`, () => {
  let root, key, agent, server, asked, approve, socket;
  const filter = () => join(root, 'filter');
  const run = (program, args, through = filter()) =>
    new Promise((resolve) => {
      const options = { cwd: root, env: { PATH: process.env.PATH, SSH_AUTH_SOCK: through } };
      execFile(program, args, options, (error, stdout) => resolve({ ok: !error, stdout }));
    });
  const keyBlob = () => Buffer.from(key.publicKey.split(' ')[1], 'base64');

  beforeAll(async () => {
    root = scratchFolder('filter');
    key = makeKey(join(root, 'key'), 'me@laptop');
    copyFileSync(`${key.file}.pub`, join(root, 'only.pub'));
    agent = await startSshAgent([key]);
    server = createServer({ allowHalfOpen: true }, (channel) =>
      serveSshAgent(channel, { socket, approve: (what, gone) => (asked.push(what), approve(gone)) }),
    );
    await once(server.listen(filter()), 'listening');
  });
  beforeEach(() => void ([asked, socket] = [[], agent.socket]));
  afterAll(async () => {
    server.close();
    await agent.close();
    rmSync(root, { recursive: true, force: true });
  });

  test('keys are listed unasked, and each signature needs approval', async () => {
    expect((await run('ssh-add', ['-l'])).stdout).toContain(key.fingerprint);
    writeFileSync(join(root, 'commit'), 'text');
    for (const answer of [false, true]) {
      approve = async () => answer;
      await run('ssh-keygen', ['-Y', 'sign', '-n', 'git', '-f', 'only.pub', 'commit']);
      expect(existsSync(join(root, 'commit.sig'))).toBe(answer);
    }
    const described = { key: `${key.fingerprint} me@laptop`, purpose: 'sign a git commit or tag' };
    expect(asked).toEqual([described, described]);
  });

  test('keys cannot be added or removed', async () => {
    const other = makeKey(join(root, 'other'));
    for (const args of [[other.file], ['-d', 'only.pub'], ['-D']]) expect((await run('ssh-add', args)).ok).toBe(false);
    expect((await run('ssh-add', ['-L'], agent.socket)).stdout.trim()).toBe(key.publicKey);
    expect((await run('ssh-add', [other.file], agent.socket)).ok).toBe(true);
  });

  test('a forged binding names no server, and a barrel that leaves withdraws its question', async () => {
    let left = false;
    approve = (gone) => gone.then(() => ((left = true), false));
    const client = connect(filter()).resume();
    const bind = pack(27, 'session-bind@openssh.com', keyBlob(), 'one', 'forged', 0);
    client.write(pack(bind, signRequest('unknown key', 'x'), signRequest(keyBlob(), login('one', 'git', keyBlob()))));
    await until(() => asked.length);
    expect([asked.map(({ purpose }) => purpose), left]).toEqual([['log in to an unverified server as git'], false]);
    client.destroy();
    await until(() => left);
  });

  test('an oversized message ends the connection, and a dead agent is a failure', async () => {
    const client = connect(filter()).resume();
    client.write(number(2 ** 31));
    await once(client, 'close');
    socket = join(root, 'nothing');
    expect((await run('ssh-add', ['-l'])).ok).toBe(false);
  });
});
