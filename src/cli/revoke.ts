import type { Installation } from '../config/installation.ts';
import { ask } from '../control/client.ts';

export async function run(installation: Installation, _options: object, id: string): Promise<void> {
  await ask(installation, { type: 'revoke', id });
  console.log('The grant has ended.');
}
