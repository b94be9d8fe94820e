/** How builds and version look-ups reach the network: `upstream_ca_file` and `upstream_proxy`. */
import { X509Certificate } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { resolveConfigPath, type Installation } from '../config/installation.ts';
import type { Config } from '../config/schema.ts';
import { codeOf, messageOf, UserError } from '../errors.ts';
import { decodeText } from '../files/text.ts';
import type { BuildOptions } from '../runtime/runtime.ts';
import type { Lookup } from '../languages/language.ts';
import type { Upstream } from './upstream-options.ts';

const MAX_CA_BYTES = 4 * 1024 * 1024;

export function buildOptions(
  installation: Installation,
  config: Config,
  progress: (text: string) => void,
): BuildOptions {
  return { extraCas: readExtraCas(installation, config), upstreamProxy: config.upstream_proxy, progress };
}

/** The certificates of `upstream_ca_file` as PEM, and nothing else that the file holds, such as a key. */
export function readExtraCas(installation: Installation, config: Config): string {
  if (!config.upstream_ca_file) return '';
  const file = resolveConfigPath(installation, config.upstream_ca_file);
  const refuse = (problem: string): never => {
    throw new UserError(`upstream_ca_file: ${file} ${problem}`);
  };
  let bytes: Buffer | undefined;
  try {
    const stats = statSync(file);
    if (stats.isFile() && stats.size <= MAX_CA_BYTES) bytes = readFileSync(file);
  } catch (error) {
    refuse(codeOf(error) === 'ENOENT' ? 'does not exist. Correct the path.' : `cannot be read: ${messageOf(error)}`);
  }
  if (!bytes) return refuse('is not a file of at most 4 MB. Name a file of certificates.');
  const isDer = bytes[0] === 0x30 && bytes[1]! > 0x80;
  const blocks = isDer ? [bytes] : pemBlocks(bytes, file);
  if (blocks.length === 0) refuse('holds no certificate. Export the CA as PEM or DER.');
  const certificates = blocks.map((block, index) => {
    try {
      return new X509Certificate(block).toString();
    } catch {
      return refuse(`has a damaged certificate, number ${index + 1}. Export the CA again, as PEM or DER.`);
    }
  });
  return certificates.join('');
}

function pemBlocks(bytes: Buffer, file: string): Buffer[] {
  // The comments between certificates can be in any code page.
  const text = bytes.includes(0) && !bytes.includes('-----') ? wideText(bytes, file) : bytes.toString('latin1');
  return [...text.matchAll(/-----BEGIN (?:TRUSTED )?CERTIFICATE-----([^-]*)/g)].map(([, body]) =>
    Buffer.from(body!, 'base64'),
  );
}

function wideText(bytes: Buffer, file: string): string {
  try {
    return decodeText(bytes, file);
  } catch {
    // The caller reports that the file holds no certificate.
    return '';
  }
}

/** The clients load on first use, since most commands look nothing up. */
export function openLookup(installation: Installation, config: Config): Lookup {
  const upstream = (): Upstream => buildOptions(installation, config, () => {});
  return {
    text: async (url, accept) => (await import('./fetch-text.ts')).fetchText(url, upstream(), accept),
    npmVersion: async (name, range) => (await import('./npm-view.ts')).npmVersion(name, range ?? 'latest', upstream()),
  };
}
