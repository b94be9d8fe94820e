/** A key that the user gives to an agent's prompt becomes a login, whose placeholder the agent then saves. */
import { tenantHosts } from '../agents/logins/issuers.ts';
import { readPlaceholder } from '../protocol/login.ts';
import type { ProviderRecord } from '../providers/record.ts';
import type { Account, Login } from './account.ts';
import { newLogin, placeholderOf } from './tokens.ts';

interface GivenKey {
  key: string;
  /** The agent's `login` reads it, so it is a key whatever its shape. */
  isLogin: boolean;
  /** Of the provider that the user chose for this barrel. */
  routes?: ProviderRecord['routes'];
  user: NonNullable<Login['madeBy']>;
}

/** Undefined if it is no key of the account's agent. */
export function keepKey(
  account: Account,
  { key, isLogin, routes = [], user }: GivenKey,
): { title: string; placeholder: string } | undefined {
  const kinds = account.agent.login.keys ?? [];
  const kind = isLogin ? kinds[0] : kinds.find(({ shape }) => shape.test(key));
  if (!kind || readPlaceholder(key)) return undefined;
  // A token of an enterprise's GitHub looks like any other.
  const tenant = routes
    .filter(({ path }) => path.includes('/copilot_internal/'))
    .flatMap(({ host }) => [host, ...tenantHosts(host)]);
  const login = newLogin(
    { hosts: [...new Set(tenant.length > 0 ? tenant : kind.hosts)], madeBy: user },
    { raw_key: key },
  );
  account.add(login);
  return { title: kind.title, placeholder: placeholderOf(login, 'raw_key') };
}
