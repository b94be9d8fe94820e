import { readFile, open, stat } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../errors.ts';
import { requestRecordSchema, type RequestRecord } from '../protocol/link.ts';
import { auditFile, logFiles, type AuditEntry } from './entry.ts';

const FOLLOW_MS = 100;

function parseLine(line: string): AuditEntry | undefined {
  try {
    const entry = JSON.parse(line) as AuditEntry;
    return typeof entry.time === 'string' && typeof entry.url === 'string' ? entry : undefined;
  } catch {
    // A partial line, left by a kill in the middle of a write. The other entries are still valid.
    return undefined;
  }
}

function unlessMissing(error: unknown): undefined {
  if (codeOf(error) !== 'ENOENT') throw error;
  return undefined;
}

/** Oldest first, a batch at a time. With `follow` it never ends, and continues across rotations. */
export async function* readAudit(home: string, follow = false): AsyncGenerator<AuditEntry[]> {
  const current = auditFile(home);
  for (const file of logFiles(current).slice(0, -1)) yield* readOne(file, false);
  do {
    yield* readOne(current, follow);
    if (follow) await sleep(FOLLOW_MS);
  } while (follow);
}

async function* readOne(file: string, untilRotated: boolean): AsyncGenerator<AuditEntry[]> {
  const handle = await open(file).catch(unlessMissing);
  if (!handle) return;
  try {
    const { ino } = await handle.stat();
    const buffer = Buffer.alloc(256 * 1024);
    const decoder = new TextDecoder();
    let rest = '';
    for (let last = !untilRotated; ;) {
      const { bytesRead } = await handle.read(buffer);
      const lines = (rest + decoder.decode(buffer.subarray(0, bytesRead), { stream: true })).split('\n');
      rest = lines.pop()!;
      if (lines.length > 0) yield lines.flatMap((line) => parseLine(line) ?? []);
      if (bytesRead > 0) continue;
      if (last) return;
      await sleep(FOLLOW_MS);
      last = (await stat(file).catch(unlessMissing))?.ino !== ino;
    }
  } finally {
    await handle.close();
  }
}

/** The newest requests of each kind, oldest first, for the panel's history. It looks at the last two files. */
export async function recentRequests(
  home: string,
  wanted: Record<AuditEntry['decision'], number>,
): Promise<RequestRecord[]> {
  const left = { ...wanted };
  const found: RequestRecord[] = [];
  for (const file of logFiles(auditFile(home)).slice(-2).reverse()) {
    if (left.allowed + left.denied === 0) break;
    for (const line of ((await readFile(file, 'utf8').catch(unlessMissing)) ?? '').split('\n').reverse()) {
      const decision = line.includes('"decision":"denied"') ? 'denied' : 'allowed';
      const entry = left[decision] > 0 ? parseLine(line) : undefined;
      const record =
        entry && !entry.event && requestRecordSchema.safeParse({ ...entry, time: Date.parse(entry.time) }).data;
      if (!record) continue;
      found.push(record);
      left[decision]--;
    }
  }
  return found.reverse();
}
