import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Audit } from '../../audit/writer.ts';
import type { Installation } from '../../config/installation.ts';
import { writeAtomically } from '../../files/atomic.ts';
import { removeFile } from '../../files/remove.ts';
import type { Store } from '../../store/store.ts';
import type { HeldRequests } from './held-requests.ts';

interface Parts {
  installation: Installation;
  store: Store;
  audit: Audit;
  requests: Pick<HeldRequests, 'decideAll'>;
  /** Brings the proxy up to date. */
  publish(): Promise<void>;
  /** Cuts or restores what barrels reach on the host. */
  onChange(locked: boolean): void;
}

export const lockFile = ({ home }: Installation): string => join(home, 'locked');

/** `cooper lock`: denies everything. It lasts across a restart. */
export class TrafficLock {
  constructor(private readonly parts: Parts) {
    parts.store.setState({ locked: existsSync(lockFile(parts.installation)) });
  }

  /** Traffic stops even if the lock cannot be stored. */
  async set(locked: boolean, by: string): Promise<void> {
    const { installation, store, audit, requests, publish, onChange } = this.parts;
    store.setState({ locked });
    const published = publish();
    if (locked) requests.decideAll({ allow: false, reason: 'locked', by });
    onChange(locked);
    const [decision, reason] = locked ? (['denied', 'locked'] as const) : (['allowed', 'unlocked'] as const);
    audit.event({ event: 'lock', url: 'all traffic', decision, reason, by });
    try {
      if (locked) writeAtomically(lockFile(installation), '');
      else removeFile(lockFile(installation));
    } finally {
      await published;
    }
  }
}
