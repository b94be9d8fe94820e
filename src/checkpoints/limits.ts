/** The bounds that docs/undo.md states. */
export const MB = 1024 * 1024;

export const LIMITS = {
  /** What git ignores is saved up to these sizes. */
  ignoredFileBytes: 10 * MB,
  ignoredFolderBytes: 50 * MB,
  ignoredFolderFiles: 2000,
  untrackedFileBytes: 100 * MB,
  fileBytes: 1024 * MB,
  /** Of one checkpoint. Past these, its largest files or folders are left out. */
  bytes: 2048 * MB,
  files: 250_000,
  /** Of one workspace's store, compressed. */
  storeBytes: 5120 * MB,
  days: 30,
  /** How many of each kind are kept. */
  counts: { turn: 100, start: 20, manual: 50, undo: 20 },
};

export type Limits = typeof LIMITS;
