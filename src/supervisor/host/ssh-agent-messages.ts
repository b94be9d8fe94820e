/** What a barrel asks of the ssh-agent, read as plain data. The protocol is that of OpenSSH's PROTOCOL.agent. */
import { createHash } from 'node:crypto';
import { printable } from '../../text/printable.ts';

/** OpenSSH's own limit. */
export const MAX_AGENT_MESSAGE = 256 * 1024;

export const AGENT = { failure: 5, success: 6, list: 11, identities: 12, sign: 13, extension: 27 } as const;
const USERAUTH_REQUEST = 50;

/** The SSH session that a connection serves. The agent verifies the server's signature on it. */
export interface Binding {
  hostKey: Buffer;
  session: Buffer;
  forwarding: boolean;
}

export type AgentRequest =
  | { kind: 'list' }
  | { kind: 'bind'; binding: Binding }
  | { kind: 'sign'; key: Buffer; data: Buffer }
  | { kind: 'other' };

/** Reads SSH's wire types. It throws where the bytes run out. */
class Fields {
  private at = 0;
  constructor(private readonly bytes: Buffer) {}

  take(count: number): Buffer {
    if (count > this.bytes.length - this.at) throw new RangeError('the message is cut short');
    return this.bytes.subarray(this.at, (this.at += count));
  }
  byte = (): number => this.take(1)[0]!;
  number = (): number => this.take(4).readUInt32BE();
  blob = (): Buffer => this.take(this.number());
  text = (): string => this.blob().toString();
  ended = (): boolean => this.at === this.bytes.length;
}

function whole<T>(bytes: Buffer, read: (fields: Fields) => T | undefined): T | undefined {
  try {
    const fields = new Fields(bytes);
    const value = read(fields);
    return fields.ended() ? value : undefined;
  } catch {
    return undefined;
  }
}

/** Anything that is not exactly one of the three known requests is `other`. */
export function parseAgentRequest(message: Buffer): AgentRequest {
  const request = whole<AgentRequest>(message, (fields) => {
    const type = fields.byte();
    if (type === AGENT.list) return { kind: 'list' };
    if (type === AGENT.sign) {
      const [key, data] = [fields.blob(), fields.blob(), fields.number()];
      return { kind: 'sign', key, data };
    }
    if (type !== AGENT.extension || fields.text() !== 'session-bind@openssh.com') return undefined;
    const [hostKey, session, , forwarding] = [fields.blob(), fields.blob(), fields.blob(), fields.byte()];
    return { kind: 'bind', binding: { hostKey, session, forwarding: forwarding !== 0 } };
  });
  return request ?? { kind: 'other' };
}

/** As `ssh-keygen -l` prints it. */
export const fingerprintOf = (key: Buffer): string =>
  `SHA256:${createHash('sha256').update(key).digest('base64').replace(/=+$/, '')}`;

const short = (text: string): string => printable(text.length > 64 ? `${text.slice(0, 64)}…` : text);

/** The key's comment and fingerprint, or undefined if the agent's list of identities lacks it. */
export function describeKey(key: Buffer, identities: Buffer): string | undefined {
  const comment = whole(identities, (fields) => {
    if (fields.byte() !== AGENT.identities) return undefined;
    let found: string | undefined;
    for (let count = fields.number(); count > 0; count--) {
      const [listed, name] = [fields.blob(), fields.text()];
      if (listed.equals(key)) found = name;
    }
    return found;
  });
  return comment === undefined ? undefined : `${fingerprintOf(key)} ${short(comment)}`.trim();
}

/** What a signature on `data` would be good for. A server is named only where its own signature proved it. */
export function describePurpose(data: Buffer, binding?: Binding): string {
  const login = whole(data, (fields) => {
    const [session, type, user, , method] = [fields.blob(), fields.byte(), fields.text(), fields.text(), fields.text()];
    if (type !== USERAUTH_REQUEST || !method.startsWith('publickey')) return undefined;
    const [signed] = [fields.byte(), fields.blob(), fields.blob()];
    const hostKey = method === 'publickey' ? undefined : fields.blob();
    return signed ? { session, user, hostKey } : undefined;
  });
  if (login) {
    const bound = binding && !binding.forwarding && binding.session.equals(login.session);
    const proved = bound && (login.hostKey?.equals(binding.hostKey) ?? true);
    const server = proved ? `the server with host key ${fingerprintOf(binding.hostKey)}` : 'an unverified server';
    return `log in to ${server} as ${short(login.user)}`;
  }
  const namespace = whole(data, (fields) => {
    if (fields.take(6).toString('latin1') !== 'SSHSIG') return undefined;
    return [fields.text(), fields.blob(), fields.blob(), fields.blob()][0] as string;
  });
  if (namespace === 'git') return 'sign a git commit or tag';
  return namespace === undefined ? `sign ${data.length} bytes of unknown data` : `sign a file for ${short(namespace)}`;
}
