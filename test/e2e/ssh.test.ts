import { execFile, execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, UID, until } from '../harness/lab.ts';
import { freePort } from '../harness/ports.ts';
import { quote, Terminal } from '../harness/terminal.ts';
import { startSshAgent, startSshd } from '../lab/sshd.ts';

describeLab(
  'SSH',
  () => {
    let cooper, sshd, agent;

    beforeAll(async () => {
      sshd = await startSshd({ port: await freePort() });
      agent = await startSshAgent([sshd.key], UID);
      cooper = new Cooper({ monitor_timeout_secs: 60 }, { env: { SSH_AUTH_SOCK: agent.socket } });
      cooper.workspace = cooper.folder("it's 100% 日本");
      await cooper.up();
    });
    afterAll(() => Promise.all([cooper?.close(), sshd?.close(), agent?.close()]));

    describe('C20: git over SSH', () => {
      let remote;
      const git = (...args) => execFileSync('git', ['-C', sshd.folder, ...args], { env: cooper.env, encoding: 'utf8' });
      const logins = () => sshd.log.split('Accepted publickey').length - 1;

      async function deciding(decision, script) {
        const command = cooper.start(['cli', 'shell', '-c', script]);
        const request = await Promise.race([cooper.held('ssh-agent'), command.done]);
        expect(request).toMatchObject({ method: 'SIGN' });
        await cooper.run([decision, request.id]);
        return { request, ...(await command.done) };
      }

      beforeAll(async () => {
        git('init', '-q', '--bare', '-b', 'main', 'app.git');
        remote = `root@git.example.com:${sshd.folder}/app.git`;
        await cooper.sh(`mkdir -p ~/.ssh; echo 'Port ${sshd.port}' > ~/.ssh/config; chmod 600 ~/.ssh/config`);
      });

      test('a rule opens the way, but the agent is not there until the user turns it on', async () => {
        await cooper.reconfigure({
          rules: [{ action: 'allow', host: 'git.example.com', port: sshd.port, inspect: false }],
        });
        const { stderr } = await cooper.sh(`SSH_AUTH_SOCK=/run/cooper/ssh-agent git clone ${remote}`);
        expect(stderr).toContain('Permission denied (publickey)');
        await cooper.reconfigure({ ssh_agent: true });
        expect((await cooper.sh('ssh-add -l')).stdout).toContain(sshd.key.fingerprint);
      });

      test('a signature that is denied logs nobody in', async () => {
        const { code, request } = await deciding('deny', `git clone ${remote}`);
        expect([code, logins()]).toEqual([128, 0]);
        expect(JSON.stringify(request.headers)).toContain(sshd.key.fingerprint);
        expect(JSON.stringify(request.headers)).toContain(`${sshd.hostKey.fingerprint} as root`);
      });

      test('clone and push each take one approval, and the key stays on the host', async () => {
        expect(await deciding('approve', `git clone ${remote} /tmp/app`)).toMatchObject({ code: 0 });
        const push = 'cd /tmp/app && git commit --allow-empty -m "From the barrel" && git push origin HEAD:main';
        expect(await deciding('approve', push)).toMatchObject({ code: 0 });
        expect([git('--git-dir=app.git', 'log', '--format=%s'), logins()]).toEqual(['From the barrel\n', 2]);
        const probe = await cooper.sh(`ls ${sshd.key.file} ${agent.socket}; ssh-add -D`);
        expect([probe.stdout, probe.code]).toEqual(['', 1]);
        expect((await cooper.sh('ssh-add -l')).stdout).toContain(sshd.key.fingerprint);
      });

      test('a host with no rule is held, and the server hears nothing of it', async () => {
        const clone = cooper.sh(`git clone ${remote.replace('git.example', 'other.example')}`);
        const heard = sshd.log;
        await cooper.run(['deny', (await cooper.held('other.example.com')).id]);
        expect([(await clone).code, sshd.log]).toEqual([128, heard]);
      });
    });

    describe('into a barrel', () => {
      let file, host;
      /** From another folder and with no COOPER_HOME, as an editor would. */
      const run = (program, ...args) =>
        new Promise((resolve) => {
          const options = { cwd: cooper.root, env: { ...cooper.env, COOPER_HOME: undefined, SHELL: '/bin/sh' } };
          execFile(program, ['-F', file, ...args], options, (error, stdout, stderr) =>
            resolve({ code: error?.code ?? 0, stdout, stderr }),
          );
        });

      beforeAll(async () => {
        const { stdout } = await cooper.run(['ssh-config', 'shell']);
        // ssh refuses a uid that has no account, so only Cooper runs as the user under test.
        const asUser = cooper.command.slice(0, -2).join(' ');
        file = cooper.write(join(cooper.root, 'ssh_config'), stdout.replace('ProxyCommand', `$& ${asUser}`));
        host = /^Host (.*)/.exec(stdout)[1];
      });

      test("ssh runs a command in this folder's barrel, with its environment", async () => {
        const { stdout: name } = await cooper.sh('echo $COOPER_BARREL; echo mark > /tmp/mark');
        const result = await run('ssh', host, 'echo $COOPER_BARREL; pwd; cat /tmp/mark; echo err >&2; exit 7');
        expect(result).toEqual({ code: 7, stdout: `${name}${cooper.workspace}\nmark\n`, stderr: 'err\n' });
      });

      test('scp copies in and out', async () => {
        const content = randomBytes(3_000_000);
        cooper.write(join(cooper.root, 'sent'), content);
        expect(await run('scp', 'sent', `${host}:/home/user/copy`)).toMatchObject({ code: 0 });
        expect((await cooper.sh('cat ~/copy')).bytes.equals(content)).toBe(true);
        const back = join(cooper.folder('received'), 'back');
        await run('scp', `${host}:/home/user/copy`, back);
        expect(existsSync(back) && readFileSync(back).equals(content)).toBe(true);
      });

      test("a shell follows the terminal's size, and a forward reaches the barrel's localhost", async () => {
        const port = await freePort();
        const terminal = new Terminal(cooper, { columns: 100, rows: 30 });
        try {
          terminal.enter(`ssh -F ${quote(file)} -L ${port}:localhost:4343 ${host}; echo "left with $?"`);
          terminal.enter('echo "in $COOPER_BARREL $(stty size)"');
          await terminal.shows(/in barrel\S* 30 100/);
          terminal.resize(90, 20);
          await until(() => (terminal.enter('stty size'), terminal.screen().includes('20 90')));
          expect(
            await (await fetch(`http://127.0.0.1:${port}/health`, { headers: { connection: 'close' } })).json(),
          ).toEqual({ status: 'ok' });
          terminal.enter('exit 5');
          await terminal.shows('left with 5');
        } finally {
          terminal.close();
        }
      });
    });
  },
  { needs: ['ssh', 'scp', 'ssh-agent', '/usr/sbin/sshd', 'tmux'] },
);
