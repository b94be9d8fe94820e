/** URLs and hosts, cut so that the end of the host, which says who owns it, always stays in view. */
import { getDomain } from 'tldts';
import { clip, clipStart, widthOf } from './fit.ts';
import { dim, line, strong, warn, type Line } from './line.ts';

/** A host, perhaps with a port, with its registrable end in bold. */
export function hostLine(authority: string): Line {
  const host = authority.replace(/:\d+$/, '');
  const domain = getDomain(host, { allowPrivateDomains: true });
  const owner = domain && host.endsWith(domain) ? domain : host;
  return line(host.slice(0, host.length - owner.length), strong(owner), authority.slice(host.length));
}

export function urlLine(url: string, width = Infinity): Line {
  const [, scheme = '', authority = '', rest = ''] = /^([a-z-]{1,12}:\/\/)?([^/?#]*)(.*)$/s.exec(url)!;
  const prefix = scheme === 'http://' ? warn(scheme) : dim(scheme);
  const host = hostLine(authority);
  const room = width - scheme.length - widthOf(host);
  if (room < Math.min(1, rest.length)) return clipStart(host, width);
  // No column can show more, and a URL can be 64 KB long.
  return line(prefix, host, clip(rest.slice(0, width * 2), room));
}
