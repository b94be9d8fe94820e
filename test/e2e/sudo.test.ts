import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, docker, RUNTIME, until } from '../harness/lab.ts';
import { allowRegistries, aptHost } from '../harness/registries.ts';

describeLab('sudo', () => {
  let cooper;
  const output = async (script) => {
    const { code, stdout, stderr } = await cooper.sh(`set -e\n${script}`);
    expect(code, stdout.slice(-2000) + stderr).toBe(0);
    return stdout;
  };
  const savedImages = () => docker('images', '-q', '--filter', `reference=cooper-system-*:${cooper.id}`);

  beforeAll(async () => {
    cooper = new Cooper({ ai_tools: [{ name: 'claude', enabled: false }], browser_support: false }, { uid: 501 });
    allowRegistries(cooper);
    cooper.write(join(cooper.workspace, '.envrc'), 'mine\n');
    await cooper.up();
  });
  afterAll(() => cooper?.close());

  if (RUNTIME !== 'docker')
    return test("it says that the system is the host's, and runs nothing", async () => {
      const { code, stderr } = await cooper.sh('sudo touch made');
      expect(code).toBe(1);
      expect(stderr).toMatch(/the host's.*\n.*install it on the host/);
      expect(existsSync(join(cooper.workspace, 'made'))).toBe(false);
    });

  test('C36: the usual tools are there, and pip installs with no flag', async () => {
    const wheel = `mkdir -p w/demo-1.0.dist-info; cd w; echo 'print("a module")' >demo.py; cd demo-1.0.dist-info
      printf 'Metadata-Version: 2.1\\nName: demo\\nVersion: 1.0\\n' >METADATA
      printf 'Wheel-Version: 1.0\\nRoot-Is-Purelib: true\\nTag: py3-none-any\\n' >WHEEL; touch RECORD
      cd ..; zip -qr ../demo-1.0-py3-none-any.whl .; cd ..`;
    const script = `cd /tmp; ${wheel}; pip install -q demo*.whl; python -c 'import demo; print(demo.__file__)'
      gh --version >&2; pnpm --version >&2; yarn --version >&2; python3 -c 'import ensurepip, venv'`;
    expect(await output(script)).toMatch(/^a module\n\/home\/user\/.local\/lib\//);
  });

  test.each([
    ['sudo id -u', '0'],
    ['sudo -n -E -- id -un', 'root'],
    ['sudo -u nobody id -un', 'nobody'],
    ["sudo --user=#65534 -g root sh -c 'id -u; id -g'", '65534\n0'],
    ["sudo A='b c' -n printenv A SUDO_USER", 'b c\nuser'],
    ["sudo -H sh -c 'echo $HOME'; sudo -i pwd", '/root\n/root'],
    ["sudo -s echo '$USER' 'a;b'; echo id -u | sudo -s", 'root a;b\n0'],
    ['sudo -v; sudo -k; sudo -l id -u', '/usr/bin/id -u'],
    ["sudo sh -c 'exit 7' || echo $?; sudo sudo id -u", '7\n0'],
    ['sudo nothing 2>&1 || echo $?', 'sudo: nothing: command not found\n1'],
    ['sudo -u nobody-here id 2>&1 || echo $?', 'sudo: unknown user nobody-here\n1'],
  ])('%s', async (script, printed) => expect(await output(script)).toBe(`${printed}\n`));

  test('G22: it gives no capability, and lifts no guard', async () => {
    expect(await output('sudo grep -E "^(Cap|NoNewPrivs|Uid)" /proc/self/status')).toMatch(
      /^Uid:(\t501){4}\n(Cap\w+:\t0{16}\n){5}NoNewPrivs:\t1\n$/,
    );
    await output(
      `echo control | sudo tee free >&2; sudo mv free moved; sudo curl -fsS ${aptHost()}/debian/dists/bookworm/InRelease -o /dev/null`,
    );
    const refused = [
      'echo x | sudo tee .envrc',
      'sudo mv .envrc moved',
      'sudo umount .envrc',
      'sudo touch /opt/cooper/bin/x',
      'sudo ip link set lo down',
      'sudo curl -fsS -m 1 http://example.com/',
    ];
    expect(await output(refused.map((one, at) => `if { ${one}; } >&2; then echo ${at}; fi`).join('\n'))).toBe('');
    expect(readFileSync(join(cooper.workspace, '.envrc'), 'utf8')).toBe('mine\n');
    await until(
      async () => (await cooper.log()).some(({ url }) => url.endsWith('InRelease')),
      'the download in the log',
    );
  });

  const CHECK = 'tree --version >&2; id -un service; sudo stat -c %U /srv/data; cat /etc/mine.conf; mine';
  const KEPT = 'service\nservice\nsetting\nby hand\n';

  test('C36: it installs and upgrades packages, adds a user, and writes under /etc and /usr', async () => {
    await output(`sudo apt-get install -y tree; sudo apt-get install -y --reinstall bc
      sudo adduser --system service; sudo install -d -o service /srv/data; echo setting | sudo tee /etc/mine.conf
      printf '#!/bin/sh\\necho by hand\\n' >/tmp/mine; sudo install /tmp/mine /usr/local/bin/
      sudo update-ca-certificates; npm view is-odd name`);
    expect(await output(CHECK)).toBe(KEPT);
  });

  test('that outlasts `down`', async () => {
    await cooper.run(['down']);
    expect(cooper.containers()).toEqual([]);
    await cooper.up();
    expect(await output(CHECK)).toBe(KEPT);
  });

  test('and a new image', async () => {
    cooper.write(join(cooper.workspace, 'cooper.yaml'), '# Ours.\nsteps: ENV IMAGE=new\n');
    await cooper.run(['trust', '--yes']);
    expect(await output(`echo $IMAGE; ${CHECK}`)).toBe(`new\n${KEPT}`);
  });

  test('`packages --save` adds them to the project file', async () => {
    expect((await cooper.run(['packages'])).stdout).toBe('tree\n');
    expect(savedImages()).not.toBe('');
    await cooper.run(['packages', '--save']);
    const file = readFileSync(join(cooper.workspace, 'cooper.yaml'), 'utf8');
    expect(file).toBe('# Ours.\nsteps: ENV IMAGE=new\npackages:\n  - tree\n');
  });

  test('`reset` drops it all', async () => {
    await cooper.run(['reset']);
    expect(savedImages()).toBe('');
    expect(await output('command -v tree mine bc || true')).toBe('/usr/bin/bc\n');
  });

  test('G22: a barrel that moves a folder above its workspace is stopped when a guard must be put back', async () => {
    const file = join(cooper.workspace, '.envrc');
    const isReadOnly = async () => (await cooper.sh('test ! -w .envrc')).code === 0;
    cooper.write(file, 'saved once\n');
    await until(isReadOnly, 'the guard to be back');
    const moved = cooper.start([
      'cli',
      'shell',
      '-c',
      `sudo mv ${cooper.root} /tmp/moved; mkdir -p $PWD; touch ${file}; echo ready; sleep 600`,
    ]);
    await until(() => moved.output.includes('ready'));
    cooper.write(file, 'saved twice\n');
    await moved.done;
    await until(
      () => cooper.panel.output.includes('a folder above the workspace was moved'),
      () => cooper.panel.output,
    );
  });
});
