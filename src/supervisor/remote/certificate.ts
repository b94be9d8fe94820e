/**
 * The page's certificate. Cooper's own is self-signed, and is no CA. The barrels' CA is not used: the proxy signs with
 * it for any name that a barrel asks for, so a phone that trusted it would trust that for every site.
 */
import { createPrivateKey, KeyObject, randomBytes, X509Certificate, type webcrypto } from 'node:crypto';
import { isIP } from 'node:net';
import { UserError } from '../../errors.ts';
import { readText } from '../../files/text.ts';

export interface KeyPair {
  cert: string;
  key: string;
}

const KEY = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
const DAY_MS = 86_400_000;

export const fingerprintOf = ({ cert }: KeyPair): string => new X509Certificate(cert).fingerprint256;

const covers = (certificate: X509Certificate, host: string): boolean =>
  (isIP(host) ? certificate.checkIP(host) : certificate.checkHost(host)) !== undefined;

function readPem<T>(file: string, what: string, parse: (pem: string) => T): [string, T] {
  const pem = readText(file);
  if (pem === undefined) throw new UserError(`There is no file ${file}. Give ${what}.`);
  try {
    return [pem, parse(pem)];
  } catch {
    throw new UserError(`${file} cannot be read as ${what}.`);
  }
}

/** `hosts` are those that the page answers to. The certificate must be for one of them. */
export function readKeyPair(certFile: string, keyFile: string, hosts: string[]): KeyPair {
  const [cert, certificate] = readPem(certFile, 'a certificate in PEM', (pem) => new X509Certificate(pem));
  const [key, privateKey] = readPem(keyFile, 'a key in PEM, with no passphrase', createPrivateKey);
  if (!certificate.checkPrivateKey(privateKey)) throw new UserError(`${keyFile} is not the key of ${certFile}.`);
  if (Date.parse(certificate.validTo) < Date.now()) throw new UserError(`${certFile} has expired. Renew it.`);
  if (!hosts.some((host) => covers(certificate, host)))
    throw new UserError(`${certFile} is not for ${hosts[0]}. Give the name that it is for, with --url.`);
  return { cert, key };
}

/** The stored one, for as long as it serves. */
export async function ownKeyPair(stored: KeyPair | undefined, hosts: string[]): Promise<KeyPair> {
  const certificate = stored && new X509Certificate(stored.cert);
  const lasts = certificate && Date.parse(certificate.validTo) - Date.now() > 30 * DAY_MS;
  return lasts && hosts.every((host) => covers(certificate, host)) ? stored : generate(hosts);
}

async function generate(hosts: string[]): Promise<KeyPair> {
  await import('reflect-metadata');
  const x509 = await import('@peculiar/x509');
  const keys = await crypto.subtle.generateKey(KEY, true, ['sign', 'verify']);
  const cert = await x509.X509CertificateGenerator.createSelfSigned({
    serialNumber: `01${randomBytes(15).toString('hex')}`,
    name: 'CN=Cooper remote',
    notBefore: new Date(Date.now() - 2 * DAY_MS),
    // Apple's systems refuse one that lasts more than 825 days.
    notAfter: new Date(Date.now() + 730 * DAY_MS),
    signingAlgorithm: KEY,
    keys,
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
      new x509.SubjectAlternativeNameExtension(
        hosts.map((value) => ({ type: isIP(value) ? ('ip' as const) : ('dns' as const), value })),
      ),
    ],
  });
  const key = KeyObject.from(keys.privateKey as webcrypto.CryptoKey).export({ type: 'pkcs8', format: 'pem' });
  return { cert: cert.toString('pem'), key: key as string };
}
