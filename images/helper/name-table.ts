import { REDIRECT } from '../../src/protocol/redirect.ts';

const CAPACITY = 256 * 254;

/** The address that stands for each name. Once all are taken, that of the name looked up longest ago is used again. */
export class NameTable {
  readonly #addresses = new Map<string, string>();
  readonly #names = new Map<string, string>();

  addressOf(name: string): string {
    const address = this.#addresses.get(name) ?? this.#freeAddress();
    this.#addresses.delete(name);
    this.#addresses.set(name, address);
    this.#names.set(address, name);
    return address;
  }

  nameAt(address: string): string | undefined {
    return this.#names.get(address);
  }

  #freeAddress(): string {
    const { size } = this.#addresses;
    if (size < CAPACITY) return `${REDIRECT.names}.${Math.floor(size / 254)}.${(size % 254) + 1}`;
    const [name, address] = this.#addresses.entries().next().value!;
    this.#addresses.delete(name);
    return address;
  }
}
