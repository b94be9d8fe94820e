/** Refreshes a login once for all the barrels that use it. */
import { existsSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { KeyedLock } from '../async/keyed-lock.ts';
import { messageOf } from '../errors.ts';
import { removeFile } from '../files/remove.ts';
import { tokenResponseSchema, type TokenResponse } from '../protocol/token-call.ts';
import type { Account, Login } from './account.ts';
import { giveToHost, takeFromHost } from './host-login.ts';
import { SEND_LIMIT_MS, type TokenRequest } from './send.ts';
import {
  placeholdersOf,
  readFields,
  setTokens,
  splitTokens,
  withoutTokens,
  writeFields,
  type Fields,
} from './tokens.ts';

const POLL_MS = 100;
/** Agents refresh up to five minutes early, and would ask again at once for a token with less left. */
const MARGIN_MS = 10 * 60_000;
const DEFAULT_LIFETIME_S = 3600;

interface Parts {
  send(request: Omit<TokenRequest, 'upstream'>): Promise<TokenResponse>;
  /** The login's tokens have changed. It resolves once the proxy has them. */
  publish(): Promise<void>;
  warn(text: string): void;
}

export const jsonResponse = (status: number, value: object): TokenResponse => ({
  status,
  headers: [['Content-Type', 'application/json']],
  body: JSON.stringify(value),
});

const lifetimeOf = ({ details }: Login): number => (Number(details?.expires_in) || DEFAULT_LIFETIME_S) * 1000;
const timeLeft = (login: Login): number => (login.refreshedAt ?? 0) + lifetimeOf(login) - Date.now();

/** The last refresh's response, as of now. */
function currentTokens(login: Login): TokenResponse {
  const expiry = login.details?.expires_in !== undefined && { expires_in: Math.ceil(timeLeft(login) / 1000) };
  const { access_token, refresh_token, id_token } = placeholdersOf(login);
  return jsonResponse(200, { ...login.details, ...expiry, access_token, refresh_token, id_token });
}

export class Refresher {
  readonly #lock = new KeyedLock();

  constructor(private readonly parts: Parts) {}

  /** `generation` is that of the barrel's placeholder. A barrel that is behind gets what another has fetched. */
  refresh(
    account: Account,
    login: Login,
    generation: number,
    { url, headers, fields }: Pick<TokenRequest, 'url' | 'headers'> & { fields: Fields },
  ): Promise<TokenResponse> {
    return this.#lock.withLock(login.id, async () => {
      await this.#finishInterrupted(account, login);
      if (generation < login.generation && timeLeft(login) > Math.min(MARGIN_MS, lifetimeOf(login) / 2))
        return currentTokens(login);
      await takeFromHost(account, login);
      login.refreshingSince = Date.now();
      account.save();
      const secrets = Object.values(login.tokens).map(({ value }) => value);
      const body = writeFields({
        ...fields,
        values: { ...fields.values, refresh_token: login.tokens.refresh_token!.value },
      });
      // A response in another format could not be read, and its refresh token would be lost.
      const asJson: TokenRequest['headers'] = [
        ...headers.filter(([name]) => !/^accept$/i.test(name)),
        ['Accept', 'application/json'],
      ];
      const response = await this.parts
        .send({ url, headers: asJson, body, responseFile: account.responseFile(login) })
        .finally(() => (login.refreshingSince = undefined));
      if (await this.#store(account, login, response)) return currentTokens(login);
      if (response.status < 300 && !readFields(response.body))
        throw new Error('The response is neither JSON nor a form.');
      return { ...response, body: withoutTokens(response.body, secrets) };
    });
  }

  /** Takes up the refreshes that an earlier supervisor began. */
  async recover(account: Account): Promise<void> {
    const interrupted = account.stored.logins.filter(({ refreshingSince }) => refreshingSince);
    await Promise.all(
      interrupted.map((login) => this.#lock.withLock(login.id, () => this.#finishInterrupted(account, login))),
    );
  }

  async #finishInterrupted(account: Account, login: Login): Promise<void> {
    const [file, since] = [account.responseFile(login), login.refreshingSince];
    if (since === undefined) return;
    while (!existsSync(file) && Math.abs(Date.now() - since) < SEND_LIMIT_MS)
      await sleep(POLL_MS, null, { ref: false });
    login.refreshingSince = undefined;
    if (!existsSync(file)) return;
    await this.#store(account, login, tokenResponseSchema.parse(JSON.parse(readFileSync(file, 'utf8'))), since);
  }

  /** Returns whether the response had new tokens. */
  async #store(account: Account, login: Login, response: TokenResponse, time = Date.now()): Promise<boolean> {
    const { tokens, rest } = splitTokens((response.status < 300 && readFields(response.body)?.values) || {});
    const isRenewed = Object.keys(tokens).length > 0;
    if (isRenewed) {
      setTokens(login, tokens);
      Object.assign(login, { details: rest, refreshedAt: time, generation: login.generation + 1 });
    }
    try {
      account.save();
    } finally {
      await this.parts.publish();
    }
    await giveToHost(account, login).catch((error: unknown) =>
      this.parts.warn(
        `${account.agent.title} on this machine did not get its renewed login, and may ask you to log in. ${messageOf(error)}`,
      ),
    );
    removeFile(account.responseFile(login));
    return isRenewed;
  }
}
