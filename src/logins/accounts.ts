import type { Agent } from '../agents/agent.ts';
import { findAgent } from '../agents/agents.ts';
import type { Installation } from '../config/installation.ts';
import { UsageError, UserError } from '../errors.ts';
import { Account, accountName, accountNames, DEFAULT_ACCOUNT } from './account.ts';
import type { VolumeReader } from './former-volumes.ts';
import { migrateLogins, type KnownCredentials } from './import.ts';

/** Every agent's accounts, each read once. */
export class Accounts {
  readonly #loaded = new Map<string, Account>();
  readonly #migrations = new Map<string, Promise<void>>();

  constructor(
    private readonly installation: Installation,
    private readonly credentials: KnownCredentials,
    /** Only on a remote engine. */
    private readonly readVolume?: VolumeReader,
  ) {}

  get(agent: Agent, name = DEFAULT_ACCOUNT): Account {
    const key = `${agent.name}.${name}`;
    if (!this.#loaded.has(key)) this.#loaded.set(key, new Account(this.installation, agent, name));
    return this.#loaded.get(key)!;
  }

  /** The same, once the release's login has moved into the default account. */
  async open(agent: Agent, name = DEFAULT_ACCOUNT): Promise<Account> {
    const migration =
      this.#migrations.get(agent.name) ??
      migrateLogins(this.installation, this.get(agent), this.credentials, this.readVolume);
    this.#migrations.set(agent.name, migration);
    await migration.catch((error: unknown) => {
      this.#migrations.delete(agent.name);
      throw error;
    });
    return this.get(agent, name);
  }

  all(agent: Agent): Account[] {
    return accountNames(this.installation, agent).map((name) => this.get(agent, name));
  }

  /** Returns what to tell the user. */
  async logOut(tool: string, typed = DEFAULT_ACCOUNT): Promise<string> {
    const agent = findAgent(tool.toLowerCase());
    if (!agent) throw new UsageError(`${tool} is not an agent. \`cooper cli list\` names them.`);
    const account = await this.open(agent, accountName(typed));
    const whose = `${agent.title}${account.name === DEFAULT_ACCOUNT ? '' : `, account ${account.name}`}`;
    if (account.forget()) return `Forgot the login of ${whose}.`;
    const others = this.all(agent).filter(({ stored }) => stored.entries.length > 0);
    if (others.length === 0) return `Cooper has no login of ${whose}.`;
    throw new UserError(
      `Cooper has no login of ${whose}. Choose one with --account: ${others.map(({ name }) => name).join(', ')}.`,
    );
  }
}
