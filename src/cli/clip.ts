import { resolve } from 'node:path';
import type { Installation } from '../config/installation.ts';
import { UsageError } from '../errors.ts';
import { ask } from '../control/client.ts';

export async function run(installation: Installation, { clear }: { clear?: boolean }, file?: string): Promise<void> {
  if (Boolean(clear) === Boolean(file)) throw new UsageError('Give an image file to stage, or --clear.');
  console.log(await ask(installation, { type: 'clip', file: file && resolve(file) }));
}
