import { UserError } from '../../errors.ts';
import type { Engine } from './engine.ts';
import { runOnce } from './one-shot.ts';

/** Runs in a short-lived container of `image` that shares only the barrel's network, so the barrel gains no capability. */
export async function runInNetworkOf(engine: Engine, id: string, image: string, script: string): Promise<void> {
  const { HostConfig } = await engine.docker.getContainer(id).inspect();
  // gVisor and its like keep a barrel's network in a kernel of their own.
  if (!/runc|crun|^oci$/.test(HostConfig.Runtime ?? 'runc'))
    throw new UserError(`${HostConfig.Runtime} cannot change a running barrel's network`);
  const hostConfig = {
    NetworkMode: `container:${id}`,
    CapAdd: ['NET_ADMIN'],
    SecurityOpt: ['no-new-privileges', 'label=disable'],
    ReadonlyRootfs: true,
  };
  await runOnce(engine, { image, role: 'redirect', script }, hostConfig);
}
