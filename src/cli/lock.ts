import type { Installation } from '../config/installation.ts';
import { ask } from '../control/client.ts';

export async function run(installation: Installation): Promise<void> {
  await ask(installation, { type: 'lock', locked: true });
  console.log('All traffic is stopped, until `cooper unlock`.');
}
