import { randomBytes } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, docker, RUNTIME, UID, until } from '../harness/lab.ts';
import { Terminal } from '../harness/terminal.ts';

describeLab(
  'a barrel',
  () => {
    let cooper;
    const out = async (script, options) => (await cooper.sh(script, options)).stdout;
    beforeAll(async () => {
      cooper = await new Cooper(
        { barrel_memory: '1g', barrel_pids: 300, barrel_shm_size: '200m', browser_support: false },
        { env: { HOST_ONLY: 'of-the-host' } },
      ).up();
      await cooper.sh('true');
    });
    afterAll(() => cooper?.close());

    describe('C6: -c does what bash -c does', () => {
      test('quotes, &&, a newline, operands and the exit code', async () => {
        const script = `echo "a 'b'" && echo '$HOME'\nprintf '%s|' "$0" "$1" >&2; exit 7`;
        const result = await cooper.run(['cli', 'shell', '-c', script, '--', 'zero', 'one two']);
        expect(result).toMatchObject({ code: 7, stdout: "a 'b'\n$HOME\n", stderr: 'zero|one two|' });
      });

      test('binary input comes back whole', async () => {
        const input = randomBytes(8 * 1024 * 1024);
        expect((await cooper.sh('cat', { input })).bytes.equals(input)).toBe(true);
      });

      test('its streams are pipes, which /dev/stdin and /dev/stderr reopen', async () => {
        const result = await cooper.sh('sleep 0.2; cat /dev/stdin > /dev/stderr; [ -p /dev/stdout ] && echo pipe', {
          input: 'in',
        });
        expect(result).toMatchObject({ stdout: 'pipe\n', stderr: 'in' });
      });

      test.each(['SIGINT', 'SIGTERM', 'SIGHUP'])('%s arrives, even behind input that nobody reads', async (signal) => {
        const child = cooper.start(
          ['cli', 'shell', '-c', `trap 'echo got; exit 3' ${signal}; echo set; while :; do sleep 0.1; done`],
          { input: 'open' },
        );
        child.stdin.write(Buffer.alloc(8 * 1024 * 1024));
        await until(() => child.output.includes('set'));
        child.kill(signal);
        expect(await child.done).toMatchObject({ code: 3, stdout: 'set\ngot\n' });
      });

      test('a signal that ends it gives the code that a shell would', async () => {
        expect((await cooper.sh('kill -KILL $$')).code).toBe(137);
      });

      test('a reader that leaves ends the writer', async () => {
        const child = cooper.start(['cli', 'shell', '-c', 'yes']);
        await until(() => child.output);
        child.stdout.destroy();
        expect((await child.done).code).toBe(141);
      });

      test('a background job does not hold it up, and lives on in the same barrel', async () => {
        await cooper.sh('sleep 600 & echo $! > /tmp/job');
        expect((await cooper.sh('kill $(cat /tmp/job)')).code).toBe(0);
      });

      test('a cli that is killed takes its command with it', async () => {
        const child = cooper.start(['cli', 'shell', '-c', 'echo $$; sleep 600']);
        const pid = await until(() => child.output.trim());
        child.kill('SIGKILL');
        await until(async () => (await cooper.sh(`test -d /proc/${pid}`)).code === 1);
        expect((await cooper.sh('test -d /proc/$$')).code).toBe(0);
      });
    });

    test('C7: a terminal has its size from the first frame, follows a resize, and has job control', async () => {
      const terminal = new Terminal(cooper, { columns: 101, rows: 29 });
      try {
        terminal.enter(
          `cooper cli shell -c 'stty size; trap "stty size; exit 4" WINCH; while :; do sleep 0.1; done'; echo "code $?"`,
        );
        await terminal.shows('29 101');
        terminal.resize(90, 25);
        expect(await terminal.shows('code 4')).toContain('25 90');
        terminal.enter('clear; cooper cli shell --shell; echo "left $?"');
        await terminal.shows('@barrel-');
        terminal.enter('echo sleep$((1+1)); sleep 600');
        await terminal.shows('sleep2');
        await until(() => (terminal.press('C-z'), terminal.screen().includes('Stopped')));
        terminal.enter('kill -9 %1; disown -a; exit 5');
        await terminal.shows('left 5');
      } finally {
        terminal.close();
      }
    });

    test("G14: a barrel cannot set the terminal's clipboard until the user allows it", async () => {
      const terminal = new Terminal(cooper);
      const copy = async (mark) => {
        terminal.enter(`cooper cli shell -c 'printf "\\033]52;c;${btoa(mark)}\\007"'; echo ${mark}$?`);
        await terminal.shows(`${mark}0`);
        return terminal.tmux('list-buffers');
      };
      try {
        terminal.tmux('set', '-g', 'set-clipboard', 'on');
        expect(await copy('first')).toBe('');
        await cooper.reconfigure({ clipboard_write: true });
        expect(await copy('second')).toContain('second');
      } finally {
        terminal.close();
      }
    });

    test("C8: it runs as the user, whose files are the user's", async () => {
      const result = await cooper.sh(
        'touch made; id -u; whoami; echo ~; ssh -G example.com >/dev/null && git config user.name',
      );
      expect(result.stdout).toBe(`${UID}\n${UID ? 'user' : 'root'}\n/home/user\nLab User\n`);
      expect(statSync(join(cooper.workspace, 'made')).uid).toBe(UID);
    });

    test("it has the caller's time zone, and a /tmp of its own", async () => {
      expect(await out('date +%z', { env: { TZ: 'Asia/Tokyo' } })).toBe('+0900\n');
      const name = `/tmp/${randomBytes(6).toString('hex')}`;
      expect(await out(`touch ${name} && echo made`)).toBe('made\n');
      expect(existsSync(name)).toBe(false);
      expect((await cooper.sh(`test -e ${name}`, { cwd: cooper.folder('another') })).code).toBe(1);
    });

    test("the barrel's environment arrives byte for byte at the next cli, and the host's does not", async () => {
      const value = ` a'b"c $HOME \`id\` \\n\n\t日本語=\x1b[31m\r `;
      await cooper.reconfigure({
        barrel_env_vars: [
          { name: 'ODD', value },
          { name: 'EMPTY', value: '' },
        ],
      });
      expect(await out('printf %s "$ODD|${EMPTY-unset}|${HOST_ONLY-unset}"')).toBe(`${value}||unset`);
    });

    test('`pkill node` does not end the barrel', async () => {
      expect(await out('node -e "setInterval(() => {}, 1000)" & sleep 0.5; pkill node; wait $!; echo $?')).toBe(
        '143\n',
      );
    });

    describe('G9', () => {
      test('no capabilities, no new privileges, seccomp and an init', async () => {
        const status = await out('cat /proc/self/status; echo "init $(cat /proc/1/comm)"');
        for (const set of ['CapPrm', 'CapEff', 'CapBnd']) expect(status).toMatch(new RegExp(`^${set}:\\s+0{16}$`, 'm'));
        expect(status).toMatch(/^NoNewPrivs:\s+1\nSeccomp:\s+2$/m);
        expect(status).toMatch(/init (docker-init|bwrap)/);
        expect(readFileSync('/proc/self/status', 'utf8')).not.toMatch(/^CapBnd:\s+0{16}$/m);
        expect((await cooper.sh('unshare --user true')).stderr).toContain('unshare failed');
      });

      test('limits on memory and processes', async () => {
        const grab = (megabytes) => cooper.sh(`node -e 'Buffer.alloc(${megabytes} * 2 ** 20, 1)'`);
        expect((await grab(100)).code).toBe(0);
        expect((await grab(1500)).code).not.toBe(0);
        const limit =
          RUNTIME === 'docker' ? 'cat /sys/fs/cgroup/pids/pids.max /sys/fs/cgroup/pids.max 2>/dev/null' : 'ulimit -Hu';
        expect(await out(limit)).toBe('300\n');
        expect((await cooper.json('status')).limits).toBe(RUNTIME === 'docker' ? 'cgroups' : 'rlimits');
      });

      test("no socket of the host's, no home folder, no config folder and no other workspace", async () => {
        const sockets = (await out('find / -type s -not -path "/proc/*" 2>/dev/null')).trim().split('\n');
        expect(sockets).toContain('/run/cooper/ssh-agent');
        expect(sockets.filter((path) => !/^\/(run\/cooper|opt\/cooper-doors|tmp\/.X11-unix)\//.test(path))).toEqual([]);
        const seen = [cooper.workspace, cooper.home, cooper.configFolder, cooper.folder('another'), '/root/.npmrc'];
        expect(await out(`ls -d ${seen.join(' ')}`)).toBe(`${cooper.workspace}\n`);
      });

      test('the CA key is in no barrel, image, argument list or environment', async () => {
        const pem = readFileSync(join(cooper.configFolder, 'ca/authority.pem'), 'utf8');
        const [certificate, key] = ['CERTIFICATE', 'PRIVATE KEY'].map(
          (kind) => pem.split(`BEGIN ${kind}-----\n`)[1].split('\n')[1],
        );
        const search = (input) =>
          out('grep -rlaFf - /opt /etc /home /tmp /run /proc/[0-9]*/{environ,cmdline} 2>/dev/null', { input });
        expect(await search(certificate)).toContain('/opt/cooper/ca.pem');
        expect(await search(key)).toBe('');
        const read = (file) => {
          try {
            return readFileSync(file, 'latin1');
          } catch {
            return '';
          }
        };
        const everyProcess = readdirSync('/proc').map(
          (pid) => read(`/proc/${pid}/cmdline`) + read(`/proc/${pid}/environ`),
        );
        expect(everyProcess.join()).toContain('cooper-proxy');
        expect(everyProcess.join()).not.toContain(key);
        if (RUNTIME !== 'docker') return;
        const [proxy] = cooper.containers('proxy');
        expect(docker('inspect', ...cooper.containers())).not.toContain(key);
        expect(docker('exec', proxy, 'ls', '/opt/cooper')).toBe('proxy.cjs');
        expect(docker('exec', proxy, 'sh', '-c', 'grep -cF -- "$0" /opt/cooper/proxy.cjs || true', key)).toBe('0');
      });
    });

    if (RUNTIME === 'docker') {
      test('barrel_shm_size is the size of /dev/shm', async () => {
        expect(await out('df -m --output=size /dev/shm')).toMatch(/\b200\n/);
      });
    } else {
      test("the system is read-only, /etc has no keys, and the user's toolchains are there", async () => {
        const bin = join(cooper.home, '.nvm/versions/node/v1/bin');
        cooper.write(join(bin, 'own-tool'), '#!/bin/sh\necho own tool\n', 0o755);
        cooper.write(join(cooper.home, '.ssh/id_test'), 'private');
        await cooper.run(['down']);
        await cooper.up({ env: { PATH: `${bin}:${cooper.env.PATH}` } });
        const result = await cooper.sh(`own-tool; touch /usr/x ${bin}/x; ls /etc/shadow ${cooper.home}/.ssh; ls /run`);
        expect(result.stdout).toBe('own tool\ncooper\n');
        expect(result.stderr.match(/Read-only/g)).toHaveLength(2);
        expect(result.stderr.match(/No such file/g)).toHaveLength(2);
      });

      test('what needs an image says so', async () => {
        cooper.write(join(cooper.configFolder, 'cli/mine/Dockerfile'), 'FROM cooper-base\n');
        expect(await cooper.sh('true', { tool: 'mine' })).toMatchObject({
          code: 125,
          stderr: expect.stringContaining('no images'),
        });
      });
    }

    describe('detaching', () => {
      const sessions = async () => (await cooper.json('status')).barrels.flatMap((barrel) => barrel.sessions);

      test('C22: a detached command goes on, and its screen comes back in one terminal after another', async () => {
        const script =
          'echo drawn-before; while read -r line; do echo "heard $line"; [ "$line" = end ] && exit 6; done';
        expect(await cooper.run(['cli', 'shell', '--detach', '-c', script])).toMatchObject({ code: 0, stdout: '' });
        const [first, second] = [new Terminal(cooper), new Terminal(cooper)];
        try {
          first.enter('cooper attach');
          await first.shows('drawn-before');
          first.enter('one');
          await first.shows('heard one');
          expect(await sessions()).toMatchObject([{ attached: expect.stringMatching(/^pts\//) }]);
          first.close();
          await until(async () => (await sessions())[0].attached === null);

          second.enter('cooper attach; echo "code $?"');
          await second.shows('heard one');
          second.press('C-]');
          await second.shows(/Detached[^]*code 0/);
          second.enter('clear; cooper attach; echo "code $?"');
          await second.shows('heard one');
          second.enter('end');
          await second.shows('code 6');
          expect(await sessions()).toEqual([]);
        } finally {
          first.close();
          second.close();
        }
      });

      test('one that has finished is listed, and gives its last screen and its exit code', async () => {
        await cooper.run(['cli', 'shell', '-d', '-c', 'echo all done; exit 9']);
        await until(async () => (await sessions())[0]?.exit_code === 9);
        expect(await cooper.run(['attach'])).toMatchObject({ code: 9, stdout: 'all done\n' });
        expect(await cooper.run(['attach'])).toMatchObject({
          code: 125,
          stderr: expect.stringContaining('Nothing is detached'),
        });
      });
    });

    test('a snapshot keeps a home, restores it after changes and after a reset, and follows no link (G19)', async () => {
      const outside = cooper.write(join(cooper.home, 'precious/file'), 'kept');
      const state = 'cd; cat .local/bin/tool; readlink link; ls -d later 2>/dev/null; cat .npm/shared';
      await cooper.sh(
        `cd; mkdir -p .local/bin ro; echo one > .local/bin/tool; touch ro/f; chmod 500 ro; ln -s ${cooper.home}/precious link; echo old > .npm/shared`,
      );
      expect((await cooper.run(['snapshot', 'save', 'first'])).stdout).toBe('Saved first.\n');
      await cooper.sh('cd; echo two > .local/bin/tool; mkdir -p later/deep; chmod 500 later; echo new > .npm/shared');
      expect((await cooper.run(['snapshot', 'restore', 'first'])).stderr).toBe('');
      expect(await out(state)).toBe(`one\n${cooper.home}/precious\nnew\n`);

      expect((await cooper.run(['reset'])).stdout).toContain('barrel-project-shell');
      expect(await out(state)).toBe('new\n');
      expect((await cooper.run(['snapshot', 'list'])).stdout).toMatch(/first +shell/);
      await cooper.run(['snapshot', 'restore']);
      expect(await out(state)).toBe(`one\n${cooper.home}/precious\nnew\n`);
      expect(readFileSync(outside, 'utf8')).toBe('kept');
      expect(await cooper.run(['snapshot', 'restore', 'nope'])).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('no snapshot named nope'),
      });
    });
  },
  { needs: ['tmux'] },
);
