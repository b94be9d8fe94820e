/** Reads the commands at the start of a push, which say what it does to which refs. See gitprotocol-pack(5). */
import type { Push } from '../../src/protocol/request-content.ts';

const COMMAND = /^([0-9a-f]{40}|[0-9a-f]{64}) ([0-9a-f]{40}|[0-9a-f]{64}) (refs\/[^\0- \x7f]+)(?:\0(.*))?\n?$/;
const SHALLOW = /^shallow [0-9a-f]{40,64}\n?$/;
const NO_OBJECT = /^0+$/;
/** What git refuses in a ref's name, and another server might read as another name. */
const ODD_NAME = /\.\.|\/\/|\/\.|[\\~^:?*[]|@\{|[/.]$/;

/** `start` may end anywhere after the commands. A signed push counts as unreadable. */
export function readPush(start: Buffer): Omit<Push, 'repository'> | 'unreadable' {
  const refs: Push['refs'] = [];
  const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });
  let options = false;
  for (let at = 0; ;) {
    const digits = start.toString('latin1', at, at + 4);
    if (digits === '0000') return { refs, options };
    const end = at + parseInt(digits, 16);
    if (!/^[0-9a-f]{4}$/i.test(digits) || end <= at + 4 || end > start.length) return 'unreadable';
    let line: string;
    try {
      line = decoder.decode(start.subarray(at + 4, end));
    } catch {
      // A name that is not UTF-8 cannot be compared with a rule's.
      return 'unreadable';
    }
    at = end;
    if (SHALLOW.test(line)) continue;
    const [, before, after, ref, capabilities] = COMMAND.exec(line) ?? [];
    if (!ref || before!.length !== after!.length || ODD_NAME.test(ref)) return 'unreadable';
    options ||= capabilities?.includes('push-options') ?? false;
    refs.push({ ref, change: NO_OBJECT.test(after!) ? 'delete' : NO_OBJECT.test(before!) ? 'create' : 'move' });
  }
}
