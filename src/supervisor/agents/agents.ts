import type { Installation } from '../../config/installation.ts';
import type { Store } from '../../store/store.ts';
import type { Audit } from '../../audit/writer.ts';
import type { Runtime } from '../../runtime/runtime.ts';
import type { Fleet } from '../fleet/fleet.ts';
import type { BarrelLauncher } from '../fleet/launcher.ts';
import type { Tasks } from '../../workspace/tasks.ts';
import type { SessionPlanner } from '../fleet/session-plan.ts';
import type { HelperChannels } from '../link/helper-channels.ts';
import type { Turns } from '../turns/turns.ts';
import type { Checkpoints } from '../checkpoints/checkpoints.ts';
import type { AgentRequest } from '../../control/requests/agents.ts';
import type { Handlers } from '../../control/server.ts';

interface Parts {
  installation: Installation;
  store: Store;
  audit: Audit;
  runtime: Runtime;
  fleet: Fleet;
  launcher: BarrelLauncher;
  tasks: Tasks;
  planSession: SessionPlanner;
  helpers: HelperChannels;
  turns: Turns;
  checkpoints: Checkpoints;
  closing: AbortSignal;
  log(text: string): void;
}

export class Agents {
  readonly handlers: Handlers<AgentRequest> = {};

  constructor(readonly parts: Parts) {}

  async start(): Promise<void> {}

  async close(): Promise<void> {}
}
