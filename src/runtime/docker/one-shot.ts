import type Docker from 'dockerode';
import { UserError } from '../../errors.ts';
import { createNamed, lastOutput, removeContainer, type Engine } from './engine.ts';

/** Runs a script as root in a container of its own, with no capability but those in `hostConfig`, and removes that. */
export async function runOnce(
  engine: Engine,
  { image, role, script }: { image: string; role: 'mounter' | 'redirect'; script: string },
  hostConfig: Docker.HostConfig,
): Promise<void> {
  const { container } = await createNamed(engine, [''], {
    Image: image,
    User: '0:0',
    Entrypoint: ['sh', '-c', script],
    Labels: engine.labels(role),
    HostConfig: { UsernsMode: 'host', CapDrop: ['ALL'], ...hostConfig },
  });
  try {
    await container.start();
    const { StatusCode } = (await container.wait()) as { StatusCode: number };
    if (StatusCode !== 0) throw new UserError((await lastOutput(container)) || `it exited with ${StatusCode}`);
  } finally {
    await removeContainer(engine, container.id);
  }
}
