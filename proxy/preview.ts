import { LIMITS } from '../src/protocol/limits.ts';
import type { HeldRequest } from '../src/protocol/link.ts';
import { looksLikeKey, maskHeaders } from '../src/text/masking.ts';
import type { Body } from './body.ts';
import { encodingOf, headerValues, type ClientRequest } from './message.ts';
import { urlOf, type Target } from './target.ts';

export const PREVIEW_WAIT_MS = 300;

/** What the user is shown of a held request. */
export async function previewOf(request: ClientRequest, target: Target, body?: Body): Promise<HeldRequest> {
  await body?.fill(LIMITS.previewBytes * 4, PREVIEW_WAIT_MS);
  const decoded = body?.decoded(encodingOf(request.headers), LIMITS.inspectedBodyBytes);
  const bytes = decoded ?? body?.decoded(undefined, LIMITS.inspectedBodyBytes) ?? Buffer.alloc(0);
  const declared = headerValues(request.headers, 'content-length')[0];
  const url = urlOf(target);
  const unescaped = `${url} ${bytes.toString('latin1')}`.replace(/%([0-9a-f]{2})/gi, (_escape, hex: string) =>
    String.fromCharCode(parseInt(hex, 16)),
  );
  return {
    barrel: request.connection.barrel.name,
    method: request.method,
    url,
    host: target.host,
    port: target.port,
    headers: maskHeaders(request.headers),
    bodyPreview: bytes.toString('utf8', 0, LIMITS.previewBytes),
    bodyBytes: declared ? Number(declared) : (body?.size ?? 0),
    bodySizeKnown: !body || body.complete || declared !== undefined,
    bodyShownWhole: !body || (body.complete && bytes.length <= LIMITS.previewBytes),
    carriesKey: looksLikeKey(unescaped),
  };
}
