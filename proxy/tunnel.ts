/** Connections that are not decrypted: pinned certificates, SSH, databases. */
import type { Duplex } from 'node:stream';
import { bracketed, normalizeHost, type Endpoint } from '../src/policy/host-name.ts';
import { peek } from '../src/streams/lines.ts';
import type { HeldRequest } from '../src/protocol/link.ts';
import type { PolicyDecision } from '../src/policy/policy.ts';
import { destroyTogether } from '../src/streams/splice.ts';
import type { Barrel } from './barrel.ts';
import { detectProtocol, type DetectedProtocol } from './client-hello.ts';
import { verdictOf, LOCKED } from './gate.ts';
import { untilClientHasRun } from './handshake-delay.ts';
import type { FinalVerdict } from './hold-queue.ts';
import { rawFailure, rawRefusal } from './refusal.ts';
import type { ProxyState } from './state.ts';
import { AddressRefused, describeFailure } from './upstream/dial.ts';

export const ESTABLISHED = 'HTTP/1.1 200 Connection established\r\n\r\n';

interface Tunnel {
  barrel: Barrel;
  target: Endpoint;
  socket: Duplex;
  policyDecision: PolicyDecision;
  /** The client sent CONNECT, and has had no response yet. */
  awaitsResponse: boolean;
  delaysHandshake?: boolean;
  /** The proxy ended the client's TLS before it found no HTTP inside, so it must begin its own to the origin. */
  decrypted?: boolean;
}

export async function serveTunnel(state: ProxyState, tunnel: Tunnel): Promise<void> {
  const { barrel, target, socket, awaitsResponse } = tunnel;
  const started = Date.now();
  const url = `tcp://${bracketed(target.host)}:${target.port}`;
  const record = ({ allow, ...verdict }: FinalVerdict, status: number, error?: string): void => {
    const what = { barrel: barrel.name, method: 'CONNECT', url, time: Date.now(), ms: Date.now() - started };
    state.recorder.add({ ...what, ...verdict, decision: allow ? 'allowed' : 'denied', status, error });
  };
  const close = (response: string): void => void socket.end(awaitsResponse ? response : '', () => socket.destroy());

  const verdict = await decide(state, tunnel, url);
  if (!verdict.allow) {
    record(verdict, 403);
    return close(rawRefusal(verdict.reason));
  }
  let origin: Duplex;
  try {
    const { dialer } = state.upstream;
    const privateAllowed = !tunnel.policyDecision.profile && state.policy.allowsPrivateAddress(barrel, target);
    origin = await (tunnel.decrypted
      ? dialer.open({ ...target, scheme: 'https' }, privateAllowed, [])
      : dialer.tcp(target, privateAllowed));
  } catch (error) {
    const cause = describeFailure(error as Error);
    const refused = error instanceof AddressRefused;
    record(refused ? { ...verdict, allow: false, reason: 'address' } : verdict, refused ? 403 : 502, cause);
    return close(refused ? rawRefusal('address', cause) : rawFailure(cause));
  }
  record(verdict, 200);
  destroyTogether(socket, origin);
  if (awaitsResponse) socket.write(ESTABLISHED);
  origin.pipe(socket);
  if (tunnel.decrypted) return void socket.pipe(origin);

  // A server that hosts many names routes by the SNI, so that must be the name that was allowed.
  const detected = await peek<DetectedProtocol | 'plain'>(socket, (bytes) => {
    const found = bytes[0] === 0x16 ? detectProtocol(bytes) : 'plain';
    return found && [found, 0];
  });
  if (tunnel.delaysHandshake && detected !== 'plain') await untilClientHasRun();
  if (!detected || detected === 'plain' || serverNameMatches(detected, target.host)) return void socket.pipe(origin);
  const error = 'The TLS server name is not the host that the tunnel was opened for.';
  state.recorder.refused({ barrel: barrel.name, method: 'CONNECT', url }, 'misdirected', error);
  socket.destroy();
}

function serverNameMatches(detected: DetectedProtocol, host: string): boolean {
  return detected.kind === 'tls' && (detected.serverName === undefined || normalizeHost(detected.serverName) === host);
}

async function decide(
  state: ProxyState,
  { barrel, target, socket, policyDecision }: Tunnel,
  url: string,
): Promise<FinalVerdict> {
  if (state.locked) return LOCKED;
  if (policyDecision.action !== 'ask') return verdictOf(policyDecision);
  if (state.upstream.isUnreachable(target, state.policy.allowsPrivateAddress(barrel, target))) {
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
    rule: policyDecision.rule?.id,
  };
  // A paused socket with unread bytes emits no `end`, so a disconnect is detected by polling.
  let poll: NodeJS.Timeout | undefined;
  const disconnected = new Promise<void>((resolve) => {
    const { _readableState: reading } = socket as unknown as { _readableState: { ended: boolean } };
    poll = setInterval(() => (socket.destroyed || reading.ended) && resolve(), 250);
    socket.read(0);
  });
  const verdict = await state.queue.hold(barrel, () => Promise.resolve(request), disconnected);
  clearInterval(poll);
  // The policy may have changed while the tunnel waited.
  const current = state.policy.decideTunnel(barrel, target, true)!;
  return verdict.allow && current.action === 'deny' ? { ...verdictOf(current), held: verdict.held } : verdict;
}
