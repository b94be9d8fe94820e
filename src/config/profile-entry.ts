/** An entry of `profiles`. It is strict, since a misspelt key would leave out a limit. */
import * as z from 'zod';
import { ruleEntry } from './entries.ts';
import { boolean, choice, decimal, integer, listOf, size } from './fields.ts';

export const BUILT_IN_PROFILES = ['strict', 'default', 'open'] as const;
export const PROFILE_NAME = /^[a-z0-9]([a-z0-9_-]{0,30}[a-z0-9])?$/;

export const profileEntry = z.strictObject(
  {
    extends: choice(...BUILT_IN_PROFILES).optional(),
    rules: listOf(ruleEntry).optional(),
    workspace: choice('read-only', 'task', 'writable').optional(),
    docker: boolean.optional(),
    barrel_cpus: decimal(0.1, 1024).optional(),
    barrel_memory: size('128m').optional(),
    barrel_pids: integer(64, 4_000_000).optional(),
    barrel_shm_size: size('1m').optional(),
    token_budget: integer(1, 10 ** 15).optional(),
    comment: z.string().optional(),
  },
  { error: 'must be an object in { }' },
);

const name = z
  .string()
  .regex(PROFILE_NAME, 'must be a short name of lower-case letters, digits and dashes')
  .refine(
    (typed) => !BUILT_IN_PROFILES.some((own) => own === typed),
    'is built in. Choose another name, and name this one in "extends"',
  );

export const profileEntries = z.record(name, profileEntry, {
  error: (issue) => (issue.code === 'invalid_key' ? issue.issues[0]?.message : 'must be an object in { }, by name'),
});
