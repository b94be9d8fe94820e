import 'reflect-metadata';
import * as x509 from '@peculiar/x509';
import { createPrivateKey, generateKeyPairSync, randomBytes, sign, type KeyObject } from 'node:crypto';
import { isIP } from 'node:net';
import tls from 'node:tls';

const DAY_MS = 86_400_000;
const CACHED_HOSTS = 500;

/** The parts that every leaf shares, as DER. */
interface Issuer {
  name: Buffer;
  signingKey: KeyObject;
  /** One key serves every leaf: making one for each host would cost time and protect nothing. */
  leafKey: string;
  publicKey: Buffer;
  extensions: Buffer[];
}

/** Leaf certificates that pass `openssl verify -x509_strict`, made on demand and kept in memory. */
export class Certificates {
  #issuer?: Issuer;
  readonly #cache = new Map<string, { made: number; context: tls.SecureContext }>();

  /** The CA's key is ECDSA. */
  async configure(ca: { cert: string; key: string }): Promise<void> {
    const cert = new x509.X509Certificate(ca.cert);
    const leaf = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    const publicKey = leaf.publicKey.export({ type: 'spki', format: 'der' });
    const extensions = [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
      await x509.SubjectKeyIdentifierExtension.create(new Uint8Array(publicKey)),
      await x509.AuthorityKeyIdentifierExtension.create(cert.publicKey),
    ];
    this.#issuer = {
      name: Buffer.from(cert.subjectName.toArrayBuffer()),
      signingKey: createPrivateKey(ca.key),
      // OpenSSL reads this format faster than PKCS #8, and parses the key again for each host.
      leafKey: leaf.privateKey.export({ type: 'sec1', format: 'pem' }) as string,
      publicKey,
      extensions: extensions.map(({ rawData }) => Buffer.from(rawData)),
    };
    this.#cache.clear();
  }

  /** Undefined until the host has sent the CA. */
  contextFor(host: string): tls.SecureContext | undefined {
    if (!this.#issuer) return undefined;
    let entry = this.#cache.get(host);
    if (!entry || Date.now() - entry.made > DAY_MS) {
      const context = tls.createSecureContext({ key: this.#issuer.leafKey, cert: leafFor(host, this.#issuer) });
      entry = { made: Date.now(), context };
    }
    // A Map keeps insertion order, so its first key is the least recently used.
    this.#cache.delete(host);
    this.#cache.set(host, entry);
    if (this.#cache.size > CACHED_HOSTS) this.#cache.delete(this.#cache.keys().next().value!);
    return entry.context;
  }
}

const TAG = { integer: 2, bits: 3, octets: 4, text: 12, time: 23, sequence: 48, set: 49, dns: 130, extensions: 163 };
const VERSION_3 = Buffer.from('a003020102', 'hex');
const ECDSA_WITH_SHA256 = Buffer.from('300a06082a8648ce3d040302', 'hex');
const COMMON_NAME = Buffer.from('0603550403', 'hex');
const ALTERNATIVE_NAME = Buffer.from('0603551d11', 'hex');

function der(tag: number, ...parts: Buffer[]): Buffer {
  const size = parts.reduce((sum, part) => sum + part.length, 0);
  const length = size < 128 ? [size] : size < 256 ? [0x81, size] : [0x82, size >> 8, size & 0xff];
  return Buffer.concat([Buffer.from([tag, ...length]), ...parts]);
}

const sequence = (...parts: Buffer[]): Buffer => der(TAG.sequence, ...parts);

function inDays(days: number): Buffer {
  const digits = new Date(Date.now() + days * DAY_MS).toISOString().replace(/\D/g, '');
  return der(TAG.time, Buffer.from(`${digits.slice(2, 14)}Z`));
}

/** RFC 5280 section 4.1. Encoded by hand, since the library's builder would double the time of a first connection. */
function leafFor(host: string, issuer: Issuer): string {
  const names = isIP(host)
    ? Buffer.from(new x509.SubjectAlternativeNameExtension([{ type: 'ip', value: host }]).rawData)
    : sequence(ALTERNATIVE_NAME, der(TAG.octets, sequence(der(TAG.dns, Buffer.from(host)))));
  const signed = sequence(
    VERSION_3,
    der(TAG.integer, Buffer.of(1), randomBytes(15)),
    ECDSA_WITH_SHA256,
    issuer.name,
    sequence(inDays(-1), inDays(30)),
    sequence(der(TAG.set, sequence(COMMON_NAME, der(TAG.text, Buffer.from(host.length <= 64 ? host : 'Cooper'))))),
    issuer.publicKey,
    der(TAG.extensions, sequence(names, ...issuer.extensions)),
  );
  const signature = der(TAG.bits, Buffer.of(0), sign('sha256', signed, issuer.signingKey));
  const lines = sequence(signed, ECDSA_WITH_SHA256, signature)
    .toString('base64')
    .replace(/.{1,64}/g, '$&\n');
  return `-----BEGIN CERTIFICATE-----\n${lines}-----END CERTIFICATE-----\n`;
}
