/** What git's wrapper and `cooper-propose` ask of the host, through the bridge, about files that a barrel cannot write. */
import * as z from 'zod';

export { FILE_ROUTES } from './file-routes.ts';

export const MAX_CHANGES = 5000;
export const MAX_CHANGE_BYTES = 64 * 1024 * 1024;

export const changeRequestSchema = z.object({
  /** Such as `git switch other`. It is only shown. */
  command: z.string().max(1000),
  changes: z
    .array(
      z.object({
        /** Absolute, as the barrel sees it. */
        path: z.string().max(4096),
        /** Absent to delete the file. For a link, the content is its target. */
        file: z.object({ kind: z.enum(['file', 'executable', 'link']), base64: z.string() }).optional(),
        /** The git blob id that the barrel takes the file to have now, or null for none. The host refuses if it differs. */
        before: z.string().max(64).nullable(),
      }),
    )
    .min(1)
    .max(MAX_CHANGES),
});

export type ChangeRequest = z.infer<typeof changeRequestSchema>;
export type FileChange = ChangeRequest['changes'][number];

export interface ChangeReply {
  /** Approved, but left for the barrel to write or delete: the host does not write where a barrel could plant a link. */
  create: string[];
}
