/** Apart from their schemas in git.ts, so that git's wrapper starts without loading zod. */
export const FILE_ROUTES = {
  /** Takes a `ChangeRequest`, and waits while it is held. 200 gives a `ChangeReply`. Anything else has changed nothing. */
  change: '/cooper/files/change',
  /** Takes `{}`, after every 200 above, once the barrel has done its part. It returns when the new files are guarded too. */
  created: '/cooper/files/created',
};
