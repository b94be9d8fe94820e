#!/usr/bin/env node
import { CommanderError } from 'commander';
import { codeOf, messageOf } from '../errors.ts';
import { printableLines } from '../text/printable.ts';
import { isToolCommand } from './commands/tools.ts';
import { createProgram } from './program.ts';

// As Docker has it, so that a script can tell Cooper's failure from its command's.
const OWN_FAILURE = 125;

let runsInBarrel = false;

function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  process.stderr.write(`cooper: ${printableLines(messageOf(error))}\n`);
  if (process.env.COOPER_DEBUG) console.error(error);
  return codeOf(error) === 'USAGE' ? 2 : runsInBarrel ? OWN_FAILURE : 1;
}

/** Exits once stdout and stderr are flushed: a pipe takes output only as fast as it is read. */
function exit(code: number): void {
  process.stdout.write('', () => process.stderr.write('', () => process.exit(code)));
}

// `cooper log | head` is no failure. Commands that must outlive their terminal listen for themselves.
process.stdout.on(
  'error',
  (error) => process.stdout.listenerCount('error') === 1 && process.exit(codeOf(error) === 'EPIPE' ? 0 : 1),
);
process.stderr.on('error', () => {});

let exitCode = 0;
createProgram((code) => (exitCode = code))
  .hook(
    'preSubcommand',
    (_program, chosen) => void (runsInBarrel = isToolCommand(chosen) || ['cli', 'attach'].includes(chosen.name())),
  )
  .parseAsync()
  .then(() => exitCode, report)
  .then(exit);
