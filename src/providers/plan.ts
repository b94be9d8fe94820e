/** What a barrel needs to use the provider that the user chose. An agent's file in `agents/` fills it in. Pure. */
import { isIP } from 'node:net';
import { UserError } from '../errors.ts';
import { classifyAddress } from '../policy/address.ts';
import { authorityOf, defaultPort, isLoopback, normalizeHost, type Origin } from '../policy/host-name.ts';
import { isCredential, isCredentialName } from '../setup/credentials.ts';
import { printable } from '../text/printable.ts';
import { overlay, type Table } from '../text/settings-format.ts';
import { pathsOf, type Api } from './apis.ts';
import { describe, lookUp, lookUpAll, type Found, type Layer, type Variables } from './settings.ts';

export const CONFIGURED = 'barrel_env_vars';

export interface Endpoint extends Origin {
  /** The setting that chose it. */
  from: Found;
  /** Empty for one of the agent's default hosts, which has its rules already. */
  paths: { path: string; methods: string[] }[];
  /** A server inside the barrel, which gets no rule and no key. */
  isInBarrel?: boolean;
}

export type KeySource =
  | { kind: 'value'; value: string }
  | { kind: 'command'; argv: string[]; lifetimeMs: number; env?: Variables; label?: string }
  | ({ kind: 'google'; env: Variables } & Pick<CloudCommands, 'login'>)
  | ({ kind: 'aws'; env: Variables } & CloudCommands);

/** Shell commands in an agent's settings, for a cloud's credentials. */
export interface CloudCommands {
  /** Renews the login when that has expired. */
  login?: Found;
  /** Prints the credentials. */
  exporter?: Found;
}

export interface Key {
  from: Pick<Found, 'name' | 'source'>;
  source: KeySource;
  placeholder: string;
  endpoints: Endpoint[];
}

export interface PlanInputs {
  placeholderFor(name: string, value: string): string;
  /** The variables that have a `secrets` entry, which alone says where their value goes. */
  secrets: string[];
  /** The agent's `credentials`, which reach its default hosts with no plan. */
  defaults: string[];
}

/** What people give a server that wants no key. As a secret it would be blanked out of every response with that word. */
const FILLER =
  /^(sk-)?(ollama|lm-?studio|vllm|local|none|empty|dummy|fake|test|unused|anything|placeholder|not?[_-]?(needed|required|key(-required)?)|.{1,3})$/i;

export class ProviderPlan {
  readonly endpoints: Endpoint[] = [];
  readonly keys: Key[] = [];
  /** Variables for the barrel. None holds a real key. */
  readonly env: Record<string, string> = {};
  /** Settings to add to the agent's generated files, by file. */
  readonly files: Record<string, Table> = {};
  /** Settings to force in JSON files of the agent's state, by their path in the home. */
  readonly state: Record<string, Table> = {};
  /** Variables whose keys must not reach the agent's default hosts. */
  readonly withheld = new Set<string>();
  /** Those of the agent's arguments that choose a provider, and can hold no key. */
  readonly args: string[] = [];
  readonly notes: string[] = [];
  /** Endpoints that get the agent's login in place of `host`, since they have no key of their own. */
  readonly loginGateways: { host: string; endpoint: Endpoint }[] = [];
  /** Whether to start the agent with its `keyArgs`. */
  usesKeyArgs = true;

  constructor(private readonly inputs: PlanInputs) {}

  /** `from.value` is a base URL. Only its host is ever printed: the other parts can hold a credential. */
  endpoint(from: Found, apis: Api[], defaultHosts: string[] = []): Endpoint {
    const url = /^https?:\/\//i.test(from.value) && URL.canParse(from.value) ? new URL(from.value) : undefined;
    const name = url && normalizeHost(url.hostname);
    if (!url || !name || url.pathname.includes('*')) refuse(from, 'is not an http or https URL. Correct it');
    // A password with a bare "/" in it makes the parser take the user name for the host.
    const hasLogin = url.username || url.password || /^[^/]*\/\/[^/]*:[^@]*\/[^/@]*[^/]@/.test(from.value);
    if (hasLogin || [...url.searchParams.keys()].some(isCredentialName))
      refuse(from, 'has a credential in its URL, which the barrel could read. Put the credential in a header');
    const scheme = url.protocol === 'https:' ? 'https' : 'http';
    const isLocal = isLoopback(name);
    const origin = {
      scheme,
      host: isLocal ? 'localhost' : name,
      port: Number(url.port) || defaultPort(scheme),
    } as const;
    if (isLocal && from.source === CONFIGURED) return { ...origin, from, paths: [], isInBarrel: true };
    if (isLocal && (scheme === 'https' || origin.port < 1024)) {
      refuse(
        from,
        `chooses ${url.protocol}//${url.host}, but a model on this machine must serve plain HTTP on a port above 1023. Move it to one`,
      );
    }
    if (!isLocal && isIP(name) && classifyAddress(name, []) === 'forbidden')
      refuse(from, `chooses ${name}, an address that barrels never reach. Use another`);
    const isDefault = scheme === 'https' && origin.port === 443 && defaultHosts.includes(name);
    const base = url.pathname.replace(/\/+$/, '');
    const paths = isDefault ? [] : apis.flatMap(pathsOf).map(([path, methods]) => ({ path: base + path, methods }));
    const endpoint = { ...origin, from, paths };
    this.endpoints.push(endpoint);
    return endpoint;
  }

  /** Lets the agent's login for `host` go to an endpoint that the user chose in its place. */
  sendLoginTo(endpoint: Endpoint, host: string): void {
    if (endpoint.paths.length > 0) this.loginGateways.push({ host, endpoint });
  }

  hasSecretsEntry(variable: string): boolean {
    return this.inputs.secrets.includes(variable);
  }

  /** Returns the placeholder. It differs by endpoint, so one terminal's never works at another terminal's provider. */
  key(from: Key['from'], source: KeySource, endpoints: Endpoint[]): string {
    const places = endpoints.map((endpoint) => `${endpoint.scheme}://${authorityOf(endpoint)}`);
    const identity = source.kind === 'value' ? source.value : JSON.stringify(source);
    const placeholder =
      source.kind === 'value' && FILLER.test(source.value)
        ? source.value
        : this.inputs.placeholderFor(
            `${from.name} ${places.join()}`,
            // A placeholder is as long as its value.
            source.kind === 'value' ? identity : this.inputs.placeholderFor(identity, ''),
          );
    this.keys.push({ from, source, placeholder, endpoints: endpoints.filter(({ isInBarrel }) => !isInBarrel) });
    return placeholder;
  }

  /** Gives the barrel a placeholder in each of these variables that has a value. Returns whether any has. */
  keyVariables(layers: Layer[], names: string[], endpoints: Endpoint[]): boolean {
    const isDefault = endpoints.length > 0 && endpoints.every(({ paths, isInBarrel }) => !paths[0] && !isInBarrel);
    const given = names.filter((name) => {
      if (this.hasSecretsEntry(name)) return true;
      const found = lookUp(layers, name);
      const isAsUsual = isDefault && !found?.source && this.inputs.defaults.includes(name);
      if (isAsUsual && !this.withheld.has(name)) return found;
      this.withheld.add(name);
      if (found && found.source !== CONFIGURED)
        this.env[name] = this.key(found, { kind: 'value', value: found.value }, endpoints);
      return found;
    });
    return given.length > 0;
  }

  /** The value of a header, or a placeholder for it if it looks like a credential. */
  header(from: Key['from'], name: string, value: string, endpoints: Endpoint[], isKey = false): string {
    if (from.source === CONFIGURED || !(isKey || isCredential(name, value))) return value;
    const [, scheme = '', token = ''] = /^((?:bearer|token) +)?(.*)$/is.exec(value)!;
    const named = { ...from, name: `${name} of ${from.name}` };
    return scheme + this.key(named, { kind: 'value', value: token }, endpoints);
  }

  /** A variable that lists headers as `Name: value`. `separator` must capture. */
  headerVariable(found: Found | undefined, separator: RegExp, endpoints: Endpoint[]): void {
    if (!found || this.hasSecretsEntry(found.name)) return;
    const convert = (part: string, index: number): string => {
      const [, name, value] = /^\s*([^:]+):(.*)$/s.exec(part) ?? [];
      if (name) return `${name}: ${this.header(found, name, value!.trim(), endpoints)}`;
      return index % 2 === 1 ? part : '';
    };
    this.env[found.name] = found.value.split(separator).map(convert).join('');
  }

  /** Copies the variables that match. The pattern must match no credential. */
  pass(layers: Layer[], pattern: RegExp): void {
    for (const [name, { value }] of lookUpAll(layers, pattern)) this.env[name] = value;
  }

  addSettings(file: string, settings: Table): void {
    // Through JSON, as in the barrel's record: that drops what is undefined.
    const text = JSON.stringify(settings, (_key, value: unknown) =>
      typeof value === 'bigint' ? Number(value) : value,
    );
    if (text !== '{}') this.files[file] = overlay(this.files[file] ?? {}, JSON.parse(text) as Table);
  }
}

export function refuse(setting: Key['from'], problem: string): never {
  throw new UserError(`${printable(describe(setting))} ${printable(problem)}.`);
}

/** A setting that becomes part of a host name, which it must not be able to end. */
export function label(found: Found): string {
  if (!/^[a-z\d][a-z\d-]{0,62}$/i.test(found.value)) refuse(found, 'can hold only letters, digits and "-". Correct it');
  return found.value.toLowerCase();
}

export const shellCommand = ({ value }: Found, lifetimeMs: number): KeySource & { kind: 'command' } => ({
  kind: 'command',
  argv: ['/bin/sh', '-c', value],
  lifetimeMs,
});
