/** Operands as people type them. */
import { realpathSync } from 'node:fs';
import { UsageError, UserError } from '../errors.ts';

const UNITS: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const DURATION = /^(\d+(\.\d+)?\s*[smhd][a-z]*\s*)+$/i;

function durationOf(text: string): number | undefined {
  if (!DURATION.test(text.trim()) || /\d\s*(ms|mo)/i.test(text)) return undefined;
  return [...text.matchAll(/([\d.]+)\s*([smhd])/gi)].reduce(
    (sum, [, amount, unit]) => sum + Number(amount) * UNITS[unit!.toLowerCase()]!,
    0,
  );
}

export function grantLength(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  const ms = durationOf(text);
  if (!ms || ms > UNITS.d!)
    throw new UsageError(`--for takes a time of at most 24h, such as 90s, 10m or 2h, and not "${text}".`);
  return ms;
}

/** A date with no zone is local, as the log prints it. */
export function pointInTime(text: string, flag: string): number {
  const ago = durationOf(text);
  const time =
    ago === undefined
      ? /^\d{4}-\d\d-\d\d/.test(text)
        ? Date.parse(text.length === 10 ? `${text}T00:00` : text)
        : NaN
      : Date.now() - ago;
  if (Number.isNaN(time))
    throw new UsageError(`${flag} takes a date such as 2026-01-31T14:00, or a length such as 2h, and not "${text}".`);
  return time;
}

/** The real path, so that a folder has one barrel however it is reached. */
export function workspaceAt(folder = '.'): string {
  try {
    return realpathSync.native(folder);
  } catch {
    throw new UserError(
      `${folder === '.' ? 'The current folder' : folder} does not exist. Change to a project's folder.`,
    );
  }
}
