/**
 * An SSH server for one connection, on stdin and stdout, for ssh, scp and editors. OpenSSH's own cannot run in a barrel
 * whose user is root, which has no capabilities. Only the user can reach its stdin, so it needs no authentication.
 */
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { Server } from 'ssh2';
import { forward } from './ssh/forward.ts';
import { hostKey } from './ssh/host-key.ts';
import { hangUpAll, serveSession } from './ssh/session.ts';

// Not named node, since agents run `pkill node` to stop a dev server.
process.title = 'cooper-sshd';

function shutDown(): void {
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
  final: shutDown,
});
process.stdin.on('data', (chunk: Buffer) => pipe.push(chunk) || process.stdin.pause());
process.stdin.on('end', shutDown).on('error', shutDown);
process.stdout.on('error', shutDown);
for (const signal of ['SIGHUP', 'SIGINT', 'SIGTERM']) process.on(signal, shutDown);
server.injectSocket(pipe as Socket);
