import { createPrivateKey, KeyObject, randomBytes, X509Certificate, type webcrypto } from 'node:crypto';
import { join } from 'node:path';
import type { Installation } from '../config/installation.ts';
import { UserError } from '../errors.ts';
import { writeAtomically } from '../files/atomic.ts';
import { readText } from '../files/text.ts';

export interface CertificateAuthority {
  cert: string;
  key: string;
  fingerprint: string;
}

const KEY = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
const SUBJECT = 'CN=Cooper CA ';
const DAY_MS = 86_400_000;

/** This installation's CA. Key and certificate share one file, so that no crash can leave one without the other. */
export async function loadAuthority(installation: Installation, regenerate = false): Promise<CertificateAuthority> {
  const file = join(installation.home, 'ca', 'authority.pem');
  let pem = regenerate ? undefined : readText(file);
  if (pem === undefined) writeAtomically(file, (pem = await generate(installation.id)));
  let cert: X509Certificate;
  let key: KeyObject;
  try {
    [cert, key] = [new X509Certificate(pem), createPrivateKey(pem)];
    if (!cert.checkPrivateKey(key)) throw new Error('they do not match');
  } catch {
    throw new UserError(`${file} does not hold a CA and its key. Make a new one with \`cooper up --regenerate-ca\`.`);
  }
  const msLeft = Date.parse(cert.validTo) - Date.now();
  // Only a CA that Cooper made is renewed unasked. This may be the only copy of the key of one that the user put here.
  if (msLeft < 30 * DAY_MS && cert.subject.startsWith(SUBJECT)) return loadAuthority(installation, true);
  if (msLeft < 0)
    throw new UserError(
      `The CA in ${file} has expired. Replace it, or make a new one with \`cooper up --regenerate-ca\`.`,
    );
  const publicFile = join(installation.home, 'ca', 'certificate.pem');
  if (readText(publicFile) !== cert.toString()) writeAtomically(publicFile, cert.toString(), { mode: 0o644 });
  return {
    cert: cert.toString(),
    key: key.export({ type: 'pkcs8', format: 'pem' }) as string,
    fingerprint: cert.fingerprint256,
  };
}

async function generate(id: string): Promise<string> {
  await import('reflect-metadata');
  const x509 = await import('@peculiar/x509');
  const keys = await crypto.subtle.generateKey(KEY, true, ['sign', 'verify']);
  const cert = await x509.X509CertificateGenerator.createSelfSigned({
    serialNumber: `01${randomBytes(15).toString('hex')}`,
    name: `${SUBJECT}${id}`,
    notBefore: new Date(Date.now() - 2 * DAY_MS),
    notAfter: new Date(Date.now() + 3650 * DAY_MS),
    signingAlgorithm: KEY,
    keys,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign, true),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
    ],
  });
  const key = KeyObject.from(keys.privateKey as webcrypto.CryptoKey).export({ type: 'pkcs8', format: 'pem' });
  return `${cert.toString('pem')}\n${key as string}`;
}
