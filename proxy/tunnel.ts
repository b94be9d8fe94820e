/** Connections that are not decrypted: pinned certificates, SSH, databases. */
import type { Duplex } from 'node:stream';
import { bracketed, normalizeHost, type Endpoint } from '../src/policy/host-name.ts';
import { peek } from '../src/streams/lines.ts';
import type { HeldRequest } from '../src/protocol/link.ts';
import type { PolicyDecision } from '../src/policy/policy.ts';
import { destroyTogether } from '../src/streams/splice.ts';
import type { Barrel } from './barrel.ts';
import { readGreeting, type Greeting } from './client-hello.ts';
import { answerOf, LOCKED } from './gate.ts';
import type { Answer } from './queue.ts';
import { rawFailure, rawRefusal } from './refusal.ts';
import type { ProxyState } from './state.ts';
import { AddressRefused, describeFailure } from './upstream/dial.ts';

export const ESTABLISHED = 'HTTP/1.1 200 Connection established\r\n\r\n';

interface Tunnel {
  barrel: Barrel;
  target: Endpoint;
  socket: Duplex;
  ruling: PolicyDecision;
  /** The client sent CONNECT, and has had no answer yet. */
  awaitsAnswer: boolean;
}

export async function serveTunnel(state: ProxyState, tunnel: Tunnel): Promise<void> {
  const { barrel, target, socket, awaitsAnswer } = tunnel;
  const started = Date.now();
  const url = `tcp://${bracketed(target.host)}:${target.port}`;
  const record = ({ allow, ...answer }: Answer, status: number, error?: string): void => {
    const what = { barrel: barrel.name, method: 'CONNECT', url, time: Date.now(), ms: Date.now() - started };
    state.recorder.add({ ...what, ...answer, decision: allow ? 'allowed' : 'denied', status, error });
  };
  const close = (page: string): void => void socket.end(awaitsAnswer ? page : '', () => socket.destroy());

  const answer = await decide(state, tunnel, url);
  if (!answer.allow) {
    record(answer, 403);
    return close(rawRefusal(answer.reason));
  }
  let origin: Duplex;
  try {
    origin = await state.upstream.dialer.tcp(target, state.policy.namesHost(barrel, target));
  } catch (error) {
    const cause = describeFailure(error as Error);
    const refused = error instanceof AddressRefused;
    record(refused ? { ...answer, allow: false, reason: 'address' } : answer, refused ? 403 : 502, cause);
    return close(refused ? rawRefusal('address', cause) : rawFailure(cause));
  }
  record(answer, 200);
  destroyTogether(socket, origin);
  if (awaitsAnswer) socket.write(ESTABLISHED);
  origin.pipe(socket);

  // A server that hosts many names goes by the SNI, so that must be the name that was allowed.
  const greeting = await peek<Greeting | 'plain'>(socket, (bytes) => {
    const found = bytes[0] === 0x16 ? readGreeting(bytes) : 'plain';
    return found && [found, 0];
  });
  if (!greeting || greeting === 'plain' || namesOnly(greeting, target.host)) return void socket.pipe(origin);
  const error = 'The TLS server name is not the host that the tunnel was opened for.';
  state.recorder.refused({ barrel: barrel.name, method: 'CONNECT', url }, 'misdirected', error);
  socket.destroy();
}

function namesOnly(greeting: Greeting, host: string): boolean {
  return greeting.kind === 'tls' && (greeting.serverName === undefined || normalizeHost(greeting.serverName) === host);
}

async function decide(state: ProxyState, { barrel, target, socket, ruling }: Tunnel, url: string): Promise<Answer> {
  if (state.locked) return LOCKED;
  if (ruling.action !== 'ask') return answerOf(ruling);
  if (state.upstream.refusesOutright(target, state.policy.namesHost(barrel, target))) {
    return { allow: false, reason: 'address', by: 'policy' };
  }
  const request: HeldRequest = {
    barrel: barrel.name,
    method: 'CONNECT',
    url,
    ...target,
    headers: [],
    bodyPreview: '',
    bodyBytes: 0,
    bodySizeKnown: true,
    bodyShownWhole: true,
    carriesKey: false,
    rule: ruling.rule?.id,
  };
  // A paused socket with unread bytes emits no `end`, so its leaving has to be looked for.
  let poll: NodeJS.Timeout | undefined;
  const gone = new Promise<void>((resolve) => {
    const { _readableState: reading } = socket as unknown as { _readableState: { ended: boolean } };
    poll = setInterval(() => (socket.destroyed || reading.ended) && resolve(), 250);
    socket.read(0);
  });
  const answer = await state.queue.hold(barrel, () => Promise.resolve(request), gone);
  clearInterval(poll);
  // The policy may have changed while the tunnel waited.
  const now = state.policy.decideTunnel(barrel, target, true)!;
  return answer.allow && now.action === 'deny' ? { ...answerOf(now), held: answer.held } : answer;
}
