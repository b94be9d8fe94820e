/** The API's requests for checkpoints and undo. */
export const checkpointRequests = [] as const;

export type CheckpointResults = object;

export type CheckpointRequest = never;
