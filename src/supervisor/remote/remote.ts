import type { Installation } from '../../config/installation.ts';
import type { Store } from '../../store/store.ts';
import type { Audit } from '../../audit/writer.ts';
import type { Forwards } from '../host/forwards.ts';
import type { ProxySync } from '../link/proxy-sync.ts';
import type { RemoteRequest } from '../../control/requests/remote.ts';
import type { Handlers } from '../../control/server.ts';

interface Parts {
  installation: Installation;
  store: Store;
  audit: Audit;
  forwards: Forwards;
  proxySync: ProxySync;
  closing: AbortSignal;
  log(text: string): void;
}

export class Remote {
  readonly handlers: Handlers<RemoteRequest> = {};

  constructor(readonly parts: Parts) {}

  async start(): Promise<void> {}

  async close(): Promise<void> {}
}
