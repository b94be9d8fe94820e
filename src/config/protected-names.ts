import { AGENTS } from '../agents/agents.ts';

const NAMES = new Set([
  ...['HTTP_PROXY', 'HTTPS_PROXY', 'ALL_PROXY', 'NO_PROXY'].flatMap((name) => [name, name.toLowerCase()]),
  ...['PATH', 'HOME', 'USER', 'LOGNAME', 'SHELL', 'TZ', 'DISPLAY', 'XAUTHORITY', 'BROWSER', 'SSH_AUTH_SOCK'],
  ...['TERM', 'COLORTERM', 'NO_COLOR', 'FORCE_COLOR', 'FORCE_HYPERLINK', 'TERM_PROGRAM', 'TERM_PROGRAM_VERSION'],
  ...['NODE_EXTRA_CA_CERTS', 'SSL_CERT_FILE', 'GIT_SSL_CAINFO', 'REQUESTS_CA_BUNDLE', 'CURL_CA_BUNDLE', 'PIP_CERT'],
  ...['AWS_CA_BUNDLE', 'CARGO_HTTP_CAINFO', 'DENO_CERT', 'GRPC_DEFAULT_SSL_ROOTS_FILE_PATH', 'npm_config_cafile'],
]);

/** Why a barrel's variable cannot be set by configuration, or undefined if it can. */
export function whyProtected(name: string): string | undefined {
  if (NAMES.has(name) || name.startsWith('COOPER_')) return `${name} is set by Cooper, and cannot be changed`;
  const isKey = AGENTS.some((agent) =>
    agent.credentials.some((credential) => credential.env === name && credential.reserved !== false),
  );
  return isKey ? `${name} is a key. Export it where you run cooper, and the barrel gets a placeholder` : undefined;
}
