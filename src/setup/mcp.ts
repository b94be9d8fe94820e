/** MCP servers, in the spellings of all five agents. A credential becomes a placeholder for the server's own host. */
import { isTable, parseTable, stringifyTable, tableOf, type Table } from '../text/settings-format.ts';
import { cleanText, type CopyOptions } from './copy.ts';
import { isCredential, isCredentialName, isSwitch, looksRandom, redact } from './credentials.ts';
import { convertWord, noteProgram } from './references.ts';
import type { Setup, Source } from './setup.ts';
import { expandVariables, REFERENCE } from './variables.ts';

type From = Pick<Source, 'path' | 'real'>;

/** The agent runs these on the host, or logs in with them. */
const LOGIN_KEYS = ['headersHelper', 'http_headers_helper', 'bearer_token'];

/** Without these, a server that an agent starts reaches no host. */
export const NETWORK_VARIABLES = [
  ...['HTTP_PROXY', 'HTTPS_PROXY', 'NO_PROXY', 'http_proxy', 'https_proxy', 'no_proxy'],
  ...['NODE_EXTRA_CA_CERTS', 'SSL_CERT_FILE', 'REQUESTS_CA_BUNDLE', 'npm_config_cafile'],
];

class Server {
  readonly #what: string;
  /** The one host that may get its credentials. Only TLS carries them. */
  #host?: string;

  constructor(
    private readonly setup: Setup,
    private readonly from: From,
    private readonly name: string,
    /** The variables that its own settings give it. */
    private readonly own: string[],
  ) {
    this.#what = `The MCP server "${name}"`;
  }

  /** Undefined if it cannot work in a barrel. */
  convert(given: Table): Table | undefined {
    const server = { ...given };
    const isOff = given.enabled === false || given.disabled === true;
    const words = [given.command, given.args].flat().filter((word) => typeof word === 'string');
    const urlKey = ['url', 'httpUrl'].find((key) => typeof given[key] === 'string');
    // mcp-remote is the usual bridge from stdio to a remote server.
    const bridged = words.some((word) => /^mcp-remote(@|$)/.test(word))
      ? words.find((word) => /^https?:/.test(word))
      : undefined;
    const address = urlKey ? String(given[urlKey]) : bridged;
    if (address !== undefined) {
      const { text, fromCredential } = expandVariables(this.setup, this.from, address);
      const url = URL.canParse(text) ? new URL(text) : undefined;
      if (fromCredential || (url ? hasCredential(url) : redact(text) !== text)) return this.#leaveOut('its URL');
      if (url && !isOff) this.setup.servers.push({ what: this.#what, url, atStart: true });
      if (url?.protocol === 'https:') this.#host = url.hostname.replace(/\.$/, '');
      if (urlKey) server[urlKey] = text;
    }
    if (words.length > 0) {
      const converted = this.#words(words);
      if (!converted) return this.#leaveOut('its arguments');
      if (!isOff) noteProgram(this.setup, this.#what, converted[0]!);
      if (Array.isArray(given.command)) server.command = converted;
      else Object.assign(server, { command: converted[0] }, given.args !== undefined && { args: converted.slice(1) });
    }
    this.#headersFromVariables(server);
    for (const [key, value] of Object.entries(server)) {
      if (/^(http_)?headers$/.test(key)) server[key] = mapValues(value, (name, text) => this.#header(name, text));
      else if (/^env(ironment)?$/.test(key)) server[key] = mapValues(value, (name, text) => this.#variable(name, text));
      else if (key === 'cwd' && typeof value === 'string')
        server.cwd = convertWord(this.setup, this.from, this.#what, value);
      else if (![urlKey, 'command', 'args'].includes(key)) server[key] = this.#other(key, value);
    }
    return Object.fromEntries(Object.entries(server).filter(([, value]) => value !== undefined));
  }

  #leaveOut(where: string): undefined {
    const remedy = 'Put that in a header or a variable';
    this.setup.notes.add(`${this.#what} stays behind, since a credential seems to be in ${where}. ${remedy}.`);
  }

  #words(words: string[]): string[] | undefined {
    const converted: string[] = [];
    for (const [index, word] of words.entries()) {
      const before = words[index - 1] ?? '';
      const [, header, value] = (this.#host && before === '--header' && /^([\w-]+):\s*(.*)$/.exec(word)) || [];
      if (header) {
        converted.push(`${header}:${this.#header(header, value!) ?? ''}`);
        continue;
      }
      const { text, fromCredential } = expandVariables(this.setup, this.from, word);
      const [, name = /^--?\w/.test(before) ? before : '', rest = text] = /^([\w-]+)=(.*)$/s.exec(text) ?? [];
      const plain = rest.replace(REFERENCE, '');
      // A path, a commit or an image's digest may look random.
      const isName = /^(-|\/|~\/|\.\/)|[@#](sha256:)?[\da-f]{40,64}$/.test(plain) && redact(plain) === plain;
      if (fromCredential || (index > 0 && !isName && isCredential(name, plain))) return undefined;
      converted.push(convertWord(this.setup, this.from, this.#what, text, true));
    }
    return converted;
  }

  /** Codex names the variables that hold headers. */
  #headersFromVariables(server: Table): void {
    const headers = { ...tableOf(server.http_headers) };
    const { bearer_token_env_var: bearer } = server;
    if (typeof bearer === 'string' && !this.setup.inBarrel(bearer)) {
      headers.Authorization = `Bearer \${${bearer}}`;
      delete server.bearer_token_env_var;
    }
    if (server.env_http_headers)
      server.env_http_headers = mapValues(server.env_http_headers, (name, variable) =>
        this.setup.inBarrel(variable) ? variable : void (headers[name] = `\${${variable}}`),
      );
    if (Object.keys(headers).length > 0) server.http_headers = headers;
  }

  #header(name: string, given: string): string | undefined {
    // mcp-remote fills in its own variables, which get their placeholders there.
    if (this.own.some((variable) => given.replace(/^Bearer /, '') === `\${${variable}}`)) return given;
    const id = `${this.name} ${name} ${this.#host}`;
    const { text, fromCredential, unset } = expandVariables(this.setup, this.from, given);
    const [, scheme = '', value = ''] = /^((?:Bearer|Basic|Token|Api-?Key) +)?(.*)$/is.exec(text.trim()) ?? [];
    if (value.replace(REFERENCE, '') === '' && unset.length === 0) return text;
    if (!fromCredential && unset.length === 0 && !isCredential(name, value)) return text;
    if (!this.#host) return this.#keepBehind(`its header ${name}`, 'Cooper sends a credential only over HTTPS');
    if (unset.length > 0) {
      this.setup.secrets.set(id, undefined);
      return this.#keepBehind(`its header ${name}`, `Give ${unset.join(' and ')} a value, or a \`secrets\` entry`);
    }
    // The proxy looks for a placeholder inside Basic's encoding.
    const decoded = /^basic/i.test(scheme) ? Buffer.from(value, 'base64').toString() : undefined;
    if (!fitsHeader(decoded ?? value))
      return this.#keepBehind(`its header ${name}`, 'It must be one line of at most 16 KB');
    const placeholder = this.setup.addSecret(id, decoded ?? value, [this.#host]);
    return scheme + (decoded === undefined ? placeholder : btoa(placeholder));
  }

  #variable(name: string, given: string): string | undefined {
    const { text, fromCredential } = expandVariables(this.setup, this.from, given);
    const plain = text.replace(REFERENCE, '');
    if (/^(\/|~\/)\S*$/.test(text) && !fromCredential) return convertWord(this.setup, this.from, this.#what, text);
    if (!fromCredential && (/^(Bearer )?$/.test(plain) || !isCredential(name, plain))) return text;
    const hosts = this.setup.inputs.secrets.find(({ env }) => env === name)?.hosts ?? (this.#host && [this.#host]);
    if (hosts && fitsHeader(text)) return this.setup.addSecret(`${this.name} ${name} ${hosts.join()}`, text, hosts);
    return this.#keepBehind(name, `To use it, add {"env": "${name}", "hosts": [...]} to \`secrets\``);
  }

  #other(key: string, value: unknown): unknown {
    const isSecret =
      typeof value === 'string' &&
      (redact(value) !== value || (isCredentialName(key) && !isSwitch(value) && !/(url|type|_var|name)$/i.test(key)));
    if (isSecret || LOGIN_KEYS.includes(key)) return this.#keepBehind(`its ${key}`, 'Give it a header instead');
    return isTable(value) && key !== 'env_http_headers'
      ? mapEntries(value, (inner, one) => this.#other(inner, one))
      : value;
  }

  #keepBehind(credential: string, remedy: string): undefined {
    this.setup.notes.add(`${this.#what} comes without ${credential}. ${remedy}.`);
  }
}

const fitsHeader = (text: string): boolean => text !== '' && text.length <= 16_384 && !/\p{Cc}/u.test(text);

const hasCredential = ({ username, password, pathname, searchParams }: URL): boolean =>
  Boolean(username || password) ||
  looksRandom(pathname) ||
  redact(pathname) !== pathname ||
  [...searchParams].some(([name, value]) => !/(^|_)(ref|id)$/.test(name) && isCredential(name, value));

function mapEntries(table: unknown, change: (name: string, value: unknown) => unknown): Table {
  const entries = Object.entries(tableOf(table)).map(([name, value]) => [name, change(name, value)] as const);
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

const mapValues = (table: unknown, change: (name: string, text: string) => string | undefined): Table =>
  mapEntries(table, (name, value) => (typeof value === 'string' ? change(name, value) : value));

/** A table of servers by name. Undefined if there is none. */
export function mcpServers(setup: Setup, from: From, servers: unknown): Table | undefined {
  const converted = mapEntries(servers, (name, server) =>
    isTable(server)
      ? new Server(setup, from, name, Object.keys(tableOf(server.env ?? server.environment))).convert(server)
      : undefined,
  );
  return Object.keys(converted).length > 0 ? converted : undefined;
}

/** For a plugin or an extension, whose manifest may have servers. */
export const withServers = (setup: Setup): CopyOptions => ({
  converts: /^(\.?mcp|plugin|gemini-extension)\.json$/,
  convert(text, file) {
    const data = parseTable(text, 'json');
    if (!data) return undefined;
    const { mcpServers: servers, ...rest } = data;
    if (isTable(servers)) {
      const others = parseTable(cleanText(setup, file.path, JSON.stringify(rest)), 'json');
      return stringifyTable({ ...others, mcpServers: mcpServers(setup, file, servers) ?? {} }, 'json');
    }
    return file.path.endsWith('mcp.json') ? stringifyTable(mcpServers(setup, file, data) ?? {}, 'json') : undefined;
  },
});
