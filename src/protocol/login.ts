/** The placeholders of logins, and the changes to a barrel's login files. */
import { memberAt } from '../text/json-path.ts';

/**
 * A placeholder is a prefix, a handle and a generation. The handle names one token of a login, and stays the same when
 * that is refreshed, so a barrel that has missed a refresh still gets the newest token.
 */
export const HANDLE_START = 'CooperLogin';
export const HANDLE_DIGITS = 20;
export const GENERATION_DIGITS = 5;

/** The prefix is a JWT's header and claims, or the few characters by which agents tell kinds of token apart. */
const PLACEHOLDER =
  String.raw`(?<![\w.-])(?:eyJ[\w-]*\.[\w-]+\.|[\w.-]{0,16}?)` +
  `(${HANDLE_START}[0-9a-f]{${HANDLE_DIGITS}})([0-9a-f]{${GENERATION_DIGITS}})`;
const EVERY = new RegExp(PLACEHOLDER, 'g');
const WHOLE = new RegExp(`^${PLACEHOLDER}$`);

export function readPlaceholder(text: unknown): { handle: string; generation: number } | undefined {
  const match = typeof text === 'string' && text.includes(HANDLE_START) && WHOLE.exec(text);
  return match ? { handle: match[1]!, generation: parseInt(match[2]!, 16) } : undefined;
}

/** Shortens each placeholder in the text to its handle. */
export const toHandles = (text: string): string => (text.includes(HANDLE_START) ? text.replace(EVERY, '$1') : text);

/** Sets a member of a JSON file below the home folder. With no value, it removes the member, or the whole file. */
export interface LoginEdit {
  file: string;
  at: string[];
  value?: unknown;
  /** The file is a list, and `at` begins with the value that this member has in one of its items. */
  keyedBy?: string;
}

/** A list as an object, by one member of its items. */
export const byKey = (list: unknown, key: string): Record<string, unknown> =>
  Object.fromEntries((Array.isArray(list) ? list : []).map((item) => [String(memberAt(item, [key])), item]));
