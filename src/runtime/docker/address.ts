/** Finds the engine as the `docker` command does: DOCKER_HOST, then a context, then the usual sockets. */
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { UserError } from '../../errors.ts';
import { readText } from '../../files/text.ts';
import type { EngineAddress } from '../runtime.ts';

type Tls = { folder: string; verify: boolean } | undefined;

function readJson<T>(file: string): T | undefined {
  const text = readText(file);
  try {
    return text?.trim() ? (JSON.parse(text) as T) : undefined;
  } catch {
    throw new UserError(`${file} is not valid JSON. Correct it, or set DOCKER_HOST.`);
  }
}

export function findEngine(env = process.env, home = homedir()): EngineAddress {
  const folder = env.DOCKER_CONFIG || join(home, '.docker');
  if (env.DOCKER_HOST) {
    const secure = env.DOCKER_TLS_VERIFY || env.DOCKER_TLS;
    const tls = secure ? { folder: env.DOCKER_CERT_PATH || folder, verify: Boolean(env.DOCKER_TLS_VERIFY) } : undefined;
    return parseAddress(env.DOCKER_HOST, tls);
  }
  const context =
    env.DOCKER_CONTEXT || readJson<{ currentContext?: string }>(join(folder, 'config.json'))?.currentContext;
  if (context && context !== 'default') return fromContext(folder, context);
  const sockets = [
    '/var/run/docker.sock',
    ...(env.XDG_RUNTIME_DIR ? [join(env.XDG_RUNTIME_DIR, 'docker.sock')] : []),
    ...['.docker/run', '.docker/desktop', '.colima/default', '.config/colima/default', '.orbstack/run', '.rd'].map(
      (place) => join(home, place, 'docker.sock'),
    ),
  ];
  return { socketPath: sockets.find((socket) => existsSync(socket)) ?? sockets[0]! };
}

function fromContext(folder: string, name: string): EngineAddress {
  const id = createHash('sha256').update(name).digest('hex');
  type Meta = { Endpoints?: { docker?: { Host?: string; SkipTLSVerify?: boolean } } };
  const endpoint = readJson<Meta>(join(folder, 'contexts/meta', id, 'meta.json'))?.Endpoints?.docker;
  if (!endpoint?.Host)
    throw new UserError(`The Docker context "${name}" does not exist. Choose one with \`docker context use\`.`);
  const certificates = join(folder, 'contexts/tls', id, 'docker');
  const secure = existsSync(certificates) || endpoint.SkipTLSVerify;
  return parseAddress(endpoint.Host, secure ? { folder: certificates, verify: !endpoint.SkipTLSVerify } : undefined);
}

function parseAddress(text: string, tls: Tls): EngineAddress {
  if (text.startsWith('unix://')) return { socketPath: text.slice(7) || '/var/run/docker.sock' };
  const typed = text.includes('://') ? text : `tcp://${text}`;
  const url = URL.canParse(typed) ? new URL(typed) : undefined;
  const host = url?.hostname.replace(/^\[|\]$/g, '');
  if (url?.protocol === 'tcp:' && host) return { host, port: Number(url.port) || (tls ? 2376 : 2375), tls };
  if (url?.protocol !== 'ssh:' || !host) {
    throw new UserError(`"${text}" is not a Docker address that Cooper knows. Use unix://, tcp:// or ssh://.`);
  }
  const login = [
    ...(url.username ? ['-l', decodeURIComponent(url.username)] : []),
    ...(url.port ? ['-p', url.port] : []),
  ];
  const socket = /^\/[\w./-]+$/.test(url.pathname) ? ['--host', `unix://${url.pathname}`] : [];
  return { ssh: [...login, '--', host, 'docker', ...socket, 'system', 'dial-stdio'] };
}

export function describeAddress(address: EngineAddress): string {
  if ('socketPath' in address) return address.socketPath;
  return 'ssh' in address ? `ssh://${address.ssh[address.ssh.indexOf('--') + 1]}` : `${address.host}:${address.port}`;
}

/** A plain TCP port on loopback is this machine's own engine. */
export function isRemote(address: EngineAddress): boolean {
  return (
    'ssh' in address ||
    ('host' in address && (address.tls !== undefined || !/^(localhost|127\..*|::1)$/.test(address.host)))
  );
}
