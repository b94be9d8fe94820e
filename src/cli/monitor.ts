/** The panel, over an agent's screen. It is a module of its own, so that ink is loaded only on the key. */
import type { Readable } from 'node:stream';
import { showPanel } from '../../ui/panel.tsx';
import type { Installation } from '../config/installation.ts';
import { connect } from '../control/client.ts';
import { mirrorState } from '../control/mirror.ts';
import { UserError } from '../errors.ts';
import { panelCommands } from './panel/commands.ts';

interface Options {
  /** Only what the user types, with the terminal already raw. */
  keys: Readable;
  /** Closes it. */
  signal: AbortSignal;
  onShown(): void;
}

/** Resolves once it has closed. The caller switches screens. */
export async function showMonitor(installation: Installation, { keys, signal, onShown }: Options): Promise<void> {
  const connection = await connect(installation, 'panel');
  try {
    const store = await mirrorState(connection);
    if (signal.aborted) return;
    let quit!: () => void;
    const left = new Promise<'left'>((resolve) => (quit = () => resolve('left')));
    signal.addEventListener('abort', quit);
    const commands = panelCommands(installation, connection, store, { ownsSupervisor: false, quit });
    const same = (): Readable => keys;
    const stdin = Object.assign(keys, { isTTY: true, setRawMode: same, ref: same, unref: same });
    const { stdout, env } = process;
    const streams = { stdin: stdin as unknown as typeof process.stdin, stdout, env, alternateScreen: false };
    // The terminal is this agent's, so it cannot be handed to another.
    const panel = showPanel(store, { ...commands, attach: undefined }, streams);
    onShown();
    const outcome = await Promise.race([left, connection.closed, panel.closed]).finally(() => panel.close());
    // Without a pause, keys that were meant for Monitor would go to the agent.
    if (outcome !== 'left') throw new UserError('Cooper has stopped.');
  } finally {
    connection.close();
  }
}
