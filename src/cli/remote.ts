import { resolve } from 'node:path';
import { localTime } from '../audit/format.ts';
import { Audit } from '../audit/writer.ts';
import type { Installation } from '../config/installation.ts';
import { ask, commandFor, NotRunning } from '../control/client.ts';
import type { RemoteStatus, Serving, SiteSettings } from '../control/requests/remote.ts';
import { UsageError, UserError } from '../errors.ts';
import { Devices } from '../supervisor/remote/devices.ts';
import { RemoteFile } from '../supervisor/remote/remote-file.ts';
import { planSite } from '../supervisor/remote/site.ts';
import { printable, printableJson } from '../text/printable.ts';
import { drawQrCode } from './qr-code.ts';
import { startOnDemand } from './start-on-demand.ts';
import { printTable } from './terminal/table.ts';

type Options = Partial<Record<keyof SiteSettings, string>> & { json?: boolean };

function settingsOf({ address, port, url, cert, key }: Options): SiteSettings {
  if (port !== undefined && (!/^\d+$/.test(port) || Number(port) < 1 || Number(port) > 65535))
    throw new UsageError(`"${printable(port)}" is not a port from 1 to 65535.`);
  if ((cert ?? key) !== undefined && !(cert && key)) throw new UsageError('Give a file to both --cert and --key.');
  const numbered = port === undefined ? undefined : Number(port);
  return { address, port: numbered, url, cert: cert && resolve(cert), key: key && resolve(key) };
}

function describe({ url, listening, fingerprint }: Serving): string[] {
  return [
    ...(url === listening ? [] : [`Cooper listens on ${listening}, and ${url} must lead there.`]),
    ...(fingerprint
      ? ['The browser will warn of the certificate. Go on only if its SHA-256 is:', fingerprint.replaceAll(':', '')]
      : []),
  ];
}

async function start(installation: Installation, options: Options): Promise<number> {
  const settings = settingsOf(options);
  // A mistyped URL or address is refused before anything starts.
  planSite(settings);
  await startOnDemand(installation);
  const started = await ask(installation, { type: 'remote-start', settings });
  const { url, listening, link, fingerprint = null, expiresAt } = started;
  if (options.json) {
    console.log(printableJson({ url, listening, link, fingerprint, expires_at: new Date(expiresAt).toISOString() }));
    return 0;
  }
  const { isTTY } = process.stdout;
  const minutes = Math.round((expiresAt - Date.now()) / 60_000);
  const isLocal = /^https?:\/\/(localhost|127\.[\d.]+|\[::1\])(:|$)/.test(url);
  console.log(
    [
      drawQrCode(link, isTTY && !process.env.NO_COLOR),
      link,
      `Scan the code, or open the link. It pairs one device, once, within ${minutes} minutes.`,
      ...describe(started),
      ...(isLocal ? ["Only this machine can open it. For a phone, give your tunnel's --url, or --address."] : []),
    ].join('\n'),
  );
  if (!isTTY) return 0;
  // So that the user sees who used the link. It stays valid after Ctrl-C.
  process.stdout.write('Waiting for the device. Ctrl-C stops waiting. ');
  const { device } = await ask(installation, { type: 'remote-paired' }).finally(() => console.log());
  const program = commandFor(installation);
  if (!device) throw new UserError(`The link has lapsed. \`${program} remote start\` makes another.`);
  console.log(`Paired ${device}. If that was not you, run \`${program} remote revoke ${device}\`.`);
  return 0;
}

function printStatus({ on, serving, problem, devices }: RemoteStatus, json = false): void {
  if (json) {
    const { url = null, listening = null, fingerprint = null } = serving ?? {};
    const listed = devices.map(({ name, origin, pairedAt, seenAt, connected }) => ({
      ...{ name, origin, connected },
      paired_at: new Date(pairedAt).toISOString(),
      seen_at: new Date(seenAt).toISOString(),
    }));
    return console.log(printableJson({ on, url, listening, fingerprint, problem: problem ?? null, devices: listed }));
  }
  if (serving) console.log([`The page is on, at ${serving.url}`, ...describe(serving)].join('\n'));
  else if (on) console.log(`The page is on, but is not being served. ${printable(problem ?? '')}`);
  else console.log('The page is off. `cooper remote start` turns it on.');
  if (devices.length === 0) return console.log('No device is paired.');
  console.log();
  printTable([
    ['DEVICE', 'PAIRED', 'LAST SEEN', 'URL'],
    ...devices.map(({ name, origin, pairedAt, seenAt, connected }) => [
      name,
      localTime(pairedAt),
      connected ? 'now' : localTime(seenAt),
      origin,
    ]),
  ]);
}

/** A lost phone must be revoked before Cooper next starts, so all but `start` also work on the file itself. */
const orOnFile =
  <T>(installation: Installation, work: (file: RemoteFile, devices: Devices, audit: Audit) => T) =>
  (error: unknown): T => {
    if (!(error instanceof NotRunning)) throw error;
    const audit = new Audit(installation.home, { entries() {}, trouble: (text) => text && console.error(text) });
    const file = new RemoteFile(installation);
    return work(file, new Devices(file, audit), audit);
  };

export async function run(
  installation: Installation,
  options: Options,
  action: string,
  device?: string,
): Promise<number | void> {
  const stray = Object.keys(options).find((name) => name !== 'json');
  if (action !== 'start' && stray) throw new UsageError(`--${stray} goes with \`remote start\`.`);
  if (action !== 'revoke' && device !== undefined) throw new UsageError(`\`remote ${action}\` takes no device.`);
  if (action === 'start') return start(installation, options);
  if (action === 'status') {
    const status = await ask(installation, { type: 'remote-status' }).catch(
      orOnFile(installation, (file, devices) => {
        const { on } = file.read();
        return { on, problem: on ? 'Cooper is not running.' : undefined, devices: devices.list(() => false) };
      }),
    );
    return printStatus(status, options.json);
  }
  if (action === 'stop') {
    await ask(installation, { type: 'remote-stop' }).catch(
      orOnFile(installation, (file, _devices, audit) => {
        if (!file.read().on) return;
        file.update({ on: false });
        audit.event({ event: 'remote', url: 'the page', reason: 'stopped', by: 'cli' });
      }),
    );
    return console.log('The page is off. Its devices stay paired, until `cooper remote revoke`.');
  }
  if (!device) throw new UsageError('Name the device to revoke. `cooper remote status` lists them.');
  await ask(installation, { type: 'remote-revoke', device }).catch(
    orOnFile(installation, (_file, devices) => devices.revoke(device, 'cli')),
  );
  console.log(`Revoked ${device}.`);
}
