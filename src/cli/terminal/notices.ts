/** Tells the user, in an agent's terminal, of what needs them: by its title, its bell and a desktop notification. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Connection } from '../../control/client.ts';
import type { Notices } from '../../control/schema.ts';
import { printable } from '../../text/printable.ts';

/** What follows the last event this closely belongs to its burst. */
const BURST_GAP_MS = 5000;
const POLL_GAP_MS = { usual: 100, failed: 1000 };
const MAX_NAME = 60;

export interface NoticeDisplay {
  /** What stands until it has been dealt with. */
  show(text: string | undefined): void;
  alert(text: string): void;
}

/** The end of a host is what tells it from a look-alike. */
const shortened = (name: string): string => printable(name.length > MAX_NAME ? `...${name.slice(-MAX_NAME)}` : name);

/** Decides what to say, and when to alert. Times are the host's, as the supervisor's are. */
export class NoticeBoard {
  #notices?: Notices;
  #shown?: string;
  /** News up to this time has been seen. A held request stands for as long as it is held. */
  #seenAt: number;
  #latestEvent = -Infinity;

  constructor(
    private readonly display: NoticeDisplay,
    private readonly advice: string,
    now = Date.now(),
  ) {
    this.#seenAt = now;
  }

  update(notices: Notices): void {
    this.#notices = notices;
    const events = this.#events();
    this.#show(events);
    const newest = events.toSorted((a, b) => b.at - a.at)[0];
    if (!newest || newest.at <= this.#latestEvent) return;
    if (!notices.isQuiet && newest.at - this.#latestEvent >= BURST_GAP_MS) this.display.alert(this.#sentence([newest]));
    this.#latestEvent = newest.at;
  }

  markSeen(now = Date.now()): void {
    this.#seenAt = now;
    if (this.#shown) this.#show(this.#events());
  }

  #events(): { at: number; text: string }[] {
    const { held, agents = [], alertAt = 0 } = this.#notices ?? {};
    const news = [
      ...agents.map(({ name, activity, at }) => ({
        at,
        text: `${shortened(name)} ${activity === 'done' ? 'is done' : 'waits for you'}`,
      })),
      { at: alertAt, text: 'an alert waits' },
    ].filter(({ at }) => at > this.#seenAt);
    if (!held) return news;
    const text = held.count > 1 ? `${held.count} requests are held` : `a request to ${shortened(held.host)} is held`;
    return [{ at: held.at, text }, ...news];
  }

  #show(events: { text: string }[]): void {
    const text = events.length > 0 ? this.#sentence(events) : undefined;
    if (text !== this.#shown) this.display.show((this.#shown = text));
  }

  #sentence(events: { text: string }[]): string {
    const more = events.length > 2 ? [`${events.length - 2} more`] : [];
    return `${[...events.slice(0, 2).map(({ text }) => text), ...more].join(', ')}. ${this.advice}`;
  }
}

/** `connection` gives the current one, since the supervisor may be replaced. */
export async function followNotices(
  connection: () => Connection,
  barrel: string,
  board: NoticeBoard,
  signal: AbortSignal,
): Promise<void> {
  let seen: string | undefined;
  while (!signal.aborted) {
    let notices;
    try {
      notices = await connection().ask({ type: 'notices', barrel, seen });
    } catch {
      // With no supervisor nothing is held, and nothing may be printed over an agent's screen.
    }
    if (signal.aborted) return;
    seen = notices?.version;
    board.update(notices ?? { version: '', agents: [] });
    await sleep(notices ? POLL_GAP_MS.usual : POLL_GAP_MS.failed, undefined, { ref: false });
  }
}
