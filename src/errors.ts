/** A failure that the user can act on. Its message gives the cause and the remedy, and is printed with no stack. */
export class UserError extends Error {}

/** The command line itself is wrong. Exits 2. It is known by its code, since each bundle has its own copy of a class. */
export class UsageError extends UserError {
  readonly code = 'USAGE';
}

export const codeOf = (error: unknown): string | undefined => (error as NodeJS.ErrnoException | undefined)?.code;

const REMEDIES: Record<string, string> = {
  ENOSPC: 'The disk is full. Free some space and try again.',
  EDQUOT: 'The disk quota is used up. Free some space and try again.',
  EACCES: 'Check its owner and permissions.',
  EPERM: 'Check its owner and permissions.',
  EROFS: 'The file system is read-only.',
  ENOTDIR: 'A part of that path is a file, not a folder.',
};

export function messageOf(error: unknown): string {
  const message = error instanceof Error ? error.message : String(error);
  const remedy = REMEDIES[codeOf(error) ?? ''];
  return remedy ? `${message}. ${remedy}` : message;
}
