import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { stringify } from 'yaml';
import { locateInstallation } from '../../src/config/installation.ts';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, docker, ORIGIN, RUNTIME, until } from '../harness/lab.ts';
import { accepts, freePort, listen } from '../harness/ports.ts';
import { FULL_SUITE } from '../harness/suite.js';
import { Terminal } from '../harness/terminal.ts';
import { postgresService } from '../lab/postgres.ts';

const BUILDS = { timeout: 400_000 };

describeLab(
  'the project file',
  () => {
    let cooper;

    /** A new workspace with these files. An object is written as YAML. */
    function project(name, files) {
      const cwd = cooper.folder(name);
      const write = (file, content) =>
        cooper.write(join(cwd, file), typeof content === 'string' ? content : stringify(content));
      for (const [file, content] of Object.entries(files)) write(file, content);
      const run = (...args) => cooper.run(args, { cwd });
      const trust = async () => {
        const result = await run('trust', '--yes');
        expect(result).toMatchObject({ code: 0 });
        return result.stdout;
      };
      return { cwd, write, run, trust, sh: (script, options) => cooper.sh(script, { cwd, ...options }) };
    }

    beforeAll(async () => void (cooper = await new Cooper({ browser_support: false }).up()));
    afterAll(() => cooper?.close());

    test('with no terminal an untrusted file is ignored with a warning, its build included', async () => {
      const app = project('untrusted', {
        'cooper.yaml': { env: { A: '1' }, steps: ['RUN false'], on_create: 'touch ran' },
      });
      const warned = { code: 0, stdout: 'A=\n', stderr: expect.stringMatching(/not trusted.*cooper trust/) };
      expect(await app.sh('echo A=$A')).toMatchObject(warned);
      expect(await app.run('trust')).toMatchObject({ code: 1, stdout: expect.stringContaining('RUN false') });
      expect(await app.sh('echo A=$A')).toMatchObject(warned);
      app.write('cooper.yaml', 'env: {A: 1}\nprots: [80]');
      expect(await app.sh('echo A=$A')).toMatchObject(warned);
      expect((await app.run('trust', '--yes')).stderr).toMatch(/line 2: prots: .*Did you mean "ports"/);
      expect(existsSync(join(app.cwd, 'ran'))).toBe(false);
    });

    test('the prompt in cli shows the file, and later its diff, and records what it showed', async () => {
      const app = project('prompt', { 'cooper.yaml': 'env: {A: one}' });
      const terminal = new Terminal(cooper, { cwd: app.cwd });
      const ask = () => (terminal.enter(`clear; cooper cli shell -c 'echo "got [$A]"'`), terminal.shows('[y/N]'));
      const answer = (text, outcome) => (terminal.enter(text), terminal.shows(outcome));
      try {
        expect(await ask()).toContain('A=one');
        await answer('', 'got []');
        terminal.enter('clear');
        await until(() => !terminal.screen().includes('[y/N]'));
        await ask();
        await answer('y', 'got [one]');

        app.write('cooper.yaml', 'env: {A: two}');
        terminal.enter('clear; cooper trust');
        expect(await terminal.shows(/has changed[^]*\[y\/N\]/)).toMatch(/-env: {A: one}\s+\+env: {A: two}/);
        app.write('cooper.yaml', 'env: {A: swapped}');
        await answer('y', 'Trusted.');
        expect((await app.sh('echo "[$A]"')).stdout).toBe('[]\n');

        app.write('cooper.yaml', 'hide: .env, keys.json');
        expect(await ask()).toContain('is read as one name');
        expect(await answer('', 'Nothing was started')).not.toContain('got []');
      } finally {
        terminal.close();
      }
    });

    test('mounts are read-only unless they say otherwise, and on_create runs once', async () => {
      const data = project('data', { 'in/a': 'mounted', 'out/.keep': '' }).cwd;
      const mounts = [`${data}/in:/mnt/in`, `${data}/out:~/out:rw`];
      const on_create = ['echo "$GREETING" >> ~/out/created', 'echo noise'];
      const app = project('mounts', { 'cooper.yaml': { mounts, on_create, env: { GREETING: 'a "b" $c' } } });
      expect(await app.trust()).toContain(`WRITABLE ${data}/out at /home/user/out`);
      const result = await app.sh('cat /mnt/in/a; touch /mnt/in/b');
      expect(result).toMatchObject({ stdout: 'mounted', stderr: expect.stringContaining('Read-only') });
      await app.sh('true');
      expect(readFileSync(`${data}/out/created`, 'utf8')).toBe('a "b" $c\n');
    });

    test('hidden files cannot be read: not by renaming, not after a save, not by dropping the file', async () => {
      const files = { '.env': 'SECRET', 'config/db.json': 'SECRET', 'keys/a': 'SECRET', 'config/open': 'PUBLIC' };
      const app = project('hide', { ...files, 'cooper.yaml': { hide: ['.env', 'config/*.json', 'keys/'] } });
      const readable = async () => (await app.sh('grep -rhso "SECRET\\|PUBLIC" . | sort | xargs')).stdout.trim();
      await app.trust();
      expect(await readable()).toBe('PUBLIC');
      await app.sh('mv config moved; mv .env env; mv keys k; ln .env hard; echo lost > .env');
      expect(readFileSync(join(app.cwd, '.env'), 'utf8')).toBe('SECRET');
      app.write('.env', 'SECRET');
      app.write('cooper.yaml', '');
      expect(await readable()).toBe('PUBLIC');
      await app.run('reset');
      expect(await readable()).toBe('PUBLIC');
      await app.trust();
      expect(await readable()).toBe('PUBLIC SECRET SECRET SECRET');
    });

    test("rules hold for this workspace alone, and do not override the user's", async () => {
      const answer = (socket) =>
        socket.once('data', () => socket.end('HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n'));
      const { port, stop } = await listen(answer, { host: ORIGIN });
      onTestFinished(stop);
      await cooper.reconfigure({ rules: [{ action: 'deny', host: 'no.example.com', port }], monitor_timeout_secs: 1 });
      const app = project('rules', { 'cooper.yaml': { rules: [{ action: 'allow', host: '.example.com', port }] } });
      await app.trust();
      const get = (host) => `curl -so /dev/null -w '%{http_code} ' http://${host}.example.com:${port}`;
      expect((await app.sh(`${get('docs')}; ${get('no')}`)).stdout).toBe('204 403 ');
      expect((await cooper.sh(get('docs'))).stdout).toBe('403 ');
    });

    test('a file from `cooper init` is trusted as it is, and a port in it opens on the host', async () => {
      const app = project('init', { 'manage.py': '', '.env': 'SECRET' });
      expect(await app.run('init')).toMatchObject({ code: 0 });
      expect(await app.run('init')).toMatchObject({ code: 1, stderr: expect.stringContaining('already') });
      const port = await freePort();
      app.write('cooper.yaml', readFileSync(join(app.cwd, 'cooper.yaml'), 'utf8').replace('8000', `8000:${port}`));
      expect(await app.trust()).toContain('- .env');
      const serve = `node -e 'http.createServer((_, out) => out.end("dev")).listen(8000, () => console.log("up"))'`;
      const server = cooper.start(['cli', 'shell', '-c', serve], { cwd: app.cwd });
      await until(
        () => /^up$/m.test(server.output),
        () => server.output,
      );
      expect(await (await fetch(`http://localhost:${port}`)).text()).toBe('dev');
      server.kill();
    });

    test('devcontainer.json supplies variables and a command, and nothing that reaches the host', async () => {
      const marker = join(cooper.home, 'on-the-host');
      const settings = {
        containerEnv: { A: '1' },
        postCreateCommand: ['touch', 'post created'],
        initializeCommand: `touch ${marker}`,
        privileged: true,
      };
      const app = project('container', {
        '.devcontainer/devcontainer.json': `// A comment\n${JSON.stringify(settings)}`,
      });
      expect(await app.trust()).toMatch(/without these:\s+- privileged.*\s+- initializeCommand/);
      const { stdout } = await app.sh('echo $A; ls; grep CapEff /proc/self/status');
      expect([stdout, existsSync(marker)]).toEqual([expect.stringMatching(/^1\npost created\nCapEff:\s+0+\n$/), false]);
    });

    if (RUNTIME !== 'docker') {
      test('what needs an image is refused, with the reason', async () => {
        const app = project('image', { 'cooper.yaml': { packages: ['jq'], services: { db: 'postgres:16' } } });
        await app.trust();
        expect(await app.sh('true')).toMatchObject({
          code: 125,
          stderr: expect.stringMatching(/packages and services/),
        });
      });
      return;
    }

    test('packages, steps and a PostgreSQL that only this barrel sees, whose data lasts', BUILDS, async () => {
      const app = project('database', {
        'cooper.yaml': {
          packages: ['postgresql-client'],
          steps: ['RUN echo built > /etc/built'],
          services: { db: postgresService() },
          env: { DB: 'postgres://postgres:lab@db' },
          on_create: [`psql $DB -c 'create table notes as select 42'`],
        },
      });
      await app.trust();
      const read = `cat /etc/built; psql $DB -Atc 'table notes'`;
      expect(await app.sh(read)).toMatchObject({ code: 0, stdout: 'built\n42\n' });

      const address = (await app.sh('getent hosts db')).stdout.split(' ')[0];
      const reaches = (host, port) => `timeout 2 bash -c "< /dev/tcp/${host}/${port}"`;
      expect((await app.sh(reaches(address, 5432))).code).toBe(0);
      expect((await cooper.sh(reaches(address, 5432))).code).not.toBe(0);

      const { id } = locateInstallation(cooper.configFolder);
      const service = docker('ps', '-q', '-f', `label=cooper.installation=${id}`, '-f', 'label=cooper.role=service');
      const fromService = (host, port) => docker('exec', service, 'bash', '-c', `${reaches(host, port)} 2>&-; echo $?`);
      const outside = await listen((socket) => socket.end(), { host: ORIGIN });
      const results = [
        fromService(address, 5432),
        fromService(ORIGIN, outside.port),
        await accepts(outside.port, ORIGIN),
      ];
      await outside.stop();
      expect(results).toEqual(['0', expect.not.stringMatching(/^0$/), true]);

      await cooper.run(['down']);
      await cooper.up();
      expect(await app.sh(read)).toMatchObject({ code: 0, stdout: 'built\n42\n' });
    });

    if (!FULL_SUITE) return;

    test(
      "devcontainer.json's Dockerfile is the barrel's base, and a change to what it copies needs trust",
      BUILDS,
      async () => {
        // An image that has a barrel's packages already spares the test their download.
        await cooper.sh('true');
        const base = `cooper-base:${locateInstallation(cooper.configFolder).id}`;
        const app = project('dockerfile', {
          '.devcontainer/devcontainer.json': JSON.stringify({
            build: { dockerfile: 'Dockerfile', args: { WHO: 'us' } },
          }),
          '.devcontainer/Dockerfile': `FROM ${base}\nARG WHO\nCOPY setup.sh /\nRUN /setup.sh $WHO\n`,
          '.devcontainer/setup.sh': '#!/bin/sh\necho "made by $1" > /etc/made\n',
        });
        expect(await app.trust()).toContain('made by $1');
        expect(await app.sh('cat /etc/made')).toMatchObject({ code: 0, stdout: 'made by us\n' });
        app.write('.devcontainer/setup.sh', '#!/bin/sh\n');
        expect(await app.sh('cat /etc/made')).toMatchObject({
          code: 1,
          stderr: expect.stringContaining('not trusted'),
        });
      },
    );
  },
  { needs: ['tmux'] },
);
