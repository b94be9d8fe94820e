import { isInside } from '../files/untrusted.ts';
import { resolveLinks } from './links.ts';

/** Whether the way to a remote at `path`, from `base`, stays out of `folders`. A push runs that remote's hooks. */
export function staysOutOf(folders: string[], base: string, path: string): boolean {
  // Git tries the suffix too.
  const ways = [path, `${path.replace(/\/+$/, '')}.git`].map((one) => resolveLinks(base, one));
  const passed = ways.flatMap(({ real, links }) => [real, ...links]);
  // Where a path in these two leads depends on who follows it.
  const avoided = [...folders, '/proc', '/dev'].map((folder) => folder.toLowerCase());
  return !passed.some((one) => avoided.some((folder) => isInside(one.toLowerCase(), folder)));
}
