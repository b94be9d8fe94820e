/** Reading an upstream's list of releases, and choosing from it. */
import * as z from 'zod';
import { NoSuchVersion, Unreachable, type Toolchain } from './language.ts';

/** These end up in a Dockerfile, so none of them may hold a character that a shell or Docker acts on. */
export const exactVersion = z.string().regex(/^\d[\w.+-]{0,63}$/);
export const toolchainSchema = z.object({
  version: exactVersion,
  url: z.string().regex(/^https:\/\/[\w.%+/-]+$/),
  sha256: z.string().regex(/^[0-9a-f]{64}$/),
  extras: z.record(z.string().regex(/^[a-z][a-z-]*$/), exactVersion),
}) satisfies z.ZodType<Toolchain>;

export function parseResponse<T>(text: string, schema: z.ZodType<T>, url: string): T {
  try {
    return schema.parse(JSON.parse(text));
  } catch {
    throw new Unreachable(`${url} did not return a list of releases. A login page or a proxy may be in the way.`);
  }
}

export const isStable = (version: string): boolean => /^\d+(\.\d+)*$/.test(version);

/** By their numbers alone: `1.9` comes before `1.10`, and `1.21` equals `1.21.0` and `1.21rc1`. */
export function compareVersions(left: string, right: string): number {
  const [a, b] = [left, right].map((version) => version.split('.', 3).map((part) => parseInt(part) || 0));
  return [0, 1, 2].map((index) => (a![index] ?? 0) - (b![index] ?? 0)).find(Boolean) ?? 0;
}

export const newestFirst = (versions: string[]): string[] =>
  versions.filter(isStable).sort((a, b) => compareVersions(b, a));

/** `asked` itself, or the newest stable release that starts with it, or with no `asked` the newest of all. */
export function pickRelease(title: string, versions: string[], asked: string | undefined): string {
  if (asked && versions.includes(asked)) return asked;
  const stable = newestFirst(versions);
  if (stable.length === 0) throw new Unreachable(`The list of ${title} releases has none for this machine.`);
  const found = stable.find((version) => !asked || version.startsWith(`${asked}.`));
  if (found) return found;
  const above = stable.findLast((version) => compareVersions(version, asked!) >= 0);
  const below = stable.find((version) => compareVersions(version, asked!) < 0);
  const nearest = [below, above].filter(Boolean).join(' or ');
  throw new NoSuchVersion(`There is no download of ${title} ${asked}. Pin another version, such as ${nearest}.`);
}
