/** The API's requests for tokens used and missed requests. */
import type { Missed } from '../../store/requests.ts';
import type { UsageRow } from '../../usage/usage-file.ts';
import { request } from './request.ts';

export const usageRequests = [request('usage', {}), request('missed', {})] as const;

export interface UsageResults {
  usage: UsageRow[];
  missed: Missed[];
}

/** `missed` is served with the other requests about held requests. */
export type UsageRequest = 'usage';
