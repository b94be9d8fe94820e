/**
 * An SSH server for one connection, on stdin and stdout, for ssh, scp and editors. OpenSSH's own cannot run in a barrel
 * whose user is root, which has no capabilities. Whoever holds the pipe is the user, so nobody is asked for a key.
 */
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { Server } from 'ssh2';
import { forward } from './ssh/forward.ts';
import { hostKey } from './ssh/host-key.ts';
import { hangUpAll, serveSession } from './ssh/session.ts';

// Agents run `pkill node` to clear away a dev server.
process.title = 'cooper-sshd';

function leave(): void {
  hangUpAll();
  process.exit(0);
}

const server = new Server({ hostKeys: [hostKey()] }, (client) => {
  client.on('authentication', (attempt) => attempt.accept());
  client.on('session', (accept) => serveSession(accept()));
  client.on('tcpip', (accept, reject, { destIP, destPort }) =>
    forward({ host: destIP, port: destPort }, accept, reject),
  );
  client.on('openssh.streamlocal', (accept, reject, { socketPath }) => forward({ path: socketPath }, accept, reject));
  client.on('error', (error) => console.error(`cooper: the SSH connection failed: ${error.message}`));
});

const pipe = new Duplex({
  read: () => process.stdin.resume(),
  write: (chunk: Buffer, _, done) => process.stdout.write(chunk, done),
  final: leave,
});
process.stdin.on('data', (chunk: Buffer) => pipe.push(chunk) || process.stdin.pause());
process.stdin.on('end', leave).on('error', leave);
process.stdout.on('error', leave);
for (const signal of ['SIGHUP', 'SIGINT', 'SIGTERM']) process.on(signal, leave);
server.injectSocket(pipe as Socket);
