export type ClipboardCall =
  | { action: 'version' }
  | { action: 'types' }
  | { action: 'paste'; type: string }
  | { action: 'copy'; text?: string; file?: string };

/** What a command line of xclip, xsel, wl-paste or wl-copy asks for. */
export function readClipboardCall(program: string, typed: string[]): ClipboardCall {
  const args = typed.flatMap((arg) => (arg.startsWith('--type=') ? ['--type', arg.slice(7)] : [arg]));
  const has = (pattern: RegExp): boolean => args.some((arg) => pattern.test(arg));
  const takesValue = /^(-t|--type|-tar(get)?|-se[a-z]*|-d(isplay)?|-l(oops)?)$/;
  const typeAt = args.findIndex((arg) => /^(-t|--type|-tar(get)?)$/.test(arg));
  const type = typeAt === -1 ? undefined : args[typeAt + 1];
  const operands = args.filter((arg, index) => !arg.startsWith('-') && !takesValue.test(args[index - 1] ?? ''));

  if (has(/^--?(version|help)$/)) return { action: 'version' };
  if (program === 'wl-copy') return { action: 'copy', text: operands.length > 0 ? operands.join(' ') : undefined };
  if (program === 'wl-paste')
    return has(/^(-l|--list-types)$/) ? { action: 'types' } : { action: 'paste', type: type ?? 'image' };
  // The real xsel knows no types, so a caller that uses it for an image expects the bytes.
  if (program === 'xsel')
    return has(/^(-[a-z]*[ia][a-z]*|--input|--append)$/) ? { action: 'copy' } : { action: 'paste', type: 'image' };
  if (!has(/^-o(ut?)?$/)) return { action: 'copy', file: operands[0] };
  return type === 'TARGETS' ? { action: 'types' } : { action: 'paste', type: type ?? 'text/plain' };
}
