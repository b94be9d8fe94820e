/** The bridge routes by which a barrel's own git config is set up, and its harmless settings reach the host. */
import type { Endpoint } from '../../../bridge/json-endpoint.ts';
import type { Audit } from '../../audit/writer.ts';
import type { Installation } from '../../config/installation.ts';
import type { Runtime } from '../../runtime/runtime.ts';
import type { Fleet } from '../fleet/fleet.ts';
import type { HoldChange } from './hold-change.ts';

export interface ConfigParts {
  installation: Installation;
  runtime: Runtime;
  audit: Audit;
  fleet: Pick<Fleet, 'named'>;
  holdChange: HoldChange;
}

export function configEndpoints(_parts: ConfigParts): [path: string, endpoint: Endpoint][] {
  return [];
}
