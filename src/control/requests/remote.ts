/** The API's requests for the phone's page. */
export const remoteRequests = [] as const;

export type RemoteResults = object;

export type RemoteRequest = never;
