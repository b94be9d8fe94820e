import { EventEmitter } from 'node:events';
import type { Installation } from '../../config/installation.ts';
import type { Store } from '../../store/store.ts';
import type { Audit } from '../../audit/writer.ts';
import type { Fleet } from '../fleet/fleet.ts';
import type { ProxyLink } from '../link/proxy-link.ts';
import type { ProxySync } from '../link/proxy-sync.ts';
import type { Traffic } from '../requests/traffic.ts';
import type { UsageRequest } from '../../control/requests/usage.ts';
import type { Handlers } from '../../control/server.ts';

interface Parts {
  installation: Installation;
  store: Store;
  audit: Audit;
  fleet: Fleet;
  link: ProxyLink;
  proxySync: ProxySync;
  traffic: Traffic;
  closing: AbortSignal;
  log(text: string): void;
  extraCas(): string;
}

export class Turns extends EventEmitter<{
  started: [barrel: string];
  /** `callsTools`: the response asks the agent to run a tool, so that another request will follow. */
  ended: [barrel: string, outcome: { callsTools: boolean; failed: boolean }];
}> {
  readonly handlers: Handlers<UsageRequest> = {};

  constructor(readonly parts: Parts) {
    super();
  }

  async start(): Promise<void> {}

  async close(): Promise<void> {}

  /** No response of a provider reaches the barrel until what `hook` returns for its request has settled. */
  beforeResponse(hook: (barrel: string) => Promise<void>): void {
    void hook;
  }
}
