/** The API's requests for listing and steering agents. */
export const agentRequests = [] as const;

export type AgentResults = object;

export type AgentRequest = never;
