/** What a trusted project file asks for beyond a barrel's make-up. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { Writable } from 'node:stream';
import type { Environment } from '../../barrels/environment.ts';
import { runInBarrel } from '../../barrels/run.ts';
import type { Project } from '../../config/project/project.ts';
import { messageOf, UserError } from '../../errors.ts';
import { writeAtomically } from '../../files/atomic.ts';
import { fingerprint } from '../../text/fingerprint.ts';
import type { Blueprint } from './barrel-plan.ts';
import type { Updates } from '../../control/client.ts';
import type { Barrel } from './fleet.ts';
import { planSession } from './session-plan.ts';
import type { Stack } from '../stack.ts';

/** Exposes its ports, and runs `on_create` once for each home and each version of the file. */
export async function setUpProject(
  stack: Stack,
  barrel: Barrel,
  { view, folders }: Blueprint,
  caller: Environment,
  { note, progress }: Updates,
): Promise<void> {
  const { exposures } = stack;
  const { name, helperAddress } = barrel.running;
  const { ports, onCreate, digest } = view.project!;
  for (const { port, hostPort } of ports) {
    if (!exposures.has(name, port, hostPort))
      await exposures.open(name, port, hostPort, 'project').catch((error: unknown) => note?.(messageOf(error)));
  }
  const marker = join(folders.root, `created-${fingerprint(digest)}`);
  if (onCreate.length === 0 || existsSync(marker)) return;
  const { start } = await planSession(stack, barrel, caller);
  for (const command of onCreate) {
    let output = '';
    const show = (chunk: Buffer): void =>
      progress?.(`on_create: ${(output = (output + chunk.toString()).slice(-2000)).trimEnd().split('\n').at(-1)}`);
    const sink = new Writable({ write: (chunk: Buffer, _encoding, done) => (show(chunk), done()) });
    progress?.(`on_create: ${command}`);
    const { code } = await (
      await runInBarrel(
        helperAddress,
        { ...start, argv: ['bash', '-c', command], label: 'on_create' },
        { stdout: sink, stderr: sink },
      )
    ).ended;
    if (code !== 0)
      throw new UserError(
        `on_create failed with exit code ${code}: ${command}\n${output.trimEnd()}\nCorrect it in the project file. It runs again at the next \`cooper cli\`.`,
      );
  }
  writeAtomically(marker, '');
}

export function refuseImageNeeds(project: Project | undefined): void {
  const { image, services = {} } = project ?? {};
  const needs = [
    image?.from && 'an image',
    image?.packages.length && 'packages',
    image?.steps.length && 'steps',
    Object.keys(services).length && 'services',
  ];
  if (!needs.some(Boolean)) return;
  throw new UserError(
    `${project!.file} asks for ${needs.filter(Boolean).join(' and ')}, and the bubblewrap runtime has no images. Start Docker and use the docker runtime, or take that out.`,
  );
}
