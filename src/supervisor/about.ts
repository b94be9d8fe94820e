import type { Installation } from '../config/installation.ts';
import type { Config } from '../config/schema.ts';
import { commandFor } from '../control/client.ts';
import type { CertificateAuthority } from '../credentials/authority.ts';
import type { State } from '../store/store.ts';
import { quote } from '../text/quote.ts';
import { listTools } from '../tools/catalog.ts';
import { VERSION } from '../version.ts';

/** What the About tab shows, and the command that opens a first barrel. */
export function describeInstallation(
  installation: Installation,
  config: Config,
  authority: CertificateAuthority,
): State['about'] {
  const agent = listTools(installation, config).find(({ kind, enabled }) => kind === 'agent' && enabled);
  // After `npm start` there may be no `cooper` on the PATH.
  const program = process.env.npm_lifecycle_event === 'start' ? `node ${quote(process.argv[1]!)}` : undefined;
  return {
    version: VERSION,
    node: process.version,
    configFolder: installation.home,
    caFingerprint: authority.fingerprint,
    cliCommand: `${commandFor(installation, program)} cli ${agent?.name ?? 'shell'}`,
  };
}
