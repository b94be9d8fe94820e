/** What a barrel's profile changes in the policy. */
import type { PolicyProfile, Rule } from '../protocol/rule.ts';
import { classifyAddress } from './address.ts';

/** Names that only a local network has. `localhost` can lead to a model on the host. */
const LOCAL_NAME = /^[^.]+$|\.(localhost|localdomain|local|internal|lan|home\.arpa)$/;

/** An agent's own defaults, or a rule for the provider that the user chose. */
const isForProvider = ({ kind, tools, barrel }: Rule): boolean =>
  barrel !== undefined || (kind === 'default' && tools !== undefined);

/** Under `strict`, only the provider's rules and the profile's own can allow. Every restriction still holds. */
export function isForProfile(rule: Rule, profile: PolicyProfile | undefined): boolean {
  if (rule.profile !== undefined) return rule.profile === profile?.name;
  return profile?.network !== 'strict' || rule.action !== 'allow' || isForProvider(rule);
}

/** As far as its name tells. The address that it resolves to is checked when it is connected to. */
export const mayBePublic = (host: string): boolean =>
  /^[\d.]+$|:/.test(host) ? classifyAddress(host, []) === 'public' : !LOCAL_NAME.test(host);
