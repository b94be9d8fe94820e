/** Tokens, their placeholders, and the bodies that carry them to and from a token endpoint. */
import { randomBytes } from 'node:crypto';
import { GENERATION_DIGITS, HANDLE_DIGITS, HANDLE_START } from '../protocol/login.ts';
import { isTable, type Table } from '../text/settings-format.ts';
import type { Login } from './account.ts';

const TOKEN_FIELDS = ['access_token', 'refresh_token', 'id_token', 'token', 'raw_key', 'session_token'];
/** These go in a request's body, and only to the endpoint that issued them. */
const FOR_THE_ISSUER = ['refresh_token', 'id_token'];
/** Agents tell kinds of token apart by these, and read a JWT's claims. */
const PREFIX =
  /^(eyJ[\w-]*\.[\w-]+\.(?=[\w-]*$)|sk-ant-[a-z]{3,6}\d\d-|sk-(proj|or-v1)-|sk-|AIza|gh[pousr]_|github_pat_|ya29\.)/;

const randomHex = (digits: number): string => randomBytes(digits / 2).toString('hex');

export function newLogin(fields: Omit<Login, 'id' | 'tokens' | 'generation' | 'createdAt'>, tokens: Table): Login {
  const login = { id: randomHex(12), tokens: {}, generation: 0, createdAt: Date.now(), ...fields };
  setTokens(login, tokens);
  return login;
}

export function setTokens(login: Login, tokens: Table): void {
  for (const [name, value] of Object.entries(tokens))
    login.tokens[name] = {
      handle: login.tokens[name]?.handle ?? HANDLE_START + randomHex(HANDLE_DIGITS),
      value: String(value),
    };
}

export function placeholderOf({ tokens, generation }: Login, name: string): string {
  const { handle, value } = tokens[name]!;
  const digits = (generation % 16 ** GENERATION_DIGITS).toString(16).padStart(GENERATION_DIGITS, '0');
  return `${PREFIX.exec(value)?.[0] ?? ''}${handle}${digits}`;
}

export const placeholdersOf = (login: Login): Table =>
  Object.fromEntries(Object.keys(login.tokens).map((name) => [name, placeholderOf(login, name)]));

/** The tokens that the proxy puts into headers. */
export const headerTokens = ({ tokens }: Login): Login['tokens'][string][] =>
  Object.entries(tokens).flatMap(([name, token]) => (FOR_THE_ISSUER.includes(name) ? [] : token));

export interface Fields {
  values: Table;
  isJson: boolean;
}

/** Undefined for a body that is neither a JSON object nor a form. */
export function readFields(body: string): Fields | undefined {
  try {
    const values: unknown = JSON.parse(body);
    return isTable(values) ? { values, isJson: true } : undefined;
  } catch {
    const isForm = /^[\w.~%+*&=:/,-]*$/.test(body.trim());
    return isForm ? { values: Object.fromEntries(new URLSearchParams(body.trim())), isJson: false } : undefined;
  }
}

export const writeFields = ({ values, isJson }: Fields): string =>
  isJson ? JSON.stringify(values) : new URLSearchParams(values as Record<string, string>).toString();

export function splitTokens(values: Table): { tokens: Table; rest: Table } {
  const isToken = ([name, value]: [string, unknown]): boolean =>
    TOKEN_FIELDS.includes(name) && typeof value === 'string' && value !== '';
  const all = Object.entries(values);
  return {
    tokens: Object.fromEntries(all.filter(isToken)),
    rest: Object.fromEntries(all.filter((one) => !isToken(one))),
  };
}

/** For an error that quotes the request. */
export function withoutTokens(text: string, values: string[]): string {
  const forms = values.flatMap((value) => [value, encodeURIComponent(value), value.replaceAll('/', '\\/')]);
  return forms.reduce((clean, form) => clean.replaceAll(form, '***'), text);
}
