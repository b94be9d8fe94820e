/** What the editors need. The panel saves each change at once; the wizard keeps a draft. */
import { createContext, use } from 'react';
import type * as z from 'zod';
import type { Config } from '../../src/config/schema.ts';
import type { Checked } from '../components/form.tsx';

export interface Settings {
  config: Config;
  change(change: (current: Config) => Partial<Config>): Promise<void> | void;
  checkScript(path: string): string | undefined;
}

export const SettingsContext = createContext<Settings | undefined>(undefined);

export const useSettings = (): Settings => use(SettingsContext)!;

/** Checks typed values with the schema that checks the file. `fieldOf` names the field for a key that has none. */
export function checkWith<T>(schema: z.ZodType<T>, input: unknown, fieldOf: Record<string, string> = {}): Checked<T> {
  const result = schema.safeParse(input);
  if (result.success) return { value: result.data };
  const problems = result.error.issues.map(({ path, message }) => {
    const key = String(path[0] ?? '');
    return [fieldOf[key] ?? key, message];
  });
  // The first problem of a field is the one to show.
  return { problems: Object.fromEntries(problems.reverse()) };
}
