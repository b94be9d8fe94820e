import type { Installation } from '../config/installation.ts';
import { printable } from '../text/printable.ts';
import { ask } from '../control/client.ts';
import { grantLength } from './operands.ts';

export async function run(installation: Installation, options: { for?: string }, id: string): Promise<void> {
  console.log(
    printable(await ask(installation, { type: 'decide', id, allow: false, forMs: grantLength(options.for) })),
  );
}
