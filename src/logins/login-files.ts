/** Finds the logins in an agent's files, wherever those are: in a barrel, on the host, or where the release kept them. */
import type { Agent } from '../agents/agent.ts';
import type { LoginPlace, Member } from '../agents/logins/login.ts';
import { byKey, readPlaceholder } from '../protocol/login.ts';
import { fingerprint } from '../text/fingerprint.ts';
import { memberAt, withMember } from '../text/json-path.ts';
import { parseTable, tableOf, type Table } from '../text/settings-format.ts';
import { isSameMember, type Entry } from './account.ts';

const MAX_PER_PLACE = 100;
const MAX_ENTRY_BYTES = 64 * 1024;

/** By name: a file's content, which is empty if there is no such file. One that cannot be read is left out. */
export type LoginFiles = Map<string, Table>;

export interface Found extends Member {
  place: LoginPlace;
  value: unknown;
  /** Each token or placeholder, with its path in the value and its name in a token response. */
  tokens: { path: string[]; name: string; text: string }[];
  profile: Entry['profile'];
}

export const pathOf = (dotted: string): string[] => (dotted ? dotted.split('.') : []);

export const filesOf = ({ login }: Agent): string[] =>
  [
    ...new Set(login.places.flatMap(({ file, profile = [] }) => [file, ...profile.map((member) => member.file)])),
  ].filter((file) => !login.folders?.[file]);

/** One of the agent's `folders`, from the names and texts of its files. Undefined if one of them is damaged. */
export function parseLoginFolder(
  endings: Record<string, string>,
  texts: [name: string, text: string][],
): Table | undefined {
  let table: unknown = {};
  for (const [name, text] of texts) {
    const [, hash, ending] = /^([\da-f]{16,})(\..+)$/.exec(name) ?? [];
    const member = Object.keys(endings).find((key) => endings[key] === ending);
    if (!hash || !member) continue;
    const content = text.trim() ? parseTable(text, 'json') : undefined;
    if (!content) return undefined;
    table = withMember(table, [hash, member], content);
  }
  return tableOf(table);
}

/** Undefined if the text is damaged. An agent also empties the file for a moment as it writes. */
export function parseLoginFile({ login }: Agent, file: string, text: string | undefined): Table | undefined {
  const key = login.lists?.[file];
  if (text === undefined) return {};
  const content = text.trim() ? parseTable(key ? `{"list":${text}}` : text, 'json') : undefined;
  return key && content ? byKey(content.list, key) : content;
}

export function valueOf(files: LoginFiles, { file, at }: Member): unknown {
  const value = memberAt(files.get(file), at);
  return at.length === 0 && Object.keys(tableOf(value)).length === 0 ? undefined : value;
}

function membersOf(files: LoginFiles, { file, at }: Member): Member[] {
  const [parent, last] = [at.slice(0, -1), at.at(-1)];
  if (!last?.endsWith('*')) return [{ file, at }];
  const keys = Object.keys(tableOf(memberAt(files.get(file), parent))).filter((key) =>
    key.startsWith(last.slice(0, -1)),
  );
  return keys.slice(0, MAX_PER_PLACE).map((key) => ({ file, at: [...parent, key] }));
}

function readPlace(files: LoginFiles, place: LoginPlace, member: Member): Found | undefined {
  const value = valueOf(files, member);
  if (value === undefined || (place.type && memberAt(value, ['type']) !== place.type)) return undefined;
  const tokens = Object.entries(place.tokens).flatMap(([dotted, name]) => {
    const text = memberAt(value, pathOf(dotted));
    return typeof text === 'string' && /^[!-~]+$/.test(text) ? [{ path: pathOf(dotted), name, text }] : [];
  });
  if (tokens.length === 0 && Object.keys(place.tokens).length > 0) return undefined;
  const profile = (place.profile ?? [])
    .map((other) => ({ ...other, value: valueOf(files, other) }))
    .filter((other) => other.value !== undefined);
  const issuer = place.issuerOf ? place.issuerOf(member.at.at(-1)!, value) : place.issuer;
  const found = { ...member, place: { ...place, issuer }, value, tokens, profile };
  return JSON.stringify([value, profile]).length <= MAX_ENTRY_BYTES ? found : undefined;
}

export function findLogins({ login }: Agent, files: LoginFiles): Found[] {
  const all = login.places.flatMap((place) =>
    membersOf(files, place).flatMap((member) => readPlace(files, place, member) ?? []),
  );
  return all.filter((found) => all.find((other) => isSameMember(other, found)) === found);
}

export const handlesOf = ({ tokens }: Found): string[] =>
  tokens.flatMap(({ text }) => readPlaceholder(text)?.handle ?? []);

/** The same for two copies of one login, however often either has been refreshed. */
export function keyOfLogin({ file, at, value, tokens }: Found): string {
  const [first] = tokens.toSorted((a, b) => Number(b.name === 'refresh_token') - Number(a.name === 'refresh_token'));
  return fingerprint(JSON.stringify([file, at, first ? (readPlaceholder(first.text)?.handle ?? first.text) : value]));
}

/** A copy with other texts for its tokens. */
export function withTokens(found: Found, textOf: (token: Found['tokens'][number]) => string): Found {
  const tokens = found.tokens.map((token) => ({ ...token, text: textOf(token) }));
  return {
    ...found,
    tokens,
    value: tokens.reduce((value, { path, text }) => withMember(value, path, text), found.value),
  };
}

/** What other projects get of it. */
export function entryOf(found: Found): Entry {
  const { file, at, place, value, tokens, profile } = found;
  const paths = place.fields && [...place.fields.map(pathOf), ...tokens.map(({ path }) => path)];
  const kept = paths?.reduce<unknown>((copy, path) => withMember(copy, path, memberAt(value, path)), {}) ?? value;
  return { file, at, value: kept, profile, handles: handlesOf(found), key: keyOfLogin(found) };
}
