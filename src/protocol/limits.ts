/** Limits that more than one process must agree on. docs/limits.md lists them for users. */
export const LIMITS = {
  heldPerBarrel: 200,
  connectionsPerBarrel: 2048,
  requestsPerBarrel: 4096,
  channelsPerBarrel: 512,
  headerBytes: 64 * 1024,
  previewBytes: 16 * 1024,
  inspectedBodyBytes: 1024 * 1024,
  bufferedBytesPerBarrel: 32 * 1024 * 1024,
  awsBodyBytes: 80 * 1024 * 1024,
  awsBodyBytesPerBarrel: 128 * 1024 * 1024,
  awsChunkBytes: 2 * 1024 * 1024,
  proxyMemoryBytes: 512 * 1024 * 1024,
  linkMessageBytes: 64 * 1024 * 1024,
  responseWaitMs: 30_000,
} as const;
