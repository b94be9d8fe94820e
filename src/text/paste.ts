import { UserError } from '../errors.ts';
import { printable } from './printable.ts';

export const MAX_PROMPT = 20_000;

/** A prompt, fit to be pasted. A control character could end the paste, and what followed would be keys. */
export function pasteOf(text: string): string {
  const pasted = text.replace(/\r\n?/g, '\n').trim();
  const control = /[^\P{Cc}\n\t]/u.exec(pasted)?.[0];
  if (control) throw new UserError(`The text has the control character ${printable(control)}. Take it out.`);
  if (pasted === '') throw new UserError('The text is empty. Type what the agent should do.');
  if (pasted.length > MAX_PROMPT)
    throw new UserError(`The text is over ${MAX_PROMPT} characters. Put it in a file, and name that.`);
  return pasted;
}
