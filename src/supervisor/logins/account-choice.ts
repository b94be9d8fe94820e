/** Which account each barrel has, and which barrels must have the same one. */
import type { Agent } from '../../agents/agent.ts';
import { findAgent } from '../../agents/agents.ts';
import type { Installation } from '../../config/installation.ts';
import { UsageError, UserError } from '../../errors.ts';
import { isInside } from '../../files/untrusted.ts';
import { accountName, DEFAULT_ACCOUNT, type Account } from '../../logins/account.ts';
import { receiptOf } from '../../logins/sync.ts';
import type { Store } from '../../store/store.ts';
import type { ActiveCommand, Barrel } from '../fleet/barrel.ts';
import { LOGIN_LABEL, sourceOf } from './state-folder.ts';

export interface ChoiceParts {
  installation: Installation;
  store: Store;
  barrels(): Barrel[];
  setAccount(barrel: Barrel, account: string): void;
  /** Resolves once the proxy is up to date. */
  publish(): Promise<void>;
}

export class AccountChoice {
  /** `update` takes up what a barrel's login files hold, before it leaves its account. */
  constructor(
    private readonly parts: ChoiceParts,
    private readonly update: (barrel: Barrel) => Promise<void>,
  ) {}

  get isPrivate(): boolean {
    return this.parts.store.getState().config.agent_state !== 'shared';
  }

  /** None for a barrel that has the host's own state folders: a placeholder in those would sign the host out. */
  agentOf(barrel: Barrel): Agent | undefined {
    const agent = findAgent(barrel.record.tool);
    const source = agent && sourceOf(barrel, receiptOf(agent));
    return source && isInside(source, this.parts.installation.home) ? agent : undefined;
  }

  sharing(barrel: Barrel): Barrel[] {
    const file = receiptOf(findAgent(barrel.record.tool)!);
    return this.parts.barrels().filter((other) => sourceOf(other, file) === sourceOf(barrel, file));
  }

  nameFor(barrel: Barrel): string {
    return (
      barrel.record.account ??
      this.sharing(barrel).find(({ record }) => record.account)?.record.account ??
      DEFAULT_ACCOUNT
    );
  }

  users({ agent, name }: Account): Barrel[] {
    return this.parts.barrels().filter((barrel) => this.agentOf(barrel) === agent && this.nameFor(barrel) === name);
  }

  /**
   * Gives the barrel an account. Barrels that share a state folder have one login file, and so one account. With no
   * name, an agent gets the default, and any other command the one that is in use.
   */
  async choose(barrel: Barrel, own: ActiveCommand, typed: string | undefined, isAgent: boolean): Promise<void> {
    if (!this.agentOf(barrel)) return this.check(barrel.record.tool, typed, false);
    const [name, current] = [accountName(typed ?? DEFAULT_ACCOUNT), this.nameFor(barrel)];
    if (name !== current) await this.update(barrel);
    const sharing = this.sharing(barrel);
    const busy = name === current ? undefined : sharing.find((other) => this.#isBusy(other, own));
    if (busy && (typed !== undefined || isAgent))
      throw new UserError(
        `${busy.running.name} is in use with the account ${current}, and this project can have one at a time. ` +
          `Add \`--account ${current}\`, or end what runs there first.`,
      );
    for (const other of sharing) this.parts.setAccount(other, busy ? current : name);
    await this.parts.publish();
  }

  /** Refuses an account that cannot be had, before anything is started for it. */
  check(tool: string, typed: string | undefined, isPrivate = this.isPrivate): void {
    if (typed === undefined) return;
    accountName(typed);
    if (!findAgent(tool))
      throw new UsageError(`--account is for an agent's login, and ${tool} has none. Leave it out.`);
    if (!isPrivate)
      throw new UserError(
        'With shared state, the agent has the login of the host. For --account, set agent_state to private.',
      );
  }

  #isBusy({ running, activeCommands }: Barrel, own: ActiveCommand): boolean {
    const sessions = this.parts.store.getState().barrels.find(({ name }) => name === running.name)?.sessions ?? [];
    return (
      [...activeCommands].some((command) => command !== own) ||
      sessions.some(({ label, exitCode }) => exitCode === undefined && label !== LOGIN_LABEL)
    );
  }
}
