/** A filter between a barrel and the host's ssh-agent. The keys stay on the host, and each use of one is approved. */
import { connect } from 'node:net';
import type { Duplex } from 'node:stream';
import { ignore } from '../../streams/splice.ts';
import {
  AGENT,
  describeKey,
  describePurpose,
  MAX_AGENT_MESSAGE,
  parseAgentRequest,
  type Binding,
} from './ssh-agent-messages.ts';

export interface SshAgentOptions {
  /** The host's SSH_AUTH_SOCK. */
  socket: string;
  /** Both texts are printable. `gone` resolves when the barrel stops waiting. */
  approve(description: { key: string; purpose: string }, gone: Promise<void>): Promise<boolean>;
}

const FAILURE = Buffer.of(AGENT.failure);

/** Serves one connection of a barrel, over one connection to the agent, since a binding belongs to its connection. */
export function serveSshAgent(channel: Duplex, { socket, approve }: SshAgentOptions): void {
  const agent = connect(socket).on('error', ignore);
  channel.on('error', ignore).on('close', () => agent.destroy());
  const gone = new Promise<void>((resolve) => channel.once('end', resolve).once('close', resolve));
  const fromBarrel = new Messages(channel);
  const fromAgent = new Messages(agent);
  let binding: Binding | undefined;

  const ask = async (message: Buffer): Promise<Buffer> => {
    await send(agent, message);
    return (await fromAgent.next()) ?? FAILURE;
  };
  const respond = async (message: Buffer): Promise<Buffer> => {
    const request = parseAgentRequest(message);
    if (request.kind === 'other') return FAILURE;
    if (request.kind === 'sign') {
      const key = describeKey(request.key, await ask(Buffer.of(AGENT.list)));
      const approved = key && (await approve({ key, purpose: describePurpose(request.data, binding) }, gone));
      if (!approved) return FAILURE;
    }
    const reply = await ask(message);
    if (request.kind === 'bind' && reply[0] === AGENT.success) binding = request.binding;
    return reply;
  };
  const serve = async (): Promise<void> => {
    for (let message; (message = await fromBarrel.next());) await send(channel, await respond(message));
    channel.end();
  };
  serve()
    .catch(() => channel.destroy())
    .finally(() => agent.destroy());
}

/** Waits until it is written, so that a peer which does not read cannot fill the memory. */
function send(stream: Duplex, message: Buffer): Promise<void> {
  const framed = Buffer.concat([Buffer.alloc(4), message]);
  framed.writeUInt32BE(message.length);
  return new Promise((resolve) => stream.write(framed, () => resolve()));
}

/** Length-prefixed messages. It reads a little ahead, and so sees the stream end while a request is being decided. */
class Messages {
  private buffered = Buffer.alloc(0);
  private ended: boolean;
  private wake = ignore;

  constructor(private readonly stream: Duplex) {
    this.ended = stream.destroyed;
    const end = (): void => {
      this.ended = true;
      this.wake();
    };
    stream.on('end', end).on('close', end);
    stream.on('data', (chunk: Buffer) => {
      this.buffered = Buffer.concat([this.buffered, chunk]);
      if (this.buffered.length > MAX_AGENT_MESSAGE + 4) stream.pause();
      this.wake();
    });
  }

  async next(): Promise<Buffer | undefined> {
    for (;;) {
      const length = this.buffered.length >= 4 ? this.buffered.readUInt32BE() : 0;
      if (length > MAX_AGENT_MESSAGE) throw new RangeError('the message is over the limit');
      if (this.buffered.length >= 4 + length) {
        const message = this.buffered.subarray(4, 4 + length);
        this.buffered = this.buffered.subarray(4 + length);
        return message;
      }
      if (this.ended) return undefined;
      await new Promise<void>((resolve) => {
        this.wake = resolve;
        this.stream.resume();
      });
    }
  }
}
