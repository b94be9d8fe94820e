/** Changes to the text of a JSON file that leave its comments, its layout and all other values as they are. */
import { createScanner, findNodeAtLocation, parseTree, type Node } from 'jsonc-parser';
import { isDeepStrictEqual } from 'node:util';
import type { KeyPath } from './problems.ts';

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

const nodeAt = (text: string, path: KeyPath): Node | undefined =>
  findNodeAtLocation(parseTree(text, [], { allowTrailingComma: true })!, path);

const endOf = (node: Node): number => node.offset + node.length;
const splice = (text: string, from: number, to: number, insert = ''): string =>
  text.slice(0, from) + insert + text.slice(to);
const lineStart = (text: string, offset: number): number => text.lastIndexOf('\n', offset - 1) + 1;
const indentAt = (text: string, offset: number): string =>
  /^[ \t]*/.exec(text.slice(lineStart(text, offset), offset))![0];
const opensLine = (text: string, offset: number): boolean => text.slice(lineStart(text, offset), offset).trim() === '';

/** An entry of a list goes on one line, as people write them. */
function render(value: unknown, indent: string): string {
  if (!Array.isArray(value) || !value.some(isObject)) return inline(value);
  return `[\n${value.map((entry) => `${indent}  ${inline(entry)}`).join(',\n')}\n${indent}]`;
}

const inline = (value: unknown): string =>
  JSON.stringify(value, null, 1)
    .replace(/([[{])\n */g, '$1')
    .replace(/\n *([\]}])/g, '$1')
    .replace(/\n */g, ' ');

/** Where the comma after `node` is, if it has one. */
function commaAfter(text: string, node: Node): number | undefined {
  const scanner = createScanner(text, true);
  scanner.setPosition(endOf(node));
  scanner.scan();
  return text[scanner.getTokenOffset()] === ',' ? scanner.getTokenOffset() : undefined;
}

// jsonc-parser's own `modify` drops the comments beside a removed value, and garbles a list that ends in a comma.
function remove(text: string, member: Node): string {
  const comma = commaAfter(text, member);
  const siblings = member.parent!.children!;
  const previous = comma === undefined && siblings.length > 1 ? commaAfter(text, siblings.at(-2)!) : undefined;
  let edited = splice(comma === undefined ? text : splice(text, comma, comma + 1), member.offset, endOf(member));
  const rest = /^[ \t]*\n/.exec(edited.slice(member.offset));
  if (rest && opensLine(text, member.offset))
    edited = splice(edited, lineStart(text, member.offset), member.offset + rest[0].length);
  return previous === undefined ? edited : splice(edited, previous, previous + 1);
}

function append(text: string, parent: Node, member: (indent: string) => string): string {
  const last = parent.children!.at(-1);
  const close = endOf(parent) - 1;
  const outer = indentAt(text, parent.offset);
  const indent = last && opensLine(text, last.offset) ? indentAt(text, last.offset) : `${outer}  `;
  const isOneLineEntry = parent.type === 'object' && parent.parent && !text.slice(parent.offset, close).includes('\n');
  if (last && isOneLineEntry) return splice(text, endOf(last), endOf(last), `, ${member(outer)}`);
  const end = text.slice(0, close).trimEnd().length;
  const edited = splice(text, end, close, `\n${indent}${member(indent)}\n${outer}`);
  return last && commaAfter(text, last) === undefined ? splice(edited, endOf(last), endOf(last), ',') : edited;
}

/** `undefined` removes the value. The parent of `path` must exist. */
export function setValue(text: string, path: KeyPath, value: unknown): string {
  const node = nodeAt(text, path);
  const key = path.at(-1);
  if (value === undefined) return node ? remove(text, typeof key === 'string' ? node.parent! : node) : text;
  if (node) return splice(text, node.offset, endOf(node), render(value, indentAt(text, node.offset)));
  const label = typeof key === 'string' ? `${JSON.stringify(key)}: ` : '';
  return append(text, nodeAt(text, path.slice(0, -1))!, (indent) => label + render(value, indent));
}

/** `before` is what the text at `path` was read as. Whatever is the same in `after` keeps the user's spelling. */
export function editValue(text: string, path: KeyPath, before: unknown, after: unknown): string {
  if (isDeepStrictEqual(before, after)) return text;
  const type = nodeAt(text, path)?.type;
  if (type === 'object' && isObject(before) && isObject(after)) {
    const keys = [...new Set([...Object.keys(before), ...Object.keys(after)])];
    return keys.reduce((edited, key) => editValue(edited, [...path, key], before[key], after[key]), text);
  }
  if (type === 'array' && Array.isArray(before) && Array.isArray(after)) return editList(text, path, before, after);
  return setValue(text, path, after);
}

/** Each edit parses the file again, so past this many a list is written whole. */
const MAX_EDITS = 100;

function editList(text: string, path: KeyPath, before: unknown[], after: unknown[]): string {
  const wanted = new Set(after.map((entry) => JSON.stringify(entry)));
  const gone = before.flatMap((entry, index) => (wanted.has(JSON.stringify(entry)) ? [] : [index]));
  const dropped = new Set(gone.slice(0, Math.max(0, before.length - after.length)));
  for (let index = before.length - 1; before.length - dropped.size > after.length; index--) dropped.add(index);
  const kept = before.filter((_, index) => !dropped.has(index));
  const changed = [...after.keys()].filter((index) => !isDeepStrictEqual(after[index], kept[index]));
  if (dropped.size + changed.length > MAX_EDITS) return setValue(text, path, after);
  let edited = text;
  for (const index of [...dropped].sort((a, b) => b - a)) edited = setValue(edited, [...path, index], undefined);
  for (const index of changed) edited = editValue(edited, [...path, index], kept[index], after[index]);
  return edited;
}
