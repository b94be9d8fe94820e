import {
  findNodeAtLocation,
  getNodeValue,
  parseTree,
  printParseErrorCode,
  type Node,
  type ParseError,
} from 'jsonc-parser';
import { UserError } from '../errors.ts';
import { describeProblem, lineAt, type KeyPath } from './problems.ts';

export interface JsonDocument {
  value: unknown;
  /** The same with its `null` members, if `value` leaves them out. */
  withNulls?: unknown;
  /** The line of a key, or of the nearest one above it that exists. */
  lineOf(path: KeyPath): number | undefined;
}

const MAX_DEPTH = 64;

/** Text from a web page or a chat brings no-break and zero-width spaces. Inside a string they are left alone. */
export const plainSpaces = (text: string): string =>
  text.replace(/"(?:[^"\\\n]|\\.)*"?|[\u00a0\u2000-\u200b\u202f\u3000\ufeff]/g, (found) =>
    found[0] === '"' ? found : ' ',
  );

/** JSON with comments and trailing commas. An empty file is an empty object, and a `null` member is left out. */
export function parseJsonc(text: string, file: string): JsonDocument {
  const errors: ParseError[] = [];
  const refuse = (offset: number, path: KeyPath, message: string): never => {
    throw new UserError(describeProblem(file, lineAt(text, offset), { path, message }));
  };
  let root: Node | undefined;
  try {
    root = parseTree(plainSpaces(text), errors, { allowTrailingComma: true, allowEmptyContent: true });
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    refuse(0, [], 'the values are nested too deeply.');
  }
  if (errors[0]) {
    const { error, offset } = errors[0];
    const cause = printParseErrorCode(error)
      .replace(/(?<=.)[A-Z]/g, ' $&')
      .toLowerCase();
    const near = text.slice(offset, offset + 24).split('\n')[0];
    const advice = /^[“”‘’']/.test(near ?? '') ? 'Use straight double quotes.' : 'Correct the JSON there.';
    refuse(offset, [], `${cause} ${near ? `at ${near}` : 'at the end'}. ${advice}`);
  }
  const read = (node: Node, path: KeyPath): unknown => {
    if (path.length > MAX_DEPTH) refuse(node.offset, [], 'the values are nested too deeply.');
    if (node.type === 'array') return node.children!.map((child, index) => read(child, [...path, index]));
    if (node.type !== 'object') return getNodeValue(node);
    const members = new Map<string, unknown>();
    for (const [name, value] of node.children!.map((property) => property.children!)) {
      const key = name!.value as string;
      if (members.has(key)) refuse(name!.offset, [...path, key], 'appears twice. Keep one of them.');
      members.set(key, read(value!, [...path, key]));
    }
    return Object.fromEntries([...members].filter(([, value]) => value !== null));
  };
  const lineOf = (path: KeyPath): number | undefined => {
    const node = root && findNodeAtLocation(root, path);
    return node ? lineAt(text, node.offset) : path.length > 0 ? lineOf(path.slice(0, -1)) : undefined;
  };
  return { value: root ? read(root, []) : {}, withNulls: root && getNodeValue(root), lineOf };
}
