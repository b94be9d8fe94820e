/** The user's secrets, which stay in memory, and the fingerprints by which their credentials are known. */
import { exec } from 'node:child_process';
import { createHmac, randomBytes } from 'node:crypto';
import { join } from 'node:path';
import * as z from 'zod';
import type { Environment } from '../barrels/environment.ts';
import { placeholderFor } from './placeholder.ts';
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
const COMMAND_MS = 60_000;
const COMMAND_CACHE_MS = 10 * 60_000;

export type NamedSecret = Secret & { env: string };

export class Credentials {
  readonly #file: string;
  readonly #stored: z.infer<typeof fileSchema>;
  readonly #outputs = new Map<string, Promise<string>>();

  /** `closing` ends any `from_command` that still runs. */
  constructor(
    private readonly installation: Installation,
    private readonly closing?: AbortSignal,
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
    if (text === undefined) this.#save();
  }

  /** The same after a restart, so that an adopted barrel's still works. */
  tokenFor(barrelKey: string): string {
    return createHmac('sha256', this.#stored.key).update(`token ${barrelKey}`).digest('hex');
  }

  /** A value comes from its command, else from the environment of `cli`, else from that of `up`. */
  async secretsFor(config: Config, agent: Agent | undefined, caller: Environment): Promise<NamedSecret[]> {
    const wanted = new Map<string, { hosts: string[]; from_command?: string }>();
    for (const { env, hosts } of agent?.credentials ?? []) wanted.set(env, { hosts });
    for (const secret of config.secrets) wanted.set(secret.env, secret);
    const secrets: NamedSecret[] = [];
    for (const [env, { hosts, from_command }] of wanted) {
      const text = (from_command ? await this.#outputOf(env, from_command) : caller[env] || process.env[env])?.trim();
      if (!text) continue;
      if (/\p{Cc}/u.test(text) || text.length > 16_384)
        throw new UserError(`The value of ${env} cannot go in a header: it must be one line of at most 16 KB.`);
      // Headers are bytes, which Node spells in Latin-1.
      const value = Buffer.from(text).toString('latin1');
      secrets.push({ env, hosts, value, placeholder: placeholderFor(this.#stored.key, env, value) });
    }
    return secrets;
  }

  placeholderFor(name: string, value: string): string {
    return placeholderFor(this.#stored.key, name, value);
  }

  isSignedIn(tool: string): boolean {
    return Object.hasOwn(this.#stored.known, tool);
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
      tokenEndpoints: AGENTS.flatMap((agent) => agent.login.tokenEndpoints),
      known: [...Object.values(this.#stored.known).flat(), ...given.map(fingerprint)],
      signedIn: Object.keys(this.#stored.known),
    };
  }

  #save(): void {
    writeAtomically(this.#file, `${JSON.stringify(this.#stored)}\n`);
  }

  /** Kept for some minutes, since a password manager may ask the user each time. */
  #outputOf(env: string, command: string): Promise<string> {
    const cached = this.#outputs.get(command);
    if (cached) return cached;
    const output = new Promise<string>((resolve, reject) => {
      const child = exec(
        command,
        { cwd: this.installation.home, timeout: COMMAND_MS, killSignal: 'SIGKILL', signal: this.closing },
        (error, stdout) => {
          if (this.closing?.aborted) return reject(this.closing.reason as Error);
          // What it printed is left out of the message: it may be the secret.
          const cause = error
            ? error.killed
              ? 'took over a minute'
              : `exited with ${error.code}`
            : !stdout.trim() && 'printed nothing';
          if (cause)
            reject(
              new UserError(`The from_command of ${env} ${cause}. Try it in a shell, and correct it in config.json.`),
            );
          else resolve(stdout);
        },
      );
      child.stdin?.end();
    });
    const forget = (): boolean => this.#outputs.delete(command);
    output.then(() => setTimeout(forget, COMMAND_CACHE_MS).unref(), forget);
    this.#outputs.set(command, output);
    return output;
  }
}
