import { isIP } from 'node:net';
import { matchesHost, type Endpoint } from '../../src/policy/host-name.ts';
import type { UpstreamSettings } from '../../src/protocol/link.ts';
import type { Link } from '../link.ts';
import { Dialer } from './dial.ts';
import { Http2Origins } from './http2.ts';
import { Pool } from './pool.ts';
import type { OutgoingRequest, ResponseReceiver } from './transport.ts';

/** Picks how an allowed request reaches its origin. */
export class Upstream {
  readonly dialer: Dialer;
  readonly #pool: Pool;
  readonly #http2: Http2Origins;

  constructor(
    private readonly settings: UpstreamSettings,
    private readonly link: Link,
  ) {
    this.dialer = new Dialer(settings, link);
    this.#pool = new Pool(this.dialer);
    this.#http2 = new Http2Origins(this.dialer, this.#pool);
  }

  /** Pooled connections are kept only if the trusted CAs and the company proxy are unchanged. */
  reconfigured(settings: UpstreamSettings): Upstream {
    const trust = ({ extraCas, proxy }: UpstreamSettings): string => JSON.stringify([extraCas, proxy]);
    if (trust(settings) !== trust(this.settings)) return new Upstream(settings, this.link);
    this.settings.ownSubnets = settings.ownSubnets;
    return this;
  }

  /** An address that no approval could make reachable, so there is no point in asking. */
  isUnreachable({ host }: Endpoint, privateAllowed: boolean): boolean {
    if (matchesHost('.localhost', host)) return true;
    return isIP(host) !== 0 && !this.dialer.permits(host, privateAllowed);
  }

  send(request: OutgoingRequest, receiver: ResponseReceiver): void {
    if (request.protocol !== 'http2') this.#pool.send(request, receiver);
    else this.#http2.send(request, receiver).catch((error: Error) => receiver.fail(error));
  }
}
