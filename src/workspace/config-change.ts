/** Tells whether a change to a git config file lets it run new commands. */
import { messageOf } from '../errors.ts';
import { parseSettings, runsCommands, type Setting } from './git-config.ts';

const MAX_SHOWN = 5;

/** `before` is undefined if the earlier text is unknown, and `after` if the file cannot be read. */
export async function describeConfigChange(
  path: string,
  before: string | undefined,
  after: string | undefined,
): Promise<{ parsed: boolean; report?: string }> {
  const unreadable = `${path} changed, and Cooper cannot read it. Check it before you run git.`;
  if (after === undefined) return { parsed: false, report: unreadable };
  let risky: Setting[];
  try {
    risky = (await parseSettings(after)).filter(runsCommands);
  } catch (error) {
    return { parsed: false, report: `${unreadable} ${messageOf(error)}` };
  }
  // Safe to default: with no earlier settings to compare with, every risky one is reported.
  const known = risky.length > 0 && before ? await parseSettings(before).catch((): Setting[] => []) : [];
  const gained = risky.filter(({ key, value }) => !known.some((old) => old.key === key && old.value === value));
  if (gained.length === 0) return { parsed: true };
  const shown = gained.slice(0, MAX_SHOWN).map(({ key, value }) => `${key.slice(0, 80)} = ${value.slice(0, 80)}`);
  const what = before === undefined ? 'changed while Cooper was not watching, and has' : 'gained';
  const report =
    `${path} ${what} settings that run commands: ${shown.join(', ')}${gained.length > MAX_SHOWN ? ' and more' : ''}. ` +
    'If you did not add them, a barrel did: remove them in an editor before you run git.';
  return { parsed: true, report };
}
