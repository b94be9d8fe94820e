const ESCAPE = 0x1b;

// OSC 52, and kitty's and iTerm2's own sequences, by which a program can write or read the terminal's clipboard.
const CLIPBOARD_COMMANDS = new Set([52, 5522, 1337]);

/** Turns those sequences into ones that no terminal knows. It holds nothing back, so output is never delayed. */
export function clipboardFilter(): (chunk: Buffer) => Buffer {
  let state: 'text' | 'escape' | 'c1' | 'number' = 'text';
  let number = 0;
  return (chunk) => {
    const parts: Buffer[] = [];
    let from = 0;
    for (let at = 0; at < chunk.length; at++) {
      const byte = chunk[at]!;
      // Terminals skip most control characters in the middle of a sequence.
      const skipped =
        (byte < 0x20 && byte !== ESCAPE && byte !== 0x07 && byte !== 0x18 && byte !== 0x1a) || byte === 0x7f;
      if (state !== 'text' && skipped) continue;
      if (state === 'number' && byte >= 0x30 && byte <= 0x39) {
        number = Math.min(number * 10 + byte - 0x30, 100_000);
        continue;
      }
      if (state === 'number' && CLIPBOARD_COMMANDS.has(number)) {
        parts.push(chunk.subarray(from, at), Buffer.from('999'));
        from = at;
      }
      const opens: boolean = (state === 'escape' && byte === 0x5d) || (state === 'c1' && byte === 0x9d);
      state = opens ? 'number' : byte === ESCAPE ? 'escape' : byte === 0xc2 ? 'c1' : 'text';
      number = 0;
    }
    return from === 0 && parts.length === 0 ? chunk : Buffer.concat([...parts, chunk.subarray(from)]);
  };
}
