/** The protocol of a client's first bytes: TLS with its server name, HTTP, or something else. */
export type DetectedProtocol = { kind: 'tls'; serverName?: string } | { kind: 'http' } | { kind: 'other' };

const HANDSHAKE = 0x16;
const MAX_BYTES = 32 * 1024;

/** Undefined while more bytes are needed. */
export function detectProtocol(bytes: Buffer): DetectedProtocol | undefined {
  if (bytes[0] !== HANDSHAKE) {
    const start = bytes.toString('latin1', 0, 20);
    // Redis, SMTP and their like have commands that begin as a request does.
    const isOtherLine = (): boolean => /^.*(?<! HTTP\/\d\.\d)\r\n/.test(bytes.toString('latin1', 0, MAX_BYTES));
    if (/^[A-Z][A-Z-]{2,18} /.test(start)) return { kind: isOtherLine() ? 'other' : 'http' };
    return /^[A-Z-]{0,19}$/.test(start) ? undefined : { kind: 'other' };
  }
  // The ClientHello may be spread over several records.
  const fragments: Buffer[] = [];
  for (let at = 0; at + 5 <= bytes.length; at += 5 + bytes.readUInt16BE(at + 3)) {
    if (bytes[at] !== HANDSHAKE) break;
    fragments.push(bytes.subarray(at + 5, at + 5 + bytes.readUInt16BE(at + 3)));
  }
  const message = Buffer.concat(fragments);
  if (message.length < 4 || message.length < 4 + message.readUIntBE(1, 3)) {
    return bytes.length > MAX_BYTES || fragments.length > 64 ? { kind: 'other' } : undefined;
  }
  try {
    return { kind: 'tls', serverName: serverName(message.subarray(4, 4 + message.readUIntBE(1, 3))) };
  } catch {
    // A malformed ClientHello names no host, so no check of the server name passes it.
    return { kind: 'other' };
  }
}

/** RFC 8446 section 4.1.2 and RFC 6066 section 3. Throws when a length points outside the ClientHello. */
function serverName(hello: Buffer): string | undefined {
  let at = 2 + 32; // version, random
  at += 1 + hello.readUInt8(at); // session id
  at += 2 + hello.readUInt16BE(at); // cipher suites
  at += 1 + hello.readUInt8(at); // compression methods
  for (at += 2; at < hello.length; at += 4 + hello.readUInt16BE(at + 2)) {
    if (hello.readUInt16BE(at) === 0) return hello.toString('latin1', at + 9, at + 9 + hello.readUInt16BE(at + 7));
  }
  return undefined;
}
