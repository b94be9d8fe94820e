import type { Updates } from '../../control/schema.ts';
import type { Installation } from '../../config/installation.ts';
import type { Store } from '../../store/store.ts';
import type { Audit } from '../../audit/writer.ts';
import type { Runtime } from '../../runtime/runtime.ts';
import type { Fleet } from '../fleet/fleet.ts';
import type { Tasks } from '../../workspace/tasks.ts';
import type { Turns } from '../turns/turns.ts';
import type { UserHistory } from '../../workspace/history/user-history.ts';
import type { CheckpointRequest } from '../../control/requests/checkpoints.ts';
import type { Handlers } from '../../control/server.ts';

interface Parts {
  installation: Installation;
  store: Store;
  audit: Audit;
  runtime: Runtime;
  fleet: Fleet;
  tasks: Tasks;
  turns: Turns;
  history: UserHistory;
  closing: AbortSignal;
  log(text: string): void;
}

export class Checkpoints {
  readonly handlers: Handlers<CheckpointRequest> = {};

  constructor(readonly parts: Parts) {}

  async start(): Promise<void> {}

  async close(): Promise<void> {}

  /** Takes the checkpoint that comes before an agent starts. */
  async beforeAgent(barrel: string, updates: Pick<Updates, 'progress' | 'note'>): Promise<void> {
    void [barrel, updates];
  }

  /** What has changed in a barrel's workspace since its agent started. Undefined without a checkpoint. */
  async changes(
    barrel: string,
    withPatch: boolean,
  ): Promise<{ files: number; added: number; removed: number; patch?: string } | undefined> {
    return void [barrel, withPatch];
  }
}
