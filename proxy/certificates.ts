import 'reflect-metadata';
import * as x509 from '@peculiar/x509';
import { createPrivateKey, KeyObject, randomBytes, type webcrypto } from 'node:crypto';
import { isIP } from 'node:net';
import tls from 'node:tls';

const KEY = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
const DAY_MS = 86_400_000;
const CACHED_HOSTS = 1000;

interface Issuer {
  name: x509.Name;
  signingKey: CryptoKey;
  /** One key serves every leaf: making one for each host would cost time and protect nothing. */
  leafKey: string;
  publicKey: x509.PublicKey;
  extensions: x509.Extension[];
}

/** Leaf certificates that pass `openssl verify -x509_strict`, made on demand and kept in memory. */
export class Certificates {
  #issuer?: Issuer;
  readonly #cache = new Map<string, { made: number; context: Promise<tls.SecureContext> }>();

  async use(ca: { cert: string; key: string }): Promise<void> {
    const cert = new x509.X509Certificate(ca.cert);
    const der = new Uint8Array(createPrivateKey(ca.key).export({ type: 'pkcs8', format: 'der' }));
    const leaf = await crypto.subtle.generateKey(KEY, true, ['sign', 'verify']);
    this.#issuer = {
      name: cert.subjectName,
      signingKey: await crypto.subtle.importKey('pkcs8', der, KEY, false, ['sign']),
      leafKey: KeyObject.from(leaf.privateKey as webcrypto.CryptoKey).export({
        type: 'pkcs8',
        format: 'pem',
      }) as string,
      publicKey: await x509.PublicKey.create(leaf.publicKey),
      extensions: [
        new x509.BasicConstraintsExtension(false, undefined, true),
        new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
        new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
        await x509.SubjectKeyIdentifierExtension.create(leaf.publicKey),
        await x509.AuthorityKeyIdentifierExtension.create(cert.publicKey),
      ],
    };
    this.#cache.clear();
  }

  contextFor(host: string): Promise<tls.SecureContext> {
    const cached = this.#cache.get(host);
    const entry =
      cached && Date.now() - cached.made < DAY_MS ? cached : { made: Date.now(), context: this.#issue(host) };
    // A Map keeps insertion order, so its first key is the one used longest ago.
    this.#cache.delete(host);
    this.#cache.set(host, entry);
    if (this.#cache.size > CACHED_HOSTS) this.#cache.delete(this.#cache.keys().next().value!);
    return entry.context;
  }

  async #issue(host: string): Promise<tls.SecureContext> {
    const issuer = this.#issuer;
    if (!issuer) throw new Error('the proxy has no CA yet');
    const names = new x509.SubjectAlternativeNameExtension([{ type: isIP(host) ? 'ip' : 'dns', value: host }]);
    const cert = await x509.X509CertificateGenerator.create({
      serialNumber: `01${randomBytes(15).toString('hex')}`,
      subject: [{ CN: [host.length <= 64 ? host : 'Cooper'] }],
      issuer: issuer.name,
      notBefore: new Date(Date.now() - DAY_MS),
      notAfter: new Date(Date.now() + 30 * DAY_MS),
      signingAlgorithm: KEY,
      signingKey: issuer.signingKey,
      publicKey: issuer.publicKey,
      extensions: [names, ...issuer.extensions],
    });
    return tls.createSecureContext({ key: issuer.leafKey, cert: cert.toString('pem') });
  }
}
