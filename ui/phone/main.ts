/** The phone's page. It runs in a browser, and reaches Cooper only through api.ts. */
import { ask, isPaired } from './api.ts';
import { showApp } from './app.ts';
import { codeIn, showPairing } from './pairing.ts';
import { watchTouches } from './steady.ts';

async function start(): Promise<void> {
  if (!isPaired()) return showPairing();
  if (codeIn(location.hash)) {
    // If the token has been revoked, this drops it and reloads, and the link then pairs anew.
    const [outcome] = await Promise.allSettled([ask({ type: 'view' })]);
    if (!isPaired()) return;
    if (outcome.status === 'fulfilled') history.replaceState(null, '', '/');
  }
  watchTouches();
  showApp();
}

// A new link in a tab that is already open changes only the fragment.
addEventListener('hashchange', () => location.reload());
void start();
