/** Pairing, recognising and revoking devices. */
import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import type { Audit } from '../../audit/writer.ts';
import { rateLimit } from './rate-limit.ts';
import type { DeviceStatus } from '../../control/requests/remote.ts';
import { UserError } from '../../errors.ts';
import { printable } from '../../text/printable.ts';
import type { Device, RemoteFile } from './remote-file.ts';

export const PAIRING_MS = 5 * 60_000;
export const MAX_DEVICES = 20;
/** So that a page that stays open does not write to the disk all day. */
const SEEN_GAP_MS = 10 * 60_000;

const hashOf = (secret: string): string => createHash('sha256').update(secret).digest('hex');
const matches = (secret: string, hash: string): boolean =>
  timingSafeEqual(Buffer.from(hashOf(secret)), Buffer.from(hash));

/** A name that is safe in a log and on a command line, and that no other device has. */
export function deviceName(wanted: string, taken: string[]): string {
  const words = wanted
    .normalize('NFKD')
    .toLowerCase()
    .replace(/[\p{M}'’]/gu, '')
    .match(/[a-z0-9]+/g);
  const base = words?.join('-').slice(0, 24).replace(/-$/, '') ?? 'phone';
  let name = base;
  for (let serial = 2; taken.includes(name); serial++) name = `${base}-${serial}`;
  return name;
}

/** Apart from the devices' own limits, so that a stranger's guesses cannot shut a paired one out. */
const pairingLimit = (): (() => boolean) => rateLimit(10, 0.5);

interface Offer {
  codeHash: string;
  expiresAt: number;
  timer: NodeJS.Timeout;
  outcome: Promise<string | undefined>;
  settle(device?: string): void;
}

export class Devices {
  /** In memory only, so a link dies with the supervisor. */
  #offer?: Offer;
  readonly #revoked = new Set<string>();
  /** By token's hash. The file's time is only roughly right. */
  readonly #seenAt = new Map<string, number>();
  /** Counts an attempt, and says whether it is within the limit. Each new code starts afresh. */
  mayPair = pairingLimit();

  constructor(
    private readonly file: RemoteFile,
    private readonly audit: Pick<Audit, 'event'>,
  ) {}

  /** A code that pairs one device. The one before it stops working. */
  offer(): { code: string; expiresAt: number } {
    if (this.#all().length >= MAX_DEVICES)
      throw new UserError(`${MAX_DEVICES} devices are paired, which is the limit. Revoke one first.`);
    this.withdrawOffer();
    this.mayPair = pairingLimit();
    const code = randomBytes(16).toString('base64url');
    const expiresAt = Date.now() + PAIRING_MS;
    let settle!: Offer['settle'];
    const outcome = new Promise<string | undefined>((resolve) => (settle = resolve));
    const timer = setTimeout(() => this.withdrawOffer(), PAIRING_MS).unref();
    this.#offer = { codeHash: hashOf(code), expiresAt, timer, outcome, settle };
    return { code, expiresAt };
  }

  /** The device that uses the latest code, if one does. */
  async outcome(): Promise<string | undefined> {
    return this.#offer?.outcome;
  }

  withdrawOffer(usedBy?: string): void {
    if (!this.#offer) return;
    clearTimeout(this.#offer.timer);
    this.#offer.expiresAt = 0;
    this.#offer.settle(usedBy);
  }

  /** The new device's token, or undefined for a code that is wrong, used or old. */
  pair(code: string, wantedName: string, where: Pick<Device, 'origin' | 'port'>): string | undefined {
    const now = Date.now();
    // By the clock, since a timer stands still while a laptop sleeps.
    if (!this.#offer || now >= this.#offer.expiresAt || !matches(code, this.#offer.codeHash)) return undefined;
    const token = randomBytes(32).toString('base64url');
    const taken = this.#all().map((device) => device.name);
    const name = deviceName(wantedName, taken);
    const device = { name, tokenHash: hashOf(token), ...where, pairedAt: now, seenAt: now };
    this.file.update({ devices: [...this.#all(), device] });
    this.withdrawOffer(name);
    this.audit.event({ event: 'remote', url: name, reason: 'paired', by: `device:${name}` });
    return token;
  }

  /** A token that was stolen from a former address, which a tunnel may have given to a stranger, is of no use. */
  recognise(token: string, origin: string): Device | undefined {
    const device = this.#all().find(({ tokenHash }) => matches(token, tokenHash));
    return device?.origin === origin && !this.#revoked.has(device.tokenHash) ? device : undefined;
  }

  noteSeen({ name, tokenHash, seenAt }: Device): void {
    this.#seenAt.set(tokenHash, Date.now());
    if (Date.now() - seenAt < SEEN_GAP_MS) return;
    const devices = this.#all().map((device) => (device.name === name ? { ...device, seenAt: Date.now() } : device));
    this.file.update({ devices });
  }

  /** The token stops working even if the file cannot be written. */
  revoke(name: string, by: string): void {
    const device = this.#all().find((one) => one.name === name);
    if (!device) throw new UserError(`No device is named ${printable(name)}. \`cooper remote status\` lists them.`);
    this.#revoked.add(device.tokenHash);
    this.file.update({ devices: this.#all().filter((one) => one !== device) });
    this.audit.event({ event: 'remote', url: name, decision: 'denied', reason: 'revoked', by });
  }

  list(isConnected: (name: string) => boolean): DeviceStatus[] {
    return this.#all().map(({ name, tokenHash, origin, pairedAt, seenAt }) => ({
      ...{ name, origin, pairedAt },
      seenAt: this.#seenAt.get(tokenHash) ?? seenAt,
      connected: isConnected(name),
    }));
  }

  #all(): Device[] {
    return this.file.read().devices;
  }
}
