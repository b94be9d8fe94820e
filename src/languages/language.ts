import { UserError } from '../errors.ts';

/** An upstream gave no usable response, so whether it has the version is unknown. */
export class Unreachable extends UserError {}

/** An upstream responded, and does not have that version. */
export class NoSuchVersion extends UserError {}

/** Ways to ask upstreams for versions. They trust `upstream_ca_file` and go through `upstream_proxy`. */
export interface Lookup {
  /** The body of a GET. Throws `Unreachable` when there is no network. */
  text(url: string, accept?: string): Promise<string>;
  /** The newest version of an npm package within `range`, by the user's own npm configuration. */
  npmVersion(name: string, range?: string): Promise<string>;
}

export type Architecture = 'x64' | 'arm64';

/** One exact version, with all that a build needs. It is stored as JSON, so that a later build needs no look-up. */
export interface Toolchain {
  version: string;
  url: string;
  sha256: string;
  /** Its language servers and package managers, by name, each with its exact version. */
  extras: Record<string, string>;
}

export interface Language {
  name: string;
  title: string;
  /** The command that prints the host's version. */
  versionCommand: string[];
  /** `version` is exact or partial (`3.12`), or undefined for the latest stable one. */
  resolve(version: string | undefined, architecture: Architecture, lookup: Lookup): Promise<Toolchain>;
  /** Dockerfile instructions that install it on Debian, checking the download. Pure. */
  instructions(toolchain: Toolchain): string[];
  /** Variables of the host that the build honours, such as a company's module proxy. */
  buildVariables: string[];
  /** Folders under the config folder's cache/, and where each appears below the barrel's home. */
  caches: Record<string, string>;
}
