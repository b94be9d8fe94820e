import type { ReactNode } from 'react';
import * as z from 'zod';
import { port } from '../../src/config/fields.ts';
import { usersBarrels } from '../../src/store/agents.ts';
import { Form, type Checked, type Values } from '../components/form.tsx';
import { useCommands, useCooper } from '../state.ts';
import { checkWith } from './settings.ts';

const exposure = z.object({ barrel: z.string(), port, hostPort: port });

export function ExposeForm({ close }: { close(): void }): ReactNode {
  const commands = useCommands();
  const barrels = usersBarrels(useCooper((state) => state.barrels));
  const exposures = useCooper((state) => state.exposures);

  function check(values: Values): Checked<z.infer<typeof exposure>> {
    const hostPort = values.hostPort!.trim();
    const field = hostPort ? 'hostPort' : 'port';
    const checked = checkWith(exposure, { ...values, hostPort: hostPort || values.port }, { hostPort: field });
    const isTaken = 'value' in checked && exposures.some((other) => other.hostPort === checked.value.hostPort);
    return isTaken ? { problems: { [field]: 'is exposed already. Choose another port on the host' } } : checked;
  }
  return (
    <Form
      title="Expose a barrel's port on this machine"
      fields={[
        { name: 'port', label: 'Port in the barrel', hint: "Such as a dev server's 3000" },
        { name: 'hostPort', label: 'Port on the host', hint: 'Empty for the same. Only this machine can reach it' },
        { name: 'barrel', label: 'Barrel', options: barrels.map(({ name }) => name) },
      ]}
      check={check}
      save={(value) => commands.expose(value.barrel, value.port, value.hostPort)}
      close={close}
    />
  );
}
