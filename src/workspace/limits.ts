/** The limits of watching a workspace. */

/** Past this many folders, or files that the host could run, a scan fails and the barrel is stopped. */
export const MAX_SCANNED = 200_000;

/** The kernel's watches are few, and shared with the user's editor. Folders past this many are scanned on a timer. */
export const MAX_OPTIONAL_WATCHERS = process.platform === 'linux' ? 2000 : 100;
