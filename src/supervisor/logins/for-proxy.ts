/** An agent's logins, in the form that the proxy takes. */
import type { Agent } from '../../agents/agent.ts';
import type { Account } from '../../logins/account.ts';
import { headerTokens } from '../../logins/tokens.ts';
import type { ProxyBarrel, Secret } from '../../protocol/link.ts';
import type { Barrel } from '../fleet/barrel.ts';
import { userOf } from './state-folder.ts';

export function tokenEndpoints({ login: { issuers } }: Agent): ProxyBarrel['logins'] {
  return {
    endpoints: issuers.flatMap(({ endpoint, revocation, derived }) =>
      derived ? [] : [endpoint, revocation ?? []].flat(),
    ),
    derived: issuers.flatMap(({ endpoint, derived }) => (derived ? endpoint : [])),
  };
}

export function loginSecrets(account: Account, barrel: Barrel): Secret[] {
  const gateways = Object.entries(barrel.record.provider?.loginGateways ?? {});
  return account.usableBy(userOf(barrel)).flatMap((login) => {
    const origins = gateways.flatMap(([origin, host]) => (login.hosts.includes(host) ? origin : []));
    return headerTokens(login).flatMap(({ handle, value }): Secret[] => {
      const secret = { placeholder: handle, value, hosts: login.hosts };
      return origins.length > 0 ? [secret, { ...secret, origins }] : [secret];
    });
  });
}
