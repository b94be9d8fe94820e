/** The bridge's own routes, by which a barrel's shims reach the user's desktop. Each needs the barrel's token. */
import type { IncomingMessage } from 'node:http';
import type { Audit } from '../src/audit/writer.ts';
import type { Store } from '../src/store/store.ts';
import type { ClipboardStage } from './clipboard/stage.ts';
import type { BridgeResponse, Caller } from './call.ts';
import { textOf, type Endpoint } from './json-endpoint.ts';

const MAX_TEXT_BYTES = 1024 * 1024;

export function desktopEndpoints(
  store: Store,
  audit: Audit,
  stage: ClipboardStage,
  showLogin: (caller: Caller, url: string) => Promise<void>,
): Map<string, Endpoint> {
  const type = (): BridgeResponse => {
    const { clipboard } = store.getState();
    if (!clipboard || !stage.image()) return { status: 200, body: { state: 'empty' } };
    const { width, height, bytes, expiresAt } = clipboard;
    return {
      status: 200,
      body: {
        state: 'staged',
        mime: 'image/png',
        size: bytes,
        width,
        height,
        expires_at: new Date(expiresAt).toISOString(),
      },
    };
  };
  const image = ({ name }: Caller): BridgeResponse => {
    const png = stage.image();
    if (!png) return { status: 204 };
    audit.event({
      event: 'clipboard',
      barrel: name,
      url: '/clipboard/image',
      reason: `read ${png.length} bytes`,
      by: 'policy',
    });
    return { status: 200, body: png };
  };
  const text = async ({ name }: Caller, request: IncomingMessage): Promise<BridgeResponse> => {
    const allowed = store.getState().config.clipboard_write;
    audit.event({
      event: 'clipboard',
      barrel: name,
      url: '/clipboard/text',
      decision: allowed ? 'allowed' : 'denied',
      reason: 'write',
      by: 'policy',
    });
    if (!allowed)
      return {
        status: 403,
        body: { error: "Barrels may not write the host's clipboard. The user can turn on clipboard_write." },
      };
    await stage.writeHost(await textOf(request, MAX_TEXT_BYTES));
    return { status: 200, body: { status: 'ok' } };
  };
  const open = async (caller: Caller, request: IncomingMessage): Promise<BridgeResponse> => {
    await showLogin(caller, await textOf(request, MAX_TEXT_BYTES));
    return { status: 200, body: { status: 'ok' } };
  };
  return new Map<string, Endpoint>([
    ['/clipboard/type', { method: 'GET', respond: type }],
    ['/clipboard/image', { method: 'GET', respond: image }],
    ['/clipboard/text', { method: 'POST', respond: text }],
    ['/cooper/open', { method: 'POST', respond: open }],
  ]);
}
