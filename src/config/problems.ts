/** Turns a schema's error into a message that names the file, the line and the key. */
import { closest, distance } from 'fastest-levenshtein';
import type * as z from 'zod';

export type KeyPath = (string | number)[];

export interface Problem {
  path: KeyPath;
  message: string;
}

export function keyOf(path: KeyPath): string {
  return path.map((part, index) => (typeof part === 'number' ? `[${part}]` : index ? `.${part}` : part)).join('');
}

export function suggestion(typed: string, known: string[]): string {
  const plain = typed.replace(/([a-z])([A-Z])/g, '$1_$2').toLowerCase();
  if (known.length === 0 || typed.length > 100) return '';
  const best = closest(plain, known);
  return distance(plain, best) <= Math.max(2, best.length / 4) ? ` Did you mean "${best}"?` : '';
}

/** `keysAt` names the keys that an object may have, for suggestions. Unknown keys come first, as the likely cause. */
export function problemsOf(error: z.ZodError, keysAt: (path: KeyPath) => string[] = () => []): Problem[] {
  const misspelt: Problem[] = [];
  const others: Problem[] = [];
  for (const issue of error.issues) {
    const path = issue.path as KeyPath;
    if (issue.code !== 'unrecognized_keys') others.push({ path, message: `${issue.message}.` });
    else
      misspelt.push(
        ...issue.keys.map((key) => ({
          path: [...path, key],
          message: `is not a known key.${suggestion(key, keysAt(path))}`,
        })),
      );
  }
  return [...misspelt, ...others];
}

export function describeProblem(file: string, line: number | undefined, { path, message }: Problem): string {
  return `${file}${line ? `, line ${line}` : ''}: ${path.length ? `${keyOf(path)}: ` : ''}${message}`;
}

export const lineAt = (text: string, offset: number): number => text.slice(0, offset).split('\n').length;
