/** What Cooper needs in a barrel, and so a project cannot set. The user's own `barrel_env_vars` may set more. */
import { posix } from 'node:path';
import { AGENTS } from '../../agents/agents.ts';
import { isInside } from '../../files/untrusted.ts';
import { HOME } from '../../protocol/barrel-paths.ts';
import { whyProtected } from '../protected-names.ts';

const STATE_VARIABLES = [
  ...['CLAUDE_CONFIG_DIR', 'CODEX_HOME', 'COPILOT_HOME', 'GEMINI_CLI_HOME', 'OPENCODE_CONFIG_DIR'],
  ...['XDG_CONFIG_HOME', 'XDG_DATA_HOME', 'XDG_STATE_HOME'],
];

/** Tools' own spellings of the proxy and the CA, which would win over the usual variables. */
const NETWORK_VARIABLE =
  /^((https?|all|no)_proxy|(npm_config|yarn|pip|cargo)_(https?_)?(no_?)?proxy|(npm_config|yarn)_ca(file)?|yarn_(https_)?ca_file_path|git_ssl_capath|git_proxy_command|codex_ca_certificate)$/i;

/** Whether a variable moves an agent's state, or takes a program past the proxy or its CA. */
export const redirects = (name: string): boolean => STATE_VARIABLES.includes(name) || NETWORK_VARIABLE.test(name);

export function whyReserved(name: string): string | undefined {
  if (STATE_VARIABLES.includes(name)) return "it would move an agent's login and history out of its state folder";
  const isOwn = NETWORK_VARIABLE.test(name) || AGENTS.some((agent) => Object.hasOwn(agent.env, name));
  return whyProtected(name) ?? (isOwn ? `${name} is set by Cooper, and cannot be changed` : undefined);
}

export function withoutReserved(
  variables: Record<string, string>,
  onDropped: (name: string, why: string) => void,
): Record<string, string> {
  const kept = Object.entries(variables).filter(([name]) => {
    const why = whyReserved(name);
    if (why) onDropped(name, why);
    return !why;
  });
  return Object.fromEntries(kept);
}

/** A mount above a state folder hides nothing, since the state is mounted on top of it. */
export function whyTargetReserved(target: string): string | undefined {
  const owner = AGENTS.find(({ state }) => state.some((path) => isInside(target, posix.join(HOME, path))));
  if (owner) return `it would cover the state of ${owner.name}`;
  const programs = ['/opt/agent', '/usr/local/bin/node', ...AGENTS.map(({ bin }) => `/usr/local/bin/${bin}`)];
  return programs.some((path) => isInside(target, path)) ? 'it would cover a program that Cooper installs' : undefined;
}
