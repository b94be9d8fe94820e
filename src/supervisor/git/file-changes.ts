/** A barrel's changes to files that it cannot write. What the user already had is written at once. The rest is held. */
import { dirname, relative } from 'node:path';
import { KeyedLock } from '../../async/keyed-lock.ts';
import type { Audit } from '../../audit/writer.ts';
import { messageOf, UserError } from '../../errors.ts';
import { isInside } from '../../files/untrusted.ts';
import type { ChangeReply, ChangeRequest } from '../../protocol/git.ts';
import { readContent, sameContent, type Content } from '../../workspace/history/content.ts';
import type { Checkout, UserHistory } from '../../workspace/history/user-history.ts';
import { isUsable, type Barrel } from '../fleet/barrel.ts';
import { checkoutOf, type WorkspaceView } from '../fleet/workspace-view.ts';
import { setAside, type ApprovedFiles } from './approved-files.ts';
import { changeDiff } from './change-diff.ts';
import type { HoldChange } from './hold-change.ts';
import { hostPathOf, locateChanges, MountTable, topOf, type LocatedChange } from './locate-changes.ts';
import { removeEmptyParents, writeChanges } from './write-changes.ts';

interface Parts {
  audit: Audit;
  history: UserHistory;
  approved: ApprovedFiles;
  holdChange: HoldChange;
  /** Reads the workspace again, and adds the mounts that the barrel lacks. A failure stops the barrel. */
  guardAgain(barrel: Barrel): Promise<WorkspaceView>;
  alert(barrel: Barrel, text: string): void;
}

/** The paths that have lost their mounts at a barrel's request. They stay guarded: nothing unapproved may appear there. */
interface Opened {
  paths: Set<string>;
  /** Those whose folders may now be empty. */
  deleted: string[];
}

const mountsOf = ({ guard }: Barrel, view: WorkspaceView): MountTable =>
  new MountTable(view, (target) => guard.isMounted(target));

export class FileChanges {
  readonly #lock = new KeyedLock();
  readonly #opened = new WeakMap<Barrel, Opened>();

  constructor(private readonly parts: Parts) {}

  async change(barrel: Barrel, request: ChangeRequest, signal: AbortSignal): Promise<ChangeReply> {
    const { audit, history, holdChange } = this.parts;
    const { name } = barrel.running;
    const { view, changes } = await this.#inOrder(barrel, () => this.#locate(barrel, request));
    const checkout = checkoutOf(view);
    const nameOf = ({ target }: LocatedChange): string => relative(topOf(view), target);
    const subject = (some: LocatedChange[]): string =>
      `${nameOf(some[0]!)}${some.length > 1 ? `,+${some.length - 1}` : ''}`;

    const unknown = checkout ? await this.#needingApproval(checkout, changes) : [];
    if (unknown.length > 0) {
      const diff = unknown.map((one) => changeDiff(nameOf(one), one.current, one.content)).join('');
      const facts: [string, string][] = [['Command', request.command]];
      if (!(await holdChange(name, { subject: subject(unknown), facts, diff }, signal)))
        throw new UserError(`The user did not approve the change to ${unknown.slice(0, 5).map(nameOf).join(', ')}.`);
    }

    return this.#inOrder(barrel, async () => {
      // The user may have taken minutes.
      const fresh = unknown.length > 0 ? (await this.#locate(barrel, request)).changes : changes;
      const moved = changes.find(({ path, current }) => !sameContent(readContent(path), current));
      if (moved) throw new UserError(`${moved.target} has just been changed by someone else. Try again.`);
      signal.throwIfAborted();
      if (checkout) history.remember(checkout, this.#usersContents(fresh));
      const left = writeChanges(fresh);
      const opened = this.#opened.get(barrel) ?? { paths: new Set<string>(), deleted: [] };
      this.#opened.set(barrel, opened);
      for (const change of fresh) {
        if (!change.content && change.lock !== 'none') opened.deleted.push(change.path);
        if (checkout && !change.hidden && (!change.content || left.includes(change))) opened.paths.add(change.path);
      }
      if (unknown.length === 0)
        audit.event({
          event: 'file',
          barrel: name,
          url: subject(changes),
          reason: 'a version that you had',
          by: 'policy',
        });
      return { create: left.map(({ target }) => target) };
    });
  }

  /** Guards what the barrel has created, and sets aside any of it that was not approved. */
  settle(barrel: Barrel): Promise<void> {
    return this.#inOrder(barrel, async () => {
      const { history, approved, guardAgain, alert } = this.parts;
      const opened = this.#opened.get(barrel);
      if (!opened) return;
      const before = barrel.guard.view!;
      const tops = [before.folder, hostPathOf(before, topOf(before))];
      for (const path of opened.deleted.splice(0)) removeEmptyParents(path, tops);
      const view = await guardAgain(barrel);
      const checkout = checkoutOf(view);
      if (!checkout) return;
      // Behind a link that the barrel made lies nothing that Cooper may move. The watch has reported that link.
      const mounts = mountsOf(barrel, view);
      const present = [...opened.paths]
        .filter((path) => mounts.isFixed(dirname(path)))
        .map((path) => ({ path, content: readContent(path) }))
        .filter(({ content }) => content);
      const unapproved = await history.unknown(
        checkout,
        present.filter(({ path }) => approved.isSuspect(path)),
      );
      for (const { path } of present) if (mounts.holding(path)?.writable === false) opened.paths.delete(path);
      for (const { path } of unapproved) {
        opened.paths.add(path);
        const aside = setAside(path);
        alert(
          barrel,
          `${path} came back with content that you had not approved, and is now ${aside}. If it is yours, stop the barrel and rename it back.`,
        );
      }
    });
  }

  /** The watch has seen an unapproved file at `path`. */
  noteUnapproved(barrel: Barrel, path: string): void {
    if (![...(this.#opened.get(barrel)?.paths ?? [])].some((opened) => isInside(opened, path))) return;
    this.settle(barrel).catch((error: unknown) => isUsable(barrel) && this.parts.alert(barrel, messageOf(error)));
  }

  #inOrder<T>(barrel: Barrel, job: () => Promise<T>): Promise<T> {
    return this.#lock.withLock(barrel.folder, job);
  }

  async #locate(barrel: Barrel, request: ChangeRequest): Promise<{ view: WorkspaceView; changes: LocatedChange[] }> {
    const view = await this.parts.guardAgain(barrel);
    return { view, changes: locateChanges(view, mountsOf(barrel, view), request.changes) };
  }

  async #needingApproval(checkout: Checkout, changes: LocatedChange[]): Promise<LocatedChange[]> {
    const { history } = this.parts;
    // In its workspace an agent may discard the user's edits, as on the host. Elsewhere, and unseen, it may not.
    const protectedOld = changes.filter(
      ({ path, hidden, current }) => current && (hidden || !isInside(path, checkout.folder)),
    );
    const edited = await history.unknown(
      checkout,
      protectedOld.map((change) => ({ change, path: change.path, content: change.current })),
    );
    const lost = edited[0]?.change;
    if (lost)
      throw new UserError(
        `${lost.target} is ${lost.hidden ? 'hidden' : 'outside the workspace'}, and has content of the user's that this would overwrite. Ask them to run the command.`,
      );
    return history.unknown(checkout, changes);
  }

  /** The new contents, which are approved by now, and the old ones that only the user can have written. */
  #usersContents(changes: LocatedChange[]): { path: string; content: Content }[] {
    return changes.flatMap(({ path, content, current, lock }) => {
      const old = lock !== 'none' && !this.parts.approved.isSuspect(path) ? current : undefined;
      return [content, old].flatMap((one) => (one ? [{ path, content: one }] : []));
    });
  }
}
