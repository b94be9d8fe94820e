import { UserError } from '../errors.ts';

/** Bubblewrap, or a tool that it needs, is missing, and `command` would install it. */
export class NeedsInstall extends UserError {
  constructor(
    message: string,
    readonly command: string,
  ) {
    super(message);
  }
}
