import { readFileSync } from 'node:fs';
import { GENERATED_DIR } from '../../src/protocol/barrel-paths.ts';
import { openChannel } from './proxy-connection.ts';

export interface BridgeResponse {
  status: number;
  body: Buffer;
}

export async function callBridge(
  method: string,
  path: string,
  body?: Buffer,
  signal?: AbortSignal,
): Promise<BridgeResponse> {
  const http = await import('node:http');
  const headers = { Authorization: `Bearer ${readFileSync(`${GENERATED_DIR}/clipboard-token`, 'utf8').trim()}` };
  return new Promise((resolve, reject) => {
    const request = http.request(
      { method, path, headers, signal, createConnection: () => openChannel({ to: 'bridge' }) },
      (response) => {
        response
          .toArray()
          .then((chunks) => resolve({ status: response.statusCode!, body: Buffer.concat(chunks) }), reject);
      },
    );
    request.on('error', (cause) => reject(new Error('Cooper is not running, or is locked.', { cause }))).end(body);
  });
}
