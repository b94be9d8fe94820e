import './terminal/polyfill.ts';
import type { Commands } from '../src/store/commands.ts';
import type { Store } from '../src/store/store.ts';
import { App } from './app.tsx';
import { CooperContext } from './state.ts';
import { mount, type Mounted, type Streams } from './terminal/mount.tsx';

/** Shows the panel until it is closed. */
export function showPanel(store: Store, commands: Commands, streams: Streams = process): Mounted {
  return mount(
    <CooperContext value={{ store, commands }}>
      <App />
    </CooperContext>,
    streams,
  );
}
