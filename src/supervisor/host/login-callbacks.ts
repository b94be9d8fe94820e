import type { Caller } from '../../../bridge/server.ts';
import { UserError } from '../../errors.ts';
import { matchesHost } from '../../policy/host-name.ts';
import type { Store } from '../../store/store.ts';
import { findAgent } from '../../agents/agents.ts';
import type { Exposures } from './exposures.ts';

const LOGIN_MS = 10 * 60_000;

/** The port on which the agent waits for the browser to come back. */
export function callbackPort(url: URL): number | undefined {
  const redirect = url.searchParams.get('redirect_uri') ?? '';
  const port = Number(/^http:\/\/(?:localhost|127\.0\.0\.1|\[::1\]):(\d{4,5})(?:\/|$)/.exec(redirect)?.[1]);
  return port >= 1024 && port <= 65535 ? port : undefined;
}

/** MCP asks for an authorization code with PKCE, and the page may be on any host. */
const isMcpLogin = (url: URL): boolean =>
  url.searchParams.get('response_type') === 'code' &&
  ['client_id', 'code_challenge'].every((name) => url.searchParams.get(name)) &&
  callbackPort(url) !== undefined;

/** An agent asks for a browser. The user opens the page: a barrel that could do so would have a way out. */
export function loginPresenter(store: Store, exposures: Exposures): (caller: Caller, typed: string) => Promise<void> {
  const closers = new Map<string, () => void>();
  return async ({ name, tool }, typed) => {
    const agent = findAgent(tool);
    const url = typed.length <= 8192 && URL.canParse(typed) ? new URL(typed) : undefined;
    const isOwn = url && !url.port && agent?.login.hosts.some((host) => matchesHost(host, url.hostname));
    if (!agent || url?.protocol !== 'https:' || url.username || !(isOwn || isMcpLogin(url))) {
      throw new UserError('A barrel cannot open pages on the host. Show the address to the user.');
    }
    closers.get(name)?.();
    const port = callbackPort(url);
    let problem = '';
    if (port) {
      const close = await exposures
        .open(name, port, port, { by: 'login' })
        .catch(() => void (problem = ` Port ${port} is in use on the host, so use a device code.`));
      if (close) setTimeout(closers.set(name, close).get(name)!, LOGIN_MS).unref();
    }
    store.setState(({ alerts }) => ({ alerts: alerts.filter((alert) => alert.barrel !== name || !alert.url) }));
    store.getState().alert({
      barrel: name,
      url: url.href,
      text: `${agent.title} asks you to log in ${isOwn ? '' : 'to an MCP server '}at ${url.hostname}.${problem}`,
    });
  };
}
