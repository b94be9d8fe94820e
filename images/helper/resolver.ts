/** The barrel's name server. It makes up addresses itself, and asks the proxy for other records. */
import net from 'node:net';
import { LOCAL_PROXY } from '../../src/protocol/barrel-paths.ts';
import type { OutsideType, Records } from '../../src/protocol/dns.ts';
import { PROXY_PORTS } from '../../src/protocol/proxy-ports.ts';
import { dnsDatagramServer, readDnsMessage, serveDnsStream, writeDnsMessage } from '../../src/streams/dns-transport.ts';
import type { DnsResponder } from '../../src/streams/dns-transport.ts';
import { connectToProxy } from './proxy-connection.ts';

// Loaded at the first query, so as not to slow the barrel's start.
const protocol = (): Promise<typeof import('../../src/protocol/dns.ts')> => import('../../src/protocol/dns.ts');

async function recordsOf(name: string, type: OutsideType): Promise<Records> {
  const { encodeQuery, decodeRecords } = await protocol();
  const query = encodeQuery(name, type);
  const socket = connectToProxy('dns');
  void writeDnsMessage(socket, query);
  const response = await readDnsMessage(socket);
  socket.destroy();
  return decodeRecords(response);
}

export function startResolver(addressOf: (name: string) => Promise<string>): void {
  const respond: DnsResponder = async (query, maxBytes) =>
    (await protocol()).answerDns(query, { addressOf, recordsOf }, maxBytes);
  dnsDatagramServer(respond, () => true).bind(PROXY_PORTS.dns, LOCAL_PROXY);
  net
    .createServer({ allowHalfOpen: true }, (socket) => void serveDnsStream(socket, respond))
    .listen(PROXY_PORTS.dns, LOCAL_PROXY);
}
