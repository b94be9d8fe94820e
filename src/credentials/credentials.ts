/** The user's secrets, which stay in memory, and the fingerprints by which their credentials are known. */
import { createHmac, randomBytes } from 'node:crypto';
import { join } from 'node:path';
import * as z from 'zod';
import type { Environment } from '../barrels/environment.ts';
import { AWS_KEY_VARIABLES } from './aws/environment.ts';
import { awsSecret } from './aws/secret.ts';
import { fromCommandSource } from './command-source.ts';
import { placeholderFor, renewedPlaceholderFor } from './placeholder.ts';
import { RenewedValues, type RenewedValue, type SecretSource } from './renewal.ts';
import type { SecretEntry } from '../config/entries.ts';
import type { Installation } from '../config/installation.ts';
import { parseJsonc } from '../config/jsonc.ts';
import type { Config } from '../config/schema.ts';
import { UserError } from '../errors.ts';
import { writeAtomically } from '../files/atomic.ts';
import { readText } from '../files/text.ts';
import { fingerprint } from '../text/fingerprint.ts';
import type { Providers, Secret } from '../protocol/link.ts';
import type { Agent } from '../agents/agent.ts';
import { AGENTS } from '../agents/agents.ts';

const fileSchema = z.object({
  version: z.literal(1),
  key: z.string(),
  known: z.record(z.string(), z.array(z.string())),
});

const KNOWN_PER_TOOL = 500;

export type NamedSecret = Secret & {
  env: string;
  /** Has the current value, which `value` may no longer be. */
  renewed?: RenewedValue;
  /** Code chose its `hosts`, so it needs no entry in the settings. */
  ownHosts?: boolean;
  /** Further placeholders that go with it. */
  variables?: Environment;
  /** Groups of variables that go with it. A group is left out if the barrel has one of its variables already. */
  defaults?: Environment[];
};

export class Credentials {
  readonly #file: string;
  readonly #stored: z.infer<typeof fileSchema>;
  readonly renewedValues: RenewedValues;

  /** `closing` ends any `from_command` that still runs. */
  constructor(
    private readonly installation: Installation,
    closing?: AbortSignal,
  ) {
    this.#file = join(installation.home, 'credentials.json');
    const text = readText(this.#file);
    const stored =
      text === undefined
        ? { version: 1 as const, key: randomBytes(32).toString('hex'), known: {} }
        : fileSchema.safeParse(parseJsonc(text, this.#file).value).data;
    if (!stored)
      throw new UserError(
        `${this.#file} is damaged, or from a newer Cooper. Upgrade Cooper, or remove the file: it holds no secret.`,
      );
    this.#stored = stored;
    this.renewedValues = new RenewedValues((id) => this.tokenFor(`source ${id}`), closing);
    if (text === undefined) this.#save();
  }

  /** The same after a restart, so that an adopted barrel's still works. */
  tokenFor(barrelKey: string): string {
    return createHmac('sha256', this.#stored.key).update(`token ${barrelKey}`).digest('hex');
  }

  /** A value comes from its command, else from the environment of `cli`, else from that of `up`. `withheld` are the agent's keys that belong to another provider. */
  async secretsFor(
    config: Config,
    agent: Agent | undefined,
    caller: Environment,
    withheld?: Set<string>,
  ): Promise<NamedSecret[]> {
    const wanted = new Map<string, Omit<SecretEntry, 'env'>>();
    for (const { env, hosts } of agent?.credentials ?? []) if (!withheld?.has(env)) wanted.set(env, { hosts });
    for (const secret of config.secrets) wanted.set(secret.env, secret);
    const secrets: NamedSecret[] = [];
    const aws = wanted.get('AWS_SECRET_ACCESS_KEY');
    if (aws) {
      secrets.push({ ...(await this.awsSecret(config, aws.hosts, caller)), ownHosts: false });
      for (const name of AWS_KEY_VARIABLES) wanted.delete(name);
    }
    for (const [env, entry] of wanted) {
      const { hosts, from_command } = entry;
      const text = (caller[env] || process.env[env])?.trim();
      if (from_command)
        secrets.push({
          ...(await this.secretFrom(env, hosts, fromCommandSource(this.installation, { ...entry, env }))),
          ownHosts: false,
        });
      else if (text) {
        const value = headerValue(env, text);
        secrets.push({ env, hosts, value, placeholder: placeholderFor(this.#stored.key, env, value) });
      }
    }
    return secrets;
  }

  /** A secret that is fetched again when it expires or gets a 401, while its placeholder stays the same. */
  async secretFrom(env: string, hosts: string[], source: SecretSource): Promise<NamedSecret> {
    const renewed = this.renewedValues.of({
      id: source.id,
      async fetch(signal, rejected) {
        const { value, expires } = await source.fetch(signal, rejected);
        return { value: headerValue(env, value.trim()), expires };
      },
    });
    await renewed.ensureRecent();
    const { value } = renewed;
    const placeholder = renewedPlaceholderFor(this.#stored.key, env, source.id, value);
    return { env, hosts, value, placeholder, renewed, ownHosts: true };
  }

  /** Placeholders for the three AWS variables. The proxy signs requests to `hosts` with the caller's credentials. */
  async awsSecret(
    config: Config,
    hosts: string[],
    caller: Environment,
    adapt?: (usual: SecretSource) => SecretSource,
  ): Promise<NamedSecret> {
    const { installation, renewedValues } = this;
    const parts = { installation, renewedValues, derive: (text: string) => this.tokenFor(text) };
    return { ...(await awsSecret(parts, config, hosts, caller, adapt)), ownHosts: true };
  }

  placeholderFor(name: string, value: string): string {
    return placeholderFor(this.#stored.key, name, value);
  }

  isSignedIn(tool: string): boolean {
    return Object.hasOwn(this.#stored.known, tool);
  }

  isKnown(tool: string, fingerprint: string): boolean {
    return this.isSignedIn(tool) && this.#stored.known[tool]!.includes(fingerprint);
  }

  /** Marks the tool as signed in, even with no fingerprints. Returns whether anything changed. */
  remember(tool: string, fingerprints: string[]): boolean {
    const before = this.isSignedIn(tool) ? this.#stored.known[tool]! : undefined;
    if (before && fingerprints.every((one) => before.includes(one))) return false;
    this.#stored.known[tool] = [...new Set([...(before ?? []), ...fingerprints])].slice(-KNOWN_PER_TOOL);
    this.#save();
    return true;
  }

  providers(config: Config): Providers {
    // A token that the user put in the barrel's environment is theirs too.
    const given = [
      ...config.barrel_env_vars.map(({ value }) => value),
      ...AGENTS.flatMap((agent) => agent.anonymousTokens ?? []),
    ];
    const hosts = AGENTS.flatMap(({ allow, credentials }) => [
      ...allow.map(({ host }) => host),
      ...credentials.flatMap((credential) => credential.hosts),
    ]);
    return {
      // A host that every barrel may read is nobody's provider.
      hosts: [...new Set(hosts)].filter((host) => host !== 'raw.githubusercontent.com'),
      tokenEndpoints: AGENTS.flatMap(({ login }) => login.issuers).flatMap(({ endpoint, derived }) =>
        derived ? [] : endpoint,
      ),
      derivedEndpoints: AGENTS.flatMap(({ login }) => login.issuers).flatMap(({ endpoint, derived }) =>
        derived ? endpoint : [],
      ),
      known: [...Object.values(this.#stored.known).flat(), ...given.map(fingerprint)],
      signedIn: Object.keys(this.#stored.known),
    };
  }

  #save(): void {
    writeAtomically(this.#file, `${JSON.stringify(this.#stored)}\n`);
  }
}

export function headerValue(env: string, text: string): string {
  if (!text || /\p{Cc}/u.test(text) || text.length > 16_384)
    throw new UserError(`The value of ${env} cannot go in a header: it must be one line of at most 16 KB.`);
  // Headers are bytes, which Node spells in Latin-1.
  return Buffer.from(text).toString('latin1');
}
