import { formatPatch, OMIT_HEADERS, structuredPatch } from 'diff';
import { isUtf8 } from 'node:buffer';
import { UserError } from '../../errors.ts';
import { MODES, type Content } from '../../workspace/history/content.ts';

const DIFF_MS = 1000;

const isText = (content: Content | undefined): boolean =>
  !content || (isUtf8(content.bytes) && !content.bytes.includes(0));

/** One file's change, as git would show it. */
export function changeDiff(name: string, before: Content | undefined, after: Content | undefined): string {
  // A newline in a name must not pass for a line of the diff.
  const lines = [`diff ${JSON.stringify(name).slice(1, -1)}`];
  if (!before) lines.push(`new ${after!.kind}`);
  else if (!after) lines.push(`deleted ${before.kind}`);
  else if (before.kind !== after.kind) lines.push(`old mode ${MODES[before.kind]}`, `new mode ${MODES[after.kind]}`);
  if (!isText(before) || !isText(after))
    return [...lines, `Binary content, which cannot be shown: ${after?.bytes.length ?? 0} bytes`, ''].join('\n');
  const [old, fresh] = [String(before?.bytes ?? ''), String(after?.bytes ?? '')];
  const patch = structuredPatch('', '', old, fresh, '', '', { context: 3, timeout: DIFF_MS });
  if (!patch) throw new UserError(`The change to ${name} is too large for the user to review. Ask them to make it.`);
  return `${lines.join('\n')}\n${patch.hunks.length > 0 ? formatPatch(patch, OMIT_HEADERS) : ''}`;
}
