/** The mounts of a running container, which Docker's API can neither change nor report reliably. */
import type Docker from 'dockerode';
import { readFile } from 'node:fs/promises';
import { text } from 'node:stream/consumers';
import { UserError } from '../../errors.ts';
import { HOME } from '../../protocol/barrel-paths.ts';
import { quote } from '../../text/quote.ts';
import type { LiveMount } from '../runtime.ts';
import { liveMountScripts } from '../live-mount-script.ts';
import { createNamed, removeContainer, type Engine } from './engine.ts';
import { execStream } from './exec.ts';
import { runOnce } from './one-shot.ts';

const MAX_TABLE_BYTES = 8 * 1024 * 1024;
const READER_SECONDS = 60;

const MOUNTER = {
  NetworkMode: 'none',
  PidMode: 'host',
  CapAdd: ['SYS_ADMIN', 'SYS_CHROOT', 'SYS_PTRACE', 'DAC_READ_SEARCH'],
  SecurityOpt: ['apparmor=unconfined', 'label=disable'],
};

/** gVisor and its like keep a barrel's mounts in a kernel of their own. */
const sharesKernel = ({ Runtime = 'runc' }: Docker.HostConfig): boolean => /runc|crun|^oci$/.test(Runtime);

/** The mounting is done by short-lived containers of `image`. */
export async function addMounts(engine: Engine, id: string, image: string, mounts: LiveMount[]): Promise<void> {
  const { State, HostConfig } = await engine.docker.getContainer(id).inspect();
  if (!State.Running) throw new UserError('the barrel has ended');
  if (!sharesKernel(HostConfig)) throw new UserError(`${HostConfig.Runtime} cannot change a running barrel's mounts`);
  const around = (HostConfig.Mounts ?? []).filter(
    ({ Target, ReadOnly }) => !ReadOnly && mounts.some(({ target }) => target.startsWith(`${Target}/`)),
  );
  // The outermost is the workspace's. Those within it can be dropped, and be among the ones to put back.
  const outer = around.filter(({ Target }) => Target !== HOME && Target !== '/tmp');
  const check = stillInPlace(State.Pid, outer.map(({ Target }) => Target).sort()[0]);
  for (const script of liveMountScripts(State.Pid, mounts))
    await runOnce(engine, { image, role: 'mounter', script: check + script + check }, MOUNTER);
}

/** A barrel that can write a folder above its workspace can rename that. A guard would then cover the wrong file. */
function stillInPlace(pid: number, workspace: string | undefined): string {
  if (!workspace) return '';
  const listed = workspace.replace(/[ \t\n\\]/g, (one) => `\\${one.charCodeAt(0).toString(8).padStart(3, '0')}`);
  const fail = `{ echo 'a folder above the workspace was moved in the barrel' >&2; exit 1; }`;
  return `cut -d ' ' -f 5 /proc/${pid}/mountinfo | grep -qxF -- ${quote(listed)} || ${fail}\n`;
}

/** The fifth field of each line. The kernel writes a space, a tab, a newline or a backslash in it as an octal escape. */
export const mountPointsIn = (table: string): string[] =>
  table
    .split('\n')
    .flatMap((line) => line.split(' ')[4] ?? [])
    .map((path) => path.replace(/\\([0-7]{3})/g, (_, code: string) => String.fromCharCode(parseInt(code, 8))));

/** A barrel can replace its own `cat`, so the table is read from outside it wherever its kernel is the engine's. */
export async function listMounts(engine: Engine, id: string, image: string): Promise<string[]> {
  const { Id, State, HostConfig } = await engine.docker.getContainer(id).inspect();
  if (!State.Running) throw new UserError('the barrel has ended');
  if (!sharesKernel(HostConfig)) return mountPointsIn(await tableIn(engine, id, 'self'));
  const file = `/proc/${State.Pid}/mountinfo`;
  // Where the engine is in a VM or on another machine, that number is another process's, or nobody's.
  const local = await readFile(file, 'utf8').catch(() => '');
  if (local.includes(`/${Id}/`)) return mountPointsIn(local);
  const { container } = await createNamed(engine, [''], {
    Image: image,
    Entrypoint: ['sleep', `${READER_SECONDS}`],
    Labels: engine.labels('mounter'),
    HostConfig: {
      NetworkMode: 'none',
      PidMode: 'host',
      UsernsMode: 'host',
      CapDrop: ['ALL'],
      SecurityOpt: ['label=disable'],
    },
  });
  try {
    await container.start();
    return mountPointsIn(await tableIn(engine, container.id, `${State.Pid}`));
  } finally {
    await removeContainer(engine, container.id);
  }
}

async function tableIn(engine: Engine, id: string, process: string): Promise<string> {
  const stream = await execStream(engine.address, id, ['cat', `/proc/${process}/mountinfo`]);
  let bytes = 0;
  const table = text(stream);
  stream.on('data', (chunk: Buffer) => (bytes += chunk.length) > MAX_TABLE_BYTES && stream.destroy());
  return table;
}
