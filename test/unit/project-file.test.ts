import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname, join, relative } from 'node:path';
import fc from 'fast-check';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { locateInstallation } from '../../src/config/installation.ts';
import { readConsent, recordConsent } from '../../src/config/project/consent.ts';
import { hiddenPaths, loadProject } from '../../src/config/project/project.ts';
import { findProjectFile, readProject, readProjectText } from '../../src/config/project/read.ts';
import { documentsOf, showChanges, showDocuments } from '../../src/config/project/review.ts';
import { projectTemplate } from '../../src/config/project/template.ts';
import { UserError } from '../../src/errors.ts';
import { scratchFolder } from '../harness/lab.ts';

let root, home, workspace, installation;

beforeEach(() => {
  root = scratchFolder('project');
  [home, workspace] = [join(root, 'home'), join(root, 'work/app')];
  installation = locateInstallation(join(root, 'etc/cooper'));
  for (const folder of [home, workspace, installation.home]) mkdirSync(folder, { recursive: true });
  vi.stubEnv('HOME', home);
});
afterEach(() => {
  vi.unstubAllEnvs();
  rmSync(root, { recursive: true });
});

function write(files, folder = workspace) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
}

function read() {
  const file = findProjectFile(workspace);
  return readProject(installation, workspace, file, readProjectText(workspace, file));
}

const yaml = (text) => (write({ 'cooper.yaml': text }), read().project);
const devcontainer = (value) => (write({ '.devcontainer/devcontainer.json': JSON.stringify(value, null, 1) }), read());
const trust = () => recordConsent(installation, workspace, read(), documentsOf(read()));
const load = () => loadProject(installation, workspace);
const changes = () => showChanges(readConsent(installation, workspace), read(), documentsOf(read()));

describe('cooper.yaml', () => {
  test('every key is read, and values stay as they were typed', () => {
    write({ 'data/a': '' }, home);
    expect(
      yaml(`
packages: [jq, "curl  libpq-dev", jq]
steps: |
  # a comment
  run echo a \\
    && echo b
  ENV A=1
services:
  db: { image: "postgres:16", env: [POSTGRES_PASSWORD=a=b], ready: pg_isready }
  cache: redis
env: { VERSION: 1.10, ZIP: 007, COUNTRY: no, EMPTY: }
ports: [3000, "22:2222", { port: 80, host_port: 8080 }]
mounts: ["~/data", "~/data:/mnt/data/:rw"]
hide: .env
rules:
  - { action: Allow, host: "https://Example.com/", port: 22, inspect: false }
on_create:
`),
    ).toMatchObject({
      image: { packages: ['jq', 'curl', 'libpq-dev'], steps: ['RUN echo a   && echo b', 'ENV A=1'] },
      services: {
        db: { image: 'postgres:16', env: { POSTGRES_PASSWORD: 'a=b' }, ready: 'pg_isready' },
        cache: { image: 'redis', env: {} },
      },
      env: { VERSION: '1.10', ZIP: '007', COUNTRY: 'no', EMPTY: '' },
      ports: [
        { port: 3000, hostPort: 3000 },
        { port: 22, hostPort: 2222 },
        { port: 80, hostPort: 8080 },
      ],
      mounts: [
        { source: join(home, 'data'), target: '/home/user/data', writable: false },
        { source: join(home, 'data'), target: '/mnt/data', writable: true },
      ],
      hide: ['.env'],
      rules: [{ action: 'allow', host: 'example.com', port: [22], inspect: false }],
      onCreate: [],
      taskFiles: [],
    });
  });

  test('anchors and merges work, and so does UTF-16 with CRLF', () => {
    const text = '\ufeffenv: &e\r\n  A: é\r\nservices:\r\n  db:\r\n    image: x\r\n    env: { <<: *e, B: 2 }\r\n';
    expect(yaml(Buffer.from(text, 'utf16le')).services.db.env).toEqual({ A: 'é', B: '2' });
  });

  const bomb = [...'bcdefgh'].map((name, at) => `${name}: &${name} [${Array(9).fill(`*${'abcdefg'[at]}`)}]`);
  test.each([
    ['env: {}\npakages: [jq]', /line 2: pakages: is not a known key. Did you mean "packages"/],
    ['packages:\n  - jq\n  - "x; rm -rf /"', /line 3: packages\[1\]: must name a Debian package/],
    ['packages: [--allow-unauthenticated]', /must name a Debian package/],
    ['steps:\n  - "RUN a\\nFROM other"', /line 2: steps\[0\]: starts with FROM/],
    ['steps: [apt-get update]', /must start with one of RUN/],
    ['env:\n  A: 1\n  HTTPS_PROXY: x', /line 3: env.HTTPS_PROXY: HTTPS_PROXY is set by Cooper/],
    ['services:\n  api.example.com: redis', /line 2: services.*short name/],
    ['services:\n  db:\n    image: x\n    privileged: true', /line 4: services.db.privileged: is not a known key/],
    ['ports:\n  - 70000', /line 2: ports\[0\].port: must be a whole number/],
    ['ports: ["0.0.0.0:80:80"]', /PORT or PORT:HOST_PORT/],
    ['ports: [80, "81:80"]', /repeats a port/],
    ['rules:\n  - action: allow\n    host: a.com\n    method: GET', /line 4: .*Did you mean "methods"/],
    ['rules: [{action: allow, host: a.com, workspace: /other}]', /is always this folder/],
    ['hide: [../x]', /inside the workspace/],
    ['hide:\n  - *.pem', /line 2: .*in quotes/],
    ['hide: [a]\nhide: [b]', /line 2: .*appears twice/],
    ['env:\n\tA: 1', /line 2: a tab/],
    ['hide: [“.env”]', /line 1: the quotes are curly/],
    ['env:\n  A:\u00a01\n  B: 2', /line 2: a no-break space/],
    ['- a', /must be lines of/],
    [`a: &a [x]\n${bomb.join('\n')}`, /aliases expand too far/],
    ['env: &a {A: *a}', /env.A: must be text/],
    ['['.repeat(50_000), /cooper.yaml/],
    [`#${'x'.repeat(200_000)}`, /limit of 128 KB/],
  ])('bad file %# is refused with its place and cause', (text, message) => {
    expect(() => yaml(text)).toThrow(UserError);
    expect(() => yaml(text)).toThrow(message);
  });

  test('any text is read or refused, and what is shown is printable', () => {
    const words =
      'env:|hide:|steps:|ports:|rules:|services:|on_create:|mounts:|- |\n|  |: |&a |*a|<<|[|]|{|}|,|"|A|1|~';
    const pieces = fc.array(fc.constantFrom(...words.split('|'), 'RUN ', '\x1b', '\u202e', '__proto__', '!!set '));
    const property = fc.property(pieces, (parts) => {
      let shown = '';
      try {
        shown = showDocuments(documentsOf(readProject(installation, workspace, 'cooper.yaml', parts.join(''))));
      } catch (error) {
        expect(error).toBeInstanceOf(UserError);
      }
      expect(shown.includes('\x1b') || shown.includes('\u202e')).toBe(false);
    });
    fc.assert(property, { seed: 7, numRuns: 3000 });
  });
});

describe('mounts', () => {
  const mounting = (source, target = '/mnt/x') => yaml(`mounts: [${JSON.stringify({ source, target })}]`).mounts[0];

  test('a link outside the workspace is resolved, and G19: one inside it is refused', () => {
    write({ 'data/a': '' }, root);
    symlinkSync('data', join(root, 'outer'));
    symlinkSync(join(root, 'data'), join(workspace, 'inner'));
    symlinkSync('work/app/inner', join(root, 'roundabout'));
    expect(mounting('../../outer/a').source).toBe(join(root, 'data/a'));
    for (const source of ['inner', 'inner/a', join(root, 'roundabout'), 'inner/../data'])
      expect(() => mounting(source)).toThrow(/inner is a link/);
  });

  test('what would undo the sandbox is refused', () => {
    write({ 'ca/key': '' }, installation.home);
    write({ 'src/a': '' });
    for (const [source, message] of [
      ['~', /home folder/],
      ['/', /home folder/],
      [join(installation.home, 'ca/key'), /Cooper's own/],
      [dirname(installation.home), /Cooper's own/],
      ['src', /is in the workspace/],
      ['..', /holds the workspace/],
      ['/dev/null', /sockets and devices/],
      ['~/missing', /line 1: mounts\[0\].source: .*does not exist/],
    ])
      expect(() => mounting(source)).toThrow(message);
    write({ 'data/a': '' }, root);
    for (const target of ['/', '~', '/etc/ssl', 'data', `${workspace}/.git/hooks`, '/mnt/../proc'])
      expect(() => mounting(join(root, 'data'), target)).toThrow(/mounts\[0\].target/);
  });

  test('a socket is refused, also one that appears deep in a folder after trust', async () => {
    write({ 'data/deep/a': '' }, root);
    mounting(join(root, 'data'));
    trust();
    expect(load().project.mounts).toHaveLength(1);
    const server = createServer().listen(join(root, 'data/deep/s'));
    await once(server, 'listening');
    expect(load).toThrow(/holds the socket/);
    expect(() => mounting(join(root, 'data/deep/s'))).toThrow(/is a socket/);
    server.close();
  });
});

describe('trust', () => {
  test('a file has no effect until it is trusted, and none after any change', () => {
    expect(load()).toEqual({});
    const { file } = yaml('env: {A: 1}');
    expect(load()).toEqual({ untrusted: file });
    trust();
    expect(load()).toEqual({ project: expect.objectContaining({ env: { A: '1' } }) });
    yaml('env: {A: 2}');
    expect(load()).toEqual({ untrusted: file });
    expect(changes()).toMatch(/-env: {A: 1}\n.*\+env: {A: 2}[^]*- +- A=1\n.*\+ +- A=2/);
  });

  test('nothing in the place of an untrusted file makes it throw or hang', () => {
    const { file } = yaml('env: {A: 1}');
    trust();
    write({ same: 'env: {A: 1}' }, root);
    for (const replace of [
      () => writeFileSync(file, '[[: \0'),
      () => symlinkSync(join(root, 'same'), file),
      () => execFileSync('mkfifo', [file]),
      () => mkdirSync(file),
    ]) {
      rmSync(file, { recursive: true });
      replace();
      expect(load()).toEqual({ untrusted: file });
    }
  });

  test('editing or deleting the file lifts nothing that it hid or denied', () => {
    const { file } = yaml(
      'hide: [.env]\nrules: [{action: deny, host: a.com}, {action: allow, host: b.com}]\nenv: {A: 1}',
    );
    trust();
    for (const change of [() => yaml('{}'), () => rmSync(file)]) {
      change();
      const { project, untrusted } = load();
      expect([untrusted, project.hide, project.env]).toEqual([file, ['.env'], {}]);
      expect(project.rules).toEqual([{ action: 'deny', host: 'a.com' }]);
    }
  });

  test('a mount whose real path has changed needs trust again', () => {
    write({ 'one/a': '', 'two/a': '' }, root);
    symlinkSync('one', join(root, 'current'));
    const { file } = yaml(`mounts: ["${root}/current:/mnt/x"]`);
    trust();
    rmSync(join(root, 'current'));
    symlinkSync('two', join(root, 'current'));
    expect(load()).toEqual({ untrusted: file });
    expect(changes()).toContain(`+  - read-only ${root}/two at /mnt/x`);
  });

  test('a record from a newer Cooper is refused, and is not overwritten', () => {
    yaml('env: {A: 1}');
    trust();
    const record = join(installation.home, 'trust', readdirSync(join(installation.home, 'trust'))[0]);
    writeFileSync(record, readFileSync(record, 'utf8').replace('"format_version": 1', '"format_version": 2'));
    expect(load).toThrow(/newer Cooper/);
    expect(trust).toThrow(/newer Cooper/);
  });
});

describe('devcontainer.json', () => {
  test('what is not honoured is named', () => {
    const { project, ignored } = devcontainer({
      image: 'node:22',
      privileged: true,
      runArgs: ['--network=host'],
      mounts: ['source=/x.sock,target=/x.sock,type=bind'],
      initializeCommand: 'touch on-the-host',
      features: {},
      containerEnv: { SRC: '${containerWorkspaceFolder}/src', KEY: '${localEnv:KEY}', PATH: '/x' },
      forwardPorts: [3000, 'localhost:4000', 'db:5432'],
      postCreateCommand: { a: 'npm ci', b: ['echo', "it's; here"] },
    });
    expect(project).toMatchObject({ image: { from: { image: 'node:22' } }, mounts: [] });
    expect(project.env).toEqual({ SRC: `${workspace}/src` });
    expect(project.ports.map(({ port }) => port)).toEqual([3000, 4000]);
    expect(execFileSync('bash', ['-c', project.onCreate[1]]).toString()).toBe("it's; here\n");
    expect(ignored.map((key) => key.split(' ')[0]).join(' ')).toBe(
      'privileged runArgs mounts initializeCommand containerEnv.KEY containerEnv.PATH forwardPorts[2]',
    );
  });

  test('cooper.yaml comes first', () => {
    devcontainer({ image: 'node:22' });
    expect(yaml('').image).toBeUndefined();
  });

  test('trust covers the Dockerfile and the files that it names, and the build gets no others', () => {
    const dockerfile = 'FROM x AS dev\nCOPY --chown=1 *.txt \\\n tools /\nCOPY --from=x /y /\nFROM z\nCOPY other /\n';
    write({ '.devcontainer/Dockerfile': dockerfile, '.dockerignore': '**/*.log', 'a.txt': 'a', other: 'o' });
    write({ 'tools/set up.sh': 'one', 'tools/x.log': '' });
    const { from } = devcontainer({ build: { dockerfile: 'Dockerfile', context: '..', target: 'dev' } }).project.image;
    expect(Object.keys(from.files)).toEqual(['a.txt', 'tools/set up.sh']);
    expect(from.dockerfile).not.toContain('FROM z');
    for (const [change, shown] of [
      [{ 'tools/set up.sh': 'two' }, /-one\n.*\+two/],
      [{ 'b.txt': 'new' }, /"b.txt"\n.*\n.*\+new/],
      [{ '.devcontainer/Dockerfile': 'FROM y AS dev' }, /\+FROM y AS dev/],
    ]) {
      trust();
      write({ other: `${shown}` });
      expect(load().untrusted).toBeUndefined();
      write(change);
      expect(load().project).toBeUndefined();
      expect(changes()).toMatch(shown);
    }
  });

  test('G19: a build reads nothing outside the workspace', () => {
    write({ secret: 's', Dockerfile: 'FROM x' }, root);
    write({ '.devcontainer/Dockerfile': 'FROM x\nCOPY . /' });
    const building = (build) => () => devcontainer({ build: { dockerfile: 'Dockerfile', ...build } });
    expect(building({})).not.toThrow();
    expect(building({ context: root })).toThrow(/outside the workspace/);
    expect(building({ dockerfile: '../../../Dockerfile' })).toThrow(/outside the workspace/);
    symlinkSync(join(root, 'secret'), join(workspace, '.devcontainer/link'));
    expect(building({})).toThrow(/link is a link/);
  });
});

describe('hide', () => {
  const hidden = async (...globs) =>
    (await hiddenPaths(workspace, globs)).map(
      ({ path, directory }) => relative(workspace, path) + (directory ? '/' : ''),
    );

  test('globs work as in .gitignore', async () => {
    const names = ['.env', 'api/.env', 'api/keys/a.pem', 'b.pem', 'keys', 'node_modules/x/c.pem', '.git/d.pem'];
    write(Object.fromEntries(names.map((name) => [name, ''])));
    expect(await hidden('.env')).toEqual(['.env', 'api/.env']);
    expect(await hidden('/.env')).toEqual(['.env']);
    expect(await hidden('./.env')).toEqual(['.env']);
    expect(await hidden('*.{pem,key}')).toEqual(['api/keys/a.pem', 'b.pem']);
    expect(await hidden('keys/', '*.pem')).toEqual(['api/keys/', 'b.pem']);
    expect(await hidden('api/**')).toEqual(['api/']);
    expect(await hidden('*/keys/*.pem')).toEqual(['api/keys/a.pem']);
    expect(await hidden('node_modules/**/*.pem')).toEqual(['node_modules/x/c.pem']);
  });

  test('G19: a link stands for its target in the workspace, and never leads out', async () => {
    write({ 'outside/.env': '' }, root);
    write({ 'config/real': '' });
    symlinkSync('config/real', join(workspace, '.env'));
    symlinkSync(join(root, 'outside'), join(workspace, 'out'));
    symlinkSync(join(root, 'outside/.env'), join(workspace, 'config/.env'));
    expect(await hidden('.env')).toEqual(['config/real']);
  });
});

describe('cooper init', () => {
  const templateOf = (files) => projectTemplate({ names: Object.keys(files), read: (name) => files[name] });

  test('an empty folder gets examples that do nothing, and are valid once uncommented', () => {
    expect(yaml(templateOf({}))).toMatchObject({ image: undefined, rules: [], hide: [] });
    write({ 'data/a': '' }, home);
    const project = yaml(templateOf({}).replace(/^# (?![A-Z])/gm, ''));
    expect(project).toMatchObject({ services: { db: { image: 'postgres:16' } }, onCreate: ['make setup'] });
  });

  test('it is filled in from what the folder holds', () => {
    const project = yaml(
      templateOf({
        'package.json': '{\n\t"devDependencies": {"vite": "7"}\n}',
        'package-lock.json': '',
        '.env': '',
        '.env.example': '',
        'compose.yaml': 'services:\n  web: {build: .}\n  db: {image: "postgres:16", environment: [A=1.10, "B=${B}"]}',
      }),
    );
    expect(project).toMatchObject({ hide: ['.env'], ports: [{ port: 5173 }], onCreate: ['npm ci'] });
    expect(project.services).toEqual({
      db: { image: 'postgres:16', env: { A: '1.10', POSTGRES_PASSWORD: 'dev' }, ready: expect.any(String) },
    });
    expect(project.rules[0]).toMatchObject({ action: 'allow', methods: ['GET', 'HEAD'] });
  });
});
