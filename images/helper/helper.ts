/** A barrel's first program. It runs the user's commands, and connects the barrel's localhost to the host. */
import { readFileSync } from 'node:fs';
import net from 'node:net';
import { GENERATED_DIR, SESSION_SOCKET, SSH_AGENT_SOCKET } from '../../src/protocol/barrel-paths.ts';
import type { FromHelper, HelperSettings, ToHelper } from '../../src/protocol/helper.ts';
import { onLines, sendLine } from '../../src/streams/lines.ts';
import { splice } from '../../src/streams/splice.ts';
import { trustInBrowsers } from './browser-trust.ts';
import { Display } from './display.ts';
import { openChannel } from './proxy-connection.ts';
import { Listeners } from './listeners.ts';
import { Sessions } from './sessions.ts';

const RETRY_MS = 500;

// Agents run `pkill node` to clear away a dev server.
process.title = 'cooper-helper';
process.on('uncaughtException', (error) => console.error(error));

let host: net.Socket | undefined;
const tell = (message: FromHelper): void => host && sendLine(host, message);
const report = (): void => tell({ type: 'sessions', sessions: sessions.list() });
const sessions = new Sessions(report);
const listeners = new Listeners();
const display = new Display();

function receive(message: ToHelper): void {
  if (message.type === 'clipboard') display.setStaged(message.staged);
  else if (message.type === 'dial') dial(message.id, message.port);
  else void listeners.apply(message.settings).then((taken) => tell({ type: 'applied', serial: message.serial, taken }));
}

function dial(id: string, port: number, addresses = ['127.0.0.1', '::1']): void {
  const [address, ...others] = addresses;
  if (!address) return tell({ type: 'refused', id });
  const socket = net.connect({ host: address, port, allowHalfOpen: true, noDelay: true });
  const next = (): void => dial(id, port, others);
  socket.once('error', next).once('connect', () => splice(socket.off('error', next), openChannel({ to: 'dial', id })));
}

/** The panel may die and come back. The barrel goes on without it. */
function keepConnected(): void {
  host = openChannel({ to: 'helper' });
  onLines(host, 16 * 1024 * 1024, (message) => receive(message as ToHelper));
  host.on('end', () => host?.destroy());
  host.on('close', () => {
    display.setStaged(false);
    setTimeout(keepConnected, RETRY_MS);
  });
  report();
}

async function main(): Promise<void> {
  await listeners.apply(JSON.parse(readFileSync(`${GENERATED_DIR}/helper.json`, 'utf8')) as HelperSettings);
  const descriptor = Number(process.env.COOPER_SESSIONS_FD);
  net
    .createServer((socket) => sessions.serve(socket))
    .listen(descriptor ? { fd: descriptor } : { path: SESSION_SOCKET });
  net
    .createServer({ allowHalfOpen: true }, (socket) => splice(socket, openChannel({ to: 'ssh-agent' })))
    .listen(SSH_AGENT_SOCKET)
    .on('error', console.error);
  keepConnected();
  // After the first command has begun, which the user is waiting for. No browser starts this quickly.
  setTimeout(trustInBrowsers, 50);
}

process.on('SIGTERM', () => void sessions.hangUp().then(() => process.exit(0)));
main().catch((error: unknown) => {
  console.error(error);
  process.exit(1);
});
