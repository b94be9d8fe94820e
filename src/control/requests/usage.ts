/** The API's requests for tokens used and missed requests. */
export const usageRequests = [] as const;

export type UsageResults = object;

export type UsageRequest = never;
