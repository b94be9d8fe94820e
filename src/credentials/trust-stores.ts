import { createHash } from 'node:crypto';
import { rootCertificates } from 'node:tls';

export interface TrustStores {
  /** Cooper's CA, and `upstream_ca_file` for tunnels. */
  'ca.pem': string;
  /** Those and the public roots, which a tunnel needs. */
  'ca-bundle.pem': string;
  'cacerts.jks': Buffer;
}

export function trustStores(caCert: string, extraCas: string): TrustStores {
  const own = `${caCert.trim()}\n${extraCas}`;
  const bundle = `${own.trim()}\n${rootCertificates.join('\n')}\n`;
  return { 'ca.pem': own, 'ca-bundle.pem': bundle, 'cacerts.jks': javaKeyStore(bundle) };
}

/** Java reads no PEM file. JKS is the one format that every version of it opens. */
export function javaKeyStore(bundle: string): Buffer {
  const int = (value: number): Buffer => Buffer.from(value.toString(16).padStart(8, '0'), 'hex');
  const utf = (text: string): Buffer => Buffer.concat([int(text.length).subarray(2), Buffer.from(text)]);
  const certificates = [...bundle.matchAll(/BEGIN CERTIFICATE-----([^-]+)/g)].map((match) =>
    Buffer.from(match[1]!, 'base64'),
  );
  const [MAGIC, VERSION, TRUSTED_CERTIFICATE, DATE] = [0xfeedfeed, 2, 2, Buffer.alloc(8)];
  const entries = certificates.flatMap((der, index) => [
    int(TRUSTED_CERTIFICATE),
    utf(`ca-${index}`),
    DATE,
    utf('X.509'),
    int(der.length),
    der,
  ]);
  const body = Buffer.concat([int(MAGIC), int(VERSION), int(certificates.length), ...entries]);
  // The format's checksum: the password in UTF-16, a fixed phrase, and the content.
  const checksum = createHash('sha1')
    .update(Buffer.from('changeit', 'utf16le').swap16())
    .update('Mighty Aphrodite')
    .update(body);
  return Buffer.concat([body, checksum.digest()]);
}
