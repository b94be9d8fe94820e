/** The software that the supervisor prepares as it starts, and its report of versions. */
import type { Installation } from '../config/installation.ts';
import { messageOf } from '../errors.ts';
import type { Runtime } from '../runtime/runtime.ts';
import type { Store } from '../store/store.ts';
import { driftWarning, recordBuilt, softwareFor, versionReport } from '../tools/software.ts';
import { buildOptions } from '../tools/upstream.ts';

/** The proxy's image and the shell's. An agent's is built by its first `cooper cli`, or by `cooper build`. */
export async function prepareImages(
  installation: Installation,
  store: Store,
  runtime: Runtime,
  { progress, signal }: { progress(text: string): void; signal: AbortSignal },
): Promise<void> {
  const { config, warn } = store.getState();
  const options = { ...buildOptions(installation, config, progress), signal };
  await runtime.prepareProxy(options);
  const software = await softwareFor(installation, config, 'shell', runtime.info, {
    warn: (text) => warn('versions', text),
  });
  await runtime.prepare(software, options);
  await recordBuilt(installation, software);
}

export async function reportVersions(installation: Installation, store: Store): Promise<void> {
  const { config, warn } = store.getState();
  try {
    const versions = await versionReport(installation, config);
    store.setState({ versions });
    warn('drift', driftWarning(versions));
  } catch (error) {
    warn('drift', `The tools' versions could not be read. ${messageOf(error)}`);
  }
}
