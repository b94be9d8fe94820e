import type { Command } from 'commander';
import type { Installation } from '../../config/installation.ts';

/** Each command's file types its own options and operands. */
type Run = (installation: Installation, options: never, ...operands: never[]) => Promise<number | void>;

export type AddCommand = (usage: string, description: string, load: () => Promise<{ run: Run }>) => Command;

export const TASK = ['--task <name>', 'the barrel of this task'] as const;
export const JSON_FLAG = ['--json', 'print JSON'] as const;
