import { isAlias, isMap, isNode, isScalar, isSeq, parseDocument, visit, type Document } from 'yaml';
import { UserError } from '../../errors.ts';
import type { JsonDocument } from '../jsonc.ts';
import { describeProblem, lineAt, type KeyPath } from '../problems.ts';

const MAX_ALIASES = 100;

const ADVICE: Record<string, string> = {
  TAB_AS_INDENT: 'a tab is used to indent. Use spaces.',
  DUPLICATE_KEY: 'this key appears twice. Keep one of them.',
  MULTIPLE_DOCS: 'a second document starts here. Remove the --- line.',
  BLOCK_AS_IMPLICIT_KEY: 'a key is where a value should be. Check the indent, and quote a value that holds ": ".',
  BAD_ALIAS: 'this alias names no anchor. Put a value that starts with * in quotes.',
  TAG_RESOLVE_FAILED: 'tags are not read. Put a value that starts with ! in quotes.',
  RESOURCE_EXHAUSTION: 'the values are nested too deeply.',
};

/** Every scalar stays the text that was typed, so that `1.10`, `007` and `no` are not changed. */
export function parseYaml(text: string, file: string): JsonDocument {
  const refuse = (offset: number | undefined, message: string): never => {
    throw new UserError(describeProblem(file, offset === undefined ? 0 : lineAt(text, offset), { path: [], message }));
  };
  let document: Document;
  try {
    document = parseDocument(text, { schema: 'failsafe', merge: true, prettyErrors: false });
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    return refuse(undefined, ADVICE.RESOURCE_EXHAUSTION!);
  }
  const error = document.errors[0] ?? document.warnings.find(({ code }) => code === 'TAG_RESOLVE_FAILED');
  const noBreakSpace = /(?<=^[ \t]*(?:-|(?:- )?[\w-]+:)?)\u00a0/m.exec(text);
  if (error && noBreakSpace) refuse(noBreakSpace.index, 'a no-break space is used instead of a space. Type it again.');
  if (error) refuse(error.pos[0], ADVICE[error.code] ?? `${error.message}. Correct the YAML there.`);
  const anchors = new Set<string>();
  let aliases = 0;
  visit(document, (_, node) => {
    if (isAlias(node)) {
      if (!anchors.has(node.source)) refuse(node.range?.[0], ADVICE.BAD_ALIAS!);
      if (++aliases > MAX_ALIASES) refuse(node.range?.[0], `there are more than ${MAX_ALIASES} aliases. Use fewer.`);
    } else if (isNode(node) && node.anchor) anchors.add(node.anchor);
    if (isScalar(node) && node.type === 'PLAIN') {
      // YAML would keep them as part of the value, and a `hide` would then hide nothing.
      if (/^[“‘].*[”’]$/.test(String(node.value))) refuse(node.range?.[0], 'the quotes are curly. Use straight ones.');
      if (/^(~|null|)$/.test(String(node.value))) node.value = null;
    }
    const nonScalarKey = isMap(node) && node.items.find(({ key }) => !isScalar(key));
    if (nonScalarKey) refuse(node.range?.[0], 'a key must be a name. Put a value that starts with { or [ in quotes.');
  });
  try {
    const value: unknown = document.toJS({ maxAliasCount: MAX_ALIASES });
    return { value: value ?? {}, lineOf: (path) => lineAt(text, offsetOf(document.contents, path) ?? 0) };
  } catch (error) {
    const expands = error instanceof ReferenceError;
    return refuse(undefined, expands ? 'its aliases expand too far. Use fewer.' : `${(error as Error).message}.`);
  }
}

/** The offset of a key, or of its nearest ancestor that exists. */
function offsetOf(node: unknown, [head, ...rest]: KeyPath): number | undefined {
  if (head === undefined) return undefined;
  const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && key.value === head) : undefined;
  const [label, value] = isSeq(node) ? [node.items[+head], node.items[+head]] : [pair?.key, pair?.value];
  return offsetOf(value, rest) ?? (isNode(label) ? label.range?.[0] : undefined);
}
