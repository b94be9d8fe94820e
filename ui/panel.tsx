import './terminal/polyfill.ts';
import { messageOf } from '../src/errors.ts';
import type { Commands } from '../src/store/commands.ts';
import type { Store } from '../src/store/store.ts';
import { App } from './app.tsx';
import { CooperContext, pace } from './state.ts';
import { mount, type Streams } from './terminal/mount.tsx';

/** Shows the panel until `close`, which resolves once the terminal is as it was. */
export function showPanel(store: Store, commands: Commands, streams: Streams = process): { close(): Promise<void> } {
  const paced = pace(store);
  const app = (
    <CooperContext value={{ store: paced.copy, commands }}>
      <App />
    </CooperContext>
  );
  const screen = mount(app, streams, paced.catchUp);
  // With no panel, nobody could answer a request or quit.
  screen.closed.catch((error: unknown) => {
    console.error(`The panel failed, so Cooper is shutting down: ${messageOf(error)}. Try cooper up --headless.`);
    commands.quit();
  });
  return {
    close() {
      paced.stop();
      return screen.close();
    },
  };
}
