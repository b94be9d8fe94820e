/** The agents' logins, for all barrels: it keeps the stored tokens, the barrels' login files and the proxy in step. */
import { homedir } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Agent } from '../../agents/agent.ts';
import { AGENTS, findAgent } from '../../agents/agents.ts';
import { hasLogin } from '../../credentials/logins.ts';
import { messageOf, UserError } from '../../errors.ts';
import type { Account } from '../../logins/account.ts';
import { Accounts } from '../../logins/accounts.ts';
import type { VolumeReader } from '../../logins/former-volumes.ts';
import { hostLoginsToOffer, settleHostOffer } from '../../logins/host-login.ts';
import type { KnownCredentials } from '../../logins/import.ts';
import { keepKey } from '../../logins/keys.ts';
import { heldTokensNotice, keyPromptNotice, sharedStateNotice } from '../../logins/notices.ts';
import { jsonResponse, Refresher } from '../../logins/refresh.ts';
import { sendTokenRequest } from '../../logins/send.ts';
import { collect, editsFor, heldTokens } from '../../logins/sync.ts';
import { serveTokenCall, type TokenContext } from '../../logins/token-requests.ts';
import type { ProxyBarrel, Secret } from '../../protocol/link.ts';
import type { TokenCall, TokenResult } from '../../protocol/token-call.ts';
import type { LoginEdit } from '../../protocol/login.ts';
import { fingerprint } from '../../text/fingerprint.ts';
import { printable } from '../../text/printable.ts';
import { isUsable, type Barrel } from '../fleet/barrel.ts';
import { AccountChoice, type ChoiceParts } from './account-choice.ts';
import { loginSecrets, tokenEndpoints } from './for-proxy.ts';
import { applyEdits, readStateFolder, userOf } from './state-folder.ts';

/** The waits after a login, at the end of each of which the agent may have saved it. */
const LOOK_AGAIN_MS = [500, 1500, 4000, 15_000];

interface Parts extends ChoiceParts {
  credentials: KnownCredentials;
  isRemote: boolean;
  readVolume?: VolumeReader;
  closing: AbortSignal;
  extraCas(): string;
  log(text: string): void;
}

export class Logins {
  readonly choice: AccountChoice;
  readonly #accounts: Accounts;
  readonly #refresher: Refresher;
  readonly #watched = new WeakSet<Barrel>();

  constructor(private readonly parts: Parts) {
    this.choice = new AccountChoice(parts, (barrel) => this.update(barrel));
    this.#accounts = new Accounts(parts.installation, parts.credentials, parts.readVolume);
    this.#refresher = new Refresher({ send: this.#send, publish: parts.publish, warn: this.#warn });
  }

  /** Migrates the release's logins, and takes up refreshes that a crash interrupted. A failure stops only its agent. */
  async start(): Promise<void> {
    for (const agent of AGENTS) {
      try {
        await this.#accounts.open(agent);
        for (const account of this.#accounts.all(agent)) {
          this.#remember(account);
          this.#refresher.recover(account).catch((error: unknown) => this.#warn(messageOf(error)));
        }
      } catch (error) {
        this.#warn(`The login of ${agent.title} could not be read. ${messageOf(error)}`);
      }
    }
  }

  /** What the proxy must know of a barrel's logins. */
  describe(barrel: Barrel): { secrets: Secret[]; logins?: ProxyBarrel['logins'] } {
    const agent = this.choice.agentOf(barrel);
    if (!agent) return { secrets: [] };
    const logins = tokenEndpoints(agent);
    try {
      return { secrets: loginSecrets(this.#accountOf(barrel, agent), barrel), logins };
    } catch (error) {
      // Other barrels must not lose the proxy for it. A command in this one fails with the same error.
      this.parts.log(messageOf(error));
      return { secrets: [], logins };
    }
  }

  /** It never rejects: a failure is the barrel's response. */
  async serve(call: TokenCall): Promise<TokenResult> {
    try {
      const barrel = this.parts.barrels().find(({ running }) => running.name === call.barrel);
      const agent = barrel && this.choice.agentOf(barrel);
      if (!barrel || !agent) throw new Error('The barrel is stopping.');
      const account = this.#accountOf(barrel, agent);
      const context: TokenContext = { account, user: userOf(barrel), refresher: this.#refresher, send: this.#send };
      const result = await serveTokenCall(context, call);
      if (await this.#save(account)) void this.#watch(barrel);
      return result;
    } catch (error) {
      const description = `Cooper could not complete this request for tokens. ${messageOf(error)}`;
      this.parts.log(`${call.barrel}: ${description}`);
      return jsonResponse(502, { error: 'temporarily_unavailable', error_description: description });
    }
  }

  /** For a command that is about to start. `hasLogin` says that the agent's main login file will exist. */
  async prepare(barrel: Barrel): Promise<{ edits: LoginEdit[]; hasLogin: boolean } | undefined> {
    const agent = this.choice.agentOf(barrel);
    if (!agent) return undefined;
    const account = await this.#accounts.open(agent, this.choice.nameFor(barrel));
    const others = this.choice.users(account).filter((other) => other !== barrel);
    await Promise.all(others.filter((other) => this.#watched.has(other)).map((other) => this.update(other)));
    const edits = await this.#compare(barrel, account);
    return { edits, hasLogin: account.stored.entries.some(({ file }) => file === agent.login.files[0]) };
  }

  /** What to tell the user before a command starts. `args` are the agent's, if the command is the agent. */
  async notices(barrel: Barrel, args: string[] | undefined): Promise<string[]> {
    const { credentials, isRemote } = this.parts;
    const agent = findAgent(barrel.record.tool);
    if (!agent) return [];
    if (!this.choice.agentOf(barrel)) return args || hasLogin(agent, homedir()) ? [sharedStateNotice(agent)] : [];
    if (!args) return [];
    const account = await this.#accounts.open(agent, this.choice.nameFor(barrel));
    const held = heldTokens(account, credentials, await readStateFolder(barrel, agent, isRemote));
    return [...heldTokensNotice(agent, held), ...keyPromptNotice(agent, args, credentials.isSignedIn(agent.name))];
  }

  /** Returns what the barrel gets for a key that the user gives it: a placeholder, if the key is one of its agent's. */
  async keepKey(name: string, key: string, isLogin: boolean): Promise<string> {
    const barrel = this.parts.barrels().find(({ running }) => running.name === name);
    if (!barrel) throw new UserError(`${printable(name)} is not running. Start it again.`);
    const agent = this.choice.agentOf(barrel);
    if (!agent) return key;
    const account = await this.#accounts.open(agent, this.choice.nameFor(barrel));
    const kept = keepKey(account, { key, isLogin, routes: barrel.record.provider?.routes, user: userOf(barrel) });
    if (!kept) return key;
    await this.#save(account);
    void this.#watch(barrel);
    const text = `The ${kept.title} key that you pasted stayed outside the barrel, which got a placeholder. That works only in barrels.`;
    for (const { warnings } of isLogin ? [] : barrel.activeCommands) if (!warnings.includes(text)) warnings.push(text);
    return kept.placeholder;
  }

  /** Takes up what the agent has changed in its login files, and corrects them. It never rejects. */
  async update(barrel: Barrel): Promise<void> {
    const agent = this.choice.agentOf(barrel);
    if (!agent || !isUsable(barrel) || !(await barrel.started)) return;
    try {
      const edits = await this.#compare(barrel, this.#accountOf(barrel, agent));
      if (edits.length > 0) await applyEdits(barrel, edits);
    } catch (error) {
      // The barrel's next command does the same, and reports what fails.
      this.parts.log(`${barrel.running.name}: its login files were not updated. ${messageOf(error)}`);
    }
  }

  /** The places of the host's login, if the user must be asked about it. `accepted` is their reply. */
  async offerHostLogin(agent: Agent, accepted: boolean | undefined): Promise<string[]> {
    if (!this.choice.isPrivate) return [];
    const account = await this.#accounts.open(agent);
    const places = await hostLoginsToOffer(account);
    if (places.length === 0 || accepted === undefined) return places;
    await settleHostOffer(account, accepted);
    this.#remember(account);
    return [];
  }

  async logOut(tool: string, account?: string): Promise<string> {
    const barrels = this.parts.barrels().filter(({ record }) => record.tool === tool.toLowerCase());
    const done = await this.#accounts.logOut(tool, account);
    await this.parts.publish();
    await Promise.all(barrels.map((barrel) => this.update(barrel)));
    return this.choice.isPrivate
      ? done
      : `${done} With shared state, barrels have the host's login: log out in the agent.`;
  }

  #accountOf(barrel: Barrel, agent: Agent): Account {
    return this.#accounts.get(agent, this.choice.nameFor(barrel));
  }

  async #compare(barrel: Barrel, account: Account): Promise<LoginEdit[]> {
    const { credentials, isRemote } = this.parts;
    const folder = await readStateFolder(barrel, account.agent, isRemote);
    const keys = (): string =>
      account.stored.entries
        .map(({ key }) => key)
        .sort()
        .join();
    const before = keys();
    collect(account, credentials, folder);
    const [edits, hasChanged] = [editsFor(account, credentials, folder), keys() !== before];
    await this.#save(account);
    // An agent that runs in another project reads its file again when its token is refused.
    if (hasChanged)
      for (const other of this.choice.users(account))
        if (!this.choice.sharing(barrel).includes(other)) void this.update(other);
    return edits;
  }

  async #watch(barrel: Barrel): Promise<void> {
    if (this.#watched.has(barrel)) return;
    this.#watched.add(barrel);
    for (const pause of LOOK_AGAIN_MS) {
      await sleep(pause, null, { ref: false });
      if (!this.parts.closing.aborted) await this.update(barrel);
    }
    this.#watched.delete(barrel);
  }

  /** Returns whether anything had changed. */
  async #save(account: Account): Promise<boolean> {
    if (!account.save()) return false;
    this.#remember(account);
    await this.parts.publish();
    return true;
  }

  /** A placeholder stays the user's after a logout, so that the provider refuses it and nothing is held. */
  #remember({ agent, stored }: Account): void {
    const lasting = stored.logins.filter(({ derived, saved }) => saved || !derived);
    const handles = lasting.flatMap(({ tokens }) => Object.values(tokens).map(({ handle }) => fingerprint(handle)));
    if (handles.length > 0) this.parts.credentials.remember(agent.name, handles);
  }

  readonly #send: TokenContext['send'] = (request) =>
    sendTokenRequest({
      ...request,
      upstream: { extraCas: this.parts.extraCas(), upstreamProxy: this.parts.store.getState().config.upstream_proxy },
    });

  readonly #warn = (text: string): void => this.parts.store.getState().warn('logins', text);
}
