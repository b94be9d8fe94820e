// Controls, bidi and other invisible format characters, line separators, lone surrogates and blank fillers.
const UNSAFE = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}\p{Cs}\p{Default_Ignorable_Code_Point}]/gu;
const NAMED: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** The one place where untrusted text becomes safe to show: the result is a single line with nothing hidden. */
export function printable(text: string): string {
  return text.replace(UNSAFE, (character) => {
    const code = character.codePointAt(0)!;
    return (
      NAMED[character] ?? (code < 0x100 ? `\\x${code.toString(16).padStart(2, '0')}` : `\\u{${code.toString(16)}}`)
    );
  });
}

/** The same for text that may keep its line breaks. */
export const printableLines = (text: string): string => text.split(/\r?\n/).map(printable).join('\n');

/** JSON that parses to the same value, and is safe to print. */
export function printableJson(value: unknown): string {
  const json = JSON.stringify(value);
  if (!/[^ -~]/.test(json)) return json;
  const escape = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return json.replace(UNSAFE, (character) => character.split('').map(escape).join(''));
}
