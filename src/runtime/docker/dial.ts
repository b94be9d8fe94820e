import { existsSync, readFileSync } from 'node:fs';
import http from 'node:http';
import net from 'node:net';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import type { EngineAddress } from '../runtime.ts';

/** Every connection to the engine comes from here, since dockerode's own ssh:// ignores the user's SSH settings. */
export function engineAgent(address: EngineAddress, keepAlive = true): http.Agent {
  const agent = new http.Agent({ keepAlive, maxFreeSockets: 4 });
  agent.createConnection = (_options, done) => {
    if ('socketPath' in address) return net.connect(address.socketPath);
    const opening = 'ssh' in address ? overSsh(address.ssh) : overTcp(address);
    opening.then(
      (socket) => done!(null, socket),
      (error: Error) => done!(error, undefined as never),
    );
    return undefined;
  };
  return agent;
}

async function overTcp({ host, port, tls }: Extract<EngineAddress, { host: string }>): Promise<Duplex> {
  const options = { host, port, noDelay: true, keepAlive: true };
  if (!tls) return net.connect(options);
  const read = (name: string): Buffer | undefined =>
    existsSync(join(tls.folder, name)) ? readFileSync(join(tls.folder, name)) : undefined;
  const { connect } = await import('node:tls');
  return connect({
    ...options,
    ca: read('ca.pem'),
    cert: read('cert.pem'),
    key: read('key.pem'),
    rejectUnauthorized: tls.verify,
  }).setNoDelay();
}

async function overSsh(args: string[]): Promise<Duplex> {
  const { spawn } = await import('node:child_process');
  // Nothing may prompt: the terminal belongs to the panel or the agent. Its own session keeps Ctrl-C from it.
  const options = ['BatchMode=yes', 'ConnectTimeout=20', 'ServerAliveInterval=15'].flatMap((option) => ['-o', option]);
  const ssh = spawn('ssh', ['-T', ...options, ...args], { detached: true });
  let stderr = '';
  ssh.stderr.on('data', (chunk: Buffer) => (stderr = (stderr + chunk.toString()).slice(-500)));
  const stream = new Duplex({
    allowHalfOpen: false,
    read: () => void ssh.stdout.resume(),
    write: (chunk: Buffer, _encoding, done) => void ssh.stdin.write(chunk, () => done()),
    final: (done) => void ssh.stdin.end(done),
    destroy: (error, done) => (ssh.kill(), done(error)),
  });
  // A write fails only when ssh has ended, which 'close' reports with ssh's own message.
  ssh.stdin.on('error', () => {});
  ssh.stdout.on('data', (chunk: Buffer) => stream.push(chunk) || ssh.stdout.pause());
  ssh.on('error', (error) => stream.destroy(error));
  ssh.on('close', (code) =>
    code ? stream.destroy(new Error(stderr.trim() || `ssh exited with ${code}`)) : stream.push(null),
  );
  const handles = [ssh, ssh.stdin, ssh.stdout, ssh.stderr] as unknown as net.Socket[];
  // What an HTTP agent expects of a socket.
  return Object.assign(stream, {
    setTimeout: () => stream,
    setKeepAlive: () => stream,
    setNoDelay: () => stream,
    ref: () => handles.forEach((handle) => handle.ref()),
    unref: () => handles.forEach((handle) => handle.unref()),
  });
}
