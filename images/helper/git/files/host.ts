/** Asks the host to write files that the barrel cannot. */
import { createHash } from 'node:crypto';
import { mkdirSync, readFileSync, readlinkSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { FILE_ROUTES } from '../../../../src/protocol/file-routes.ts';
import type { ChangeReply, FileChange } from '../../../../src/protocol/git.ts';
import { isHostRun } from '../../../../src/protocol/host-run.ts';
import { callBridge } from '../../bridge-call.ts';
import { tryStat } from './disk.ts';
import { readMounts } from './protection.ts';

export interface Content {
  kind: 'file' | 'executable' | 'link';
  bytes: Buffer;
}

/** Undefined stands for no file. */
export interface Edit {
  path: string;
  before: Content | undefined;
  after: Content | undefined;
}

const NOTICE_MS = 1500;
const MAX_COMMAND_LENGTH = 1000;

export function readContent(path: string): Content | undefined {
  const stats = tryStat(path);
  if (stats?.isSymbolicLink()) return { kind: 'link', bytes: readlinkSync(path, 'buffer') };
  return stats?.isFile() ? { kind: stats.mode & 0o100 ? 'executable' : 'file', bytes: readFileSync(path) } : undefined;
}

export const sameContent = (a: Content | undefined, b: Content | undefined): boolean =>
  a && b ? a.kind === b.kind && a.bytes.equals(b.bytes) : a === b;

const blobId = ({ bytes }: Content): string =>
  createHash('sha1').update(`blob ${bytes.length}\0`).update(bytes).digest('hex');

async function post(route: string, request: object, signal?: AbortSignal): Promise<unknown> {
  const { status, body } = await callBridge('POST', route, Buffer.from(JSON.stringify(request)), signal);
  const reply = JSON.parse(body.toString()) as { error?: string };
  if (status !== 200) throw new Error(reply.error ?? `Cooper responded with status ${status}.`);
  return reply;
}

/** Waits while the change is held. Returns the edits that are left to the barrel, after which `confirmEdits` is due. */
export async function requestEdits(command: string, edits: Edit[], signal?: AbortSignal): Promise<Edit[]> {
  const changes = edits.map(({ path, before, after }): FileChange => {
    const file = after && { kind: after.kind, base64: after.bytes.toString('base64') };
    return { path, file, before: before ? blobId(before) : null };
  });
  const subject = `${edits[0]?.path}${edits.length > 1 ? ` and ${edits.length - 1} more` : ''}`;
  const notice = `cooper: Not done yet: the change to ${subject} waits for the user's approval in Monitor.`;
  const timer = setTimeout(() => console.error(notice), NOTICE_MS);
  try {
    const request = { command: command.slice(0, MAX_COMMAND_LENGTH), changes };
    const { create } = (await post(FILE_ROUTES.change, request, signal)) as ChangeReply;
    return edits.filter(({ path }) => create.includes(path));
  } finally {
    clearTimeout(timer);
  }
}

export async function confirmEdits(): Promise<void> {
  await post(FILE_ROUTES.created, {});
}

/** Above any folder in which the host would report a draft, but on the same mount, as a rename needs. */
function draftFolder(folder: string): string {
  const isReported = isHostRun(join(folder, 'draft')) && !readMounts().some(({ target }) => target === folder);
  return isReported ? draftFolder(dirname(folder)) : folder;
}

/** Deletions first. A file appears whole, since the host sets aside one that it finds with other content. */
export function writeEdits(edits: Edit[]): void {
  for (const { path, after } of edits) if (!after) rmSync(path, { force: true });
  for (const { path, after } of edits) {
    if (!after) continue;
    mkdirSync(dirname(path), { recursive: true });
    const draft = join(draftFolder(dirname(path)), `.cooper-draft-${process.pid}`);
    if (after.kind === 'link') symlinkSync(after.bytes, draft);
    else writeFileSync(draft, after.bytes, { flag: 'wx', mode: after.kind === 'executable' ? 0o777 : 0o666 });
    renameSync(draft, path);
  }
}
