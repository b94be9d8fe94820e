/** The variables by which plain git, git-lfs and gh use the placeholder of a host's secret. */
import type { Agent } from '../agents/agent.ts';
import type { Config } from '../config/schema.ts';
import { matchesHost } from '../policy/host-name.ts';
import { quote } from '../text/quote.ts';

type Variables = Record<string, string>;
type Setting = [key: string, value: string];

interface Token {
  env: string;
  hosts: string[];
  placeholder: string;
}

const SSH_PORT = 22;
const NAMED_FOR_GIT = /^GH_|GIT|BITBUCKET|FORGEJO/i;

// The keys are on the host, and a repository's own settings may ask for them.
const NO_SIGNING: Setting[] = [
  ['commit.gpgsign', 'false'],
  ['tag.gpgsign', 'false'],
];

const shellPattern = (host: string): string =>
  host.startsWith('.')
    ? `${quote(host.slice(1))}|*${quote(host)}`
    : host.startsWith('*')
      ? `*${quote(host.slice(1))}`
      : quote(host);

/** It answers for HTTPS alone, as the proxy does. Bitbucket is the one large host that minds the user's name. */
function credentialHelper(tokens: Token[]): string {
  const cases = tokens.map(
    ({ hosts, placeholder }) => `${hosts.map(shellPattern).join('|')}) p=${quote(placeholder)};;`,
  );
  return [
    '!f() { [ "$1" = get ] || return 0; s= h= u=',
    'while IFS== read -r k v; do case $k in protocol) s=$v;; host) h=${v%:*};; username) u=$v;; esac; done',
    `case $(printf %s "$h" | tr A-Z a-z) in ${cases.join(' ')} *) return 0;; esac`,
    '[ "$s" = https ] || return 0; [ "$h" = bitbucket.org ] && : "${u:=x-token-auth}"',
    'printf "username=%s\\npassword=%s\\n" "${u:-x-access-token}" "$p"; }',
    'f',
  ].join('; ');
}

/** A remote's SSH address has no key in a barrel, unless the user has provided for SSH. */
function overHttps({ hosts }: Token, config: Config): Setting[] {
  const usesSsh = (host: string): boolean =>
    config.ssh_agent || config.rules.some((rule) => rule.port?.includes(SSH_PORT) && matchesHost(rule.host, host));
  return hosts
    .map((host) => host.replace(/^\./, ''))
    .filter((host) => /^[a-z0-9.-]+$/.test(host) && !host.startsWith('api.') && !usesSsh(host))
    .flatMap((host) =>
      [`git@${host}:`, `ssh://git@${host}/`].map((ssh): Setting => [`url.https://${host}/.insteadOf`, ssh]),
    );
}

/** An agent that signs in by gh's variables gets none that the user did not set. */
function forGh(tokens: Token[], placeholders: Variables, agent?: Agent): Variables {
  if (agent?.credentials.some(({ env }) => env === 'GH_TOKEN')) return {};
  const github = tokens.find(({ hosts }) => hosts.some((host) => matchesHost(host, 'api.github.com')));
  const enterprise = tokens.find(({ env }) => /^(GH|GITHUB)_ENTERPRISE_TOKEN$/.test(env))?.hosts[0];
  if (github) return placeholders.GITHUB_TOKEN ? {} : { GH_TOKEN: github.placeholder };
  return enterprise ? { GH_HOST: enterprise.replace(/^\*?\./, '') } : {};
}

export function gitVariables(config: Config, placeholders: Variables, agent?: Agent): Variables {
  const tokens = config.secrets
    .flatMap(({ env, hosts }) => (placeholders[env] ? [{ env, hosts, placeholder: placeholders[env] }] : []))
    .filter(({ env }) => !env.startsWith('AWS_'))
    .sort((a, b) => Number(NAMED_FOR_GIT.test(b.env)) - Number(NAMED_FOR_GIT.test(a.env)));
  const settings: Setting[] = [
    ...NO_SIGNING,
    ...(tokens.length > 0 ? [['credential.helper', credentialHelper(tokens)] satisfies Setting] : []),
    ...tokens.filter(({ env }) => NAMED_FOR_GIT.test(env)).flatMap((token) => overHttps(token, config)),
  ];
  const variables: Variables = { ...forGh(tokens, placeholders, agent), GIT_CONFIG_COUNT: String(settings.length) };
  settings.forEach(([key, value], index) => {
    variables[`GIT_CONFIG_KEY_${index}`] = key;
    variables[`GIT_CONFIG_VALUE_${index}`] = value;
  });
  return variables;
}
