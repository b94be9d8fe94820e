/** What a trusted project file asks for beyond a barrel's image and mounts. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Environment } from '../../barrels/environment.ts';
import { foldersOf } from '../../barrels/identity.ts';
import { runInBarrel } from '../../barrels/run.ts';
import type { Installation } from '../../config/installation.ts';
import type { Project } from '../../config/project/project.ts';
import type { Updates } from '../../control/schema.ts';
import { messageOf, UserError } from '../../errors.ts';
import { writeAtomically } from '../../files/atomic.ts';
import type { RuntimeInfo } from '../../runtime/runtime.ts';
import { fingerprint } from '../../text/fingerprint.ts';
import type { Exposures } from '../host/exposures.ts';
import type { Barrel } from './barrel.ts';
import { OutputTail } from './output-tail.ts';
import type { SessionPlanner } from './session-plan.ts';

/** Exposes its ports, and runs `on_create` once for each home and each version of the file. */
export type ProjectSetup = (
  barrel: Barrel,
  project: Project,
  options: Pick<Updates, 'progress' | 'note'> & { env: Environment; signal: AbortSignal },
) => Promise<void>;

interface Parts {
  installation: Installation;
  exposures: Pick<Exposures, 'has' | 'open'>;
  planSession: SessionPlanner;
}

export function projectSetup({ installation, exposures, planSession }: Parts): ProjectSetup {
  return async (barrel, { ports, onCreate, digest }, { env, note, progress, signal }) => {
    signal.throwIfAborted();
    const { name, key, helperAddress } = barrel.running;
    for (const { port, hostPort } of ports) {
      if (exposures.has(name, port, hostPort)) continue;
      await exposures
        .open(name, port, hostPort, { by: 'project', lasting: true })
        .catch((error: unknown) => note?.(messageOf(error)));
    }
    const marker = join(foldersOf(installation, key).root, `created-${fingerprint(digest)}`);
    if (onCreate.length === 0 || existsSync(marker)) return;
    const { start } = await planSession(barrel, env);
    for (const command of onCreate) {
      const output = new OutputTail((text) => progress?.(`on_create: ${text.split('\n').at(-1)}`));
      progress?.(`on_create: ${command}`);
      const { ended } = await runInBarrel(
        helperAddress,
        { ...start, argv: ['bash', '-c', command], label: 'on_create' },
        { stdout: output, stderr: output, signal },
      );
      const { code } = await ended;
      if (code !== 0)
        throw new UserError(
          `on_create failed with exit code ${code}: ${command}\n${output.text}\nCorrect it in the project file. It runs again at the next \`cooper cli\`.`,
        );
    }
    writeAtomically(marker, '');
  };
}

/** Throws if the project asks for something that this runtime cannot give. */
export function refuseUnsupported({ file, image, services, mounts, hide }: Project, info: RuntimeInfo): void {
  if (info.remote && mounts.length + hide.length > 0)
    throw new UserError(
      `${file} has mounts or hide, which a remote engine cannot honour. Remove them, or use a local engine.`,
    );
  const needs = [
    image?.from && 'an image',
    image?.packages.length && 'packages',
    image?.steps.length && 'steps',
    Object.keys(services).length && 'services',
  ].filter(Boolean);
  if (!info.images && needs.length > 0)
    throw new UserError(
      `${file} asks for ${needs.join(' and ')}, and the bubblewrap runtime has no images. Start Docker and use the docker runtime, or take that out.`,
    );
}
