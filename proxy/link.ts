import http2 from 'node:http2';
import type { Duplex } from 'node:stream';
import { bytesOnly } from '../src/streams/bytes-only.ts';
import { LIMITS } from '../src/protocol/limits.ts';
import { onLines, sendLine } from '../src/streams/lines.ts';
import { HEARTBEAT_MS, LINK_OPTIONS, LINK_WINDOW, toProxySchema } from '../src/protocol/link.ts';
import type { FromProxy, ProxySettings, Verdict } from '../src/protocol/link.ts';
import type { TokenResult } from '../src/protocol/token-call.ts';
import type { TurnReply } from '../src/protocol/turn.ts';
import { ignore } from '../src/streams/splice.ts';

const MAX_MISSED_HEARTBEATS = 4;
const CONGESTED_BYTES = 1024 * 1024;

interface Handlers {
  settings(settings: ProxySettings): Promise<void>;
  verdict(id: number, verdict: Verdict): void;
  token(id: number, result: TokenResult): void;
  turn(reply: TurnReply): void;
}

/** The proxy's end of the link. */
export class Link {
  readonly #session: http2.ClientHttp2Session;
  readonly #control: http2.ClientHttp2Stream;
  #missed = 0;

  constructor(stdio: Duplex, onDown: () => void) {
    this.#session = http2.connect('http://host', { ...LINK_OPTIONS, createConnection: () => stdio });
    this.#session.on('connect', () => this.#session.setLocalWindowSize(LINK_WINDOW));
    this.#control = this.#open('/control');
    for (const part of [stdio, this.#session, this.#control]) part.on('error', onDown).on('close', onDown);
    stdio.on('end', onDown);
    // Missed heartbeats are counted, not timed, so that a laptop's sleep is not taken for a dead host.
    setInterval(() => ++this.#missed > MAX_MISSED_HEARTBEATS && onDown(), HEARTBEAT_MS);
  }

  listen(handlers: Handlers): void {
    let applying = Promise.resolve();
    onLines(this.#control, LIMITS.linkMessageBytes, (line) => {
      this.#missed = 0;
      const message = toProxySchema.parse(line);
      if (message.type === 'verdict') return handlers.verdict(message.id, message.verdict);
      if (message.type === 'token') return handlers.token(message.id, message.result);
      if (message.type !== 'settings') return handlers.turn(message);
      const { serial } = message;
      applying = applying
        .then(() => handlers.settings(message.settings))
        .then(
          () => this.send({ type: 'applied', serial }),
          (error: Error) => this.send({ type: 'applied', serial, error: error.message }),
        );
    });
  }

  /** Whether messages are piling up because the host reads them too slowly. */
  get congested(): boolean {
    return this.#control.writableLength > CONGESTED_BYTES;
  }

  send(message: FromProxy): void {
    sendLine(this.#control, message);
  }

  /** A byte stream to the host. The proxy names the barrel, so that a barrel cannot pose as another. */
  openChannel(barrel: string): Duplex {
    return this.#open(`/channel/${encodeURIComponent(barrel)}`).on('error', ignore);
  }

  /** A connection to a company proxy that listens on the host's loopback. */
  openUpstream(): Duplex {
    return bytesOnly(this.#open('/upstream').on('error', ignore)).on('error', ignore);
  }

  openLocalModel(barrel: string, port: number): Duplex {
    return this.#open(`/model/${port}/${encodeURIComponent(barrel)}`).on('error', ignore);
  }

  #open(path: string): http2.ClientHttp2Stream {
    return this.#session.request({ ':method': 'POST', ':path': path });
  }
}
