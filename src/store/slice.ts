import type { Config } from '../config/schema.ts';

/** A part of the store. It can read the settings, and changes only its own keys. */
export type Slice<T> = (set: (change: (state: T & { config: Config }) => Partial<T>) => void) => T;
