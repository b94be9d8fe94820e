/** What `checkpoint` and `undo` share: which checkpoints are meant, and who serves them. */
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { CheckpointHandlers } from '../checkpoints/handlers.ts';
import { recordFile, storeFolder, type Place } from '../checkpoints/location.ts';
import type { Installation } from '../config/installation.ts';
import { connect, unlessNotRunning } from '../control/client.ts';
import type { CheckpointRequest } from '../control/requests/checkpoints.ts';
import type { RequestOf, ResultOf } from '../control/schema.ts';
import { workspaceAt } from './operands.ts';
import { showUpdates } from './terminal/updates.ts';

/** In a subfolder, the nearest folder that has checkpoints, up to the top of the repository if there is one. */
export async function placeHere(installation: Installation, task: string | undefined): Promise<Place> {
  const here = workspaceAt();
  if (task !== undefined) {
    const { findTask } = await import('../workspace/task/record.ts');
    return { workspace: findTask(installation, here, task).workspace, task };
  }
  for (let workspace = here; workspace !== '/'; workspace = dirname(workspace)) {
    if (existsSync(recordFile(storeFolder(installation, { workspace })))) return { workspace };
    if (existsSync(join(workspace, '.git'))) break;
  }
  return { workspace: here };
}

export type AskCheckpoints = <R extends RequestOf<CheckpointRequest>>(request: R) => Promise<ResultOf<R['type']>>;

/** Each request goes to the supervisor if one runs by then, since that knows the running barrels. */
export function checkpointClient(installation: Installation): AskCheckpoints {
  let standalone: CheckpointHandlers | undefined;
  return async (request) => {
    const updates = showUpdates();
    const connection = await connect(installation).catch(unlessNotRunning);
    try {
      if (connection) return await connection.ask(request, updates);
      standalone ??= (await import('../checkpoints/standalone.ts')).standaloneHandlers(installation, request.place);
      return (await standalone[request.type](request as never, updates)) as never;
    } finally {
      updates.done();
      connection?.close();
    }
  };
}
