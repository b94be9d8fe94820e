import dgram from 'node:dgram';
import { once } from 'node:events';
import { inSubnet } from '../src/policy/address.ts';
import { answerDns } from '../src/protocol/dns.ts';
import { ignore } from '../src/streams/splice.ts';
import type { Barrel } from './barrel.ts';

export async function serveDns(barrel: Barrel, own: { address: string; subnet: string }): Promise<dgram.Socket> {
  const socket = dgram.createSocket('udp4', (query, sender) => {
    const response = inSubnet(sender.address, own.subnet) && answerDns(query, barrel.names, own.address);
    // A client repeats a query whose response was lost.
    if (response && sender.port) socket.send(response, sender.port, sender.address, ignore);
  });
  socket.bind(53, own.address);
  await once(socket, 'listening');
  return socket.on('error', console.error);
}
