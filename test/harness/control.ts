import { once } from 'node:events';
import net from 'node:net';
import { locateInstallation } from '../../src/config/installation.ts';
import { wrap } from '../../src/control/wire.ts';
import { onLines, sendLine } from '../../src/streams/lines.ts';

/** A connection to a test's own supervisor. Cooper's client will not do, since the test runs as another user. */
export async function connectTo(cooper) {
  const socket = net.connect(locateInstallation(cooper.configFolder).controlSocket);
  await once(socket, 'connect');
  const calls = [];
  onLines(socket, Infinity, ({ id, update, value, result, error }) => {
    const { updates, resolve, reject } = calls[id - 1];
    if (update) updates?.[update]?.(value);
    else if (error) reject(new Error(error));
    else resolve(result);
  });
  return {
    close: () => socket.destroy(),
    ask: (request, updates) =>
      new Promise((resolve, reject) =>
        sendLine(socket, wrap(calls.push({ updates, resolve, reject }), 'cli', request)),
      ),
  };
}
