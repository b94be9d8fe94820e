import { onTestFinished, vi } from 'vitest';
import { configSchema } from '../../src/config/schema.ts';
import { createCooperStore } from '../../src/store/store.ts';
import { showPanel } from '../../ui/panel.tsx';
import { Screen } from './screen.ts';

export const BARREL = 'barrel-shop-claude';
let serial = 0;

export function held(url, change = {}) {
  const now = Date.now();
  return {
    id: `${++serial}`,
    barrel: BARREL,
    method: 'GET',
    url,
    host: new URL(url).hostname,
    port: 443,
    headers: [['User-Agent', 'curl/8']],
    bodyPreview: '',
    bodyBytes: 0,
    bodySizeKnown: true,
    bodyShownWhole: true,
    carriesKey: false,
    riskFlags: [],
    arrivedAt: now,
    expiresAt: now + 60_000,
    timeoutMs: 60_000,
    ...change,
  };
}

export const barrel = (name = BARREL, change = {}) => ({
  name,
  tool: 'claude',
  workspace: '/home/me/shop',
  state: 'running',
  startedAt: Date.now(),
  sessions: [],
  ...change,
});

export const record = (url, change = {}) => ({
  time: Date.now(),
  barrel: BARREL,
  method: 'GET',
  url,
  decision: 'allowed',
  reason: 'approved',
  status: 200,
  by: 'panel',
  ms: 12,
  ...change,
});

/** Commands that note their calls, and change the store as the supervisor would. `decided` lists `[command, url]`. */
function commandsFor(store, decided, watching) {
  const decide = (name) => async (id) => {
    const request = store.getState().pending.find((one) => one.id === id);
    if (!request) return false;
    decided.push([name, request.url]);
    store.getState().removePending([id]);
    return true;
  };
  const watch = (name) => (watching.add(name), () => void watching.delete(name));
  const without = (key, isIt) => store.setState((state) => ({ [key]: state[key].filter((one) => !isIt(one)) }));
  const commands = {
    ...Object.fromEntries(['allow', 'deny', 'grant', 'block', 'claimCredential'].map((name) => [name, decide(name)])),
    allowAll: async (ids) => (await Promise.all(ids.map(decide('allow')))).filter(Boolean).length,
    revoke: (id) => without('grants', (grant) => grant.id === id),
    watchRequest(id) {
      const { updatePending } = store.getState();
      const unwatch = watch(`request ${id}`);
      updatePending(id, { pausedMs: 42_000 });
      return () => (unwatch(), updatePending(id, { pausedMs: undefined }));
    },
    sendTestRequest: async () => 'The test request was allowed.',
    setLocked: async (locked) => store.setState({ locked }),
    watchUsage: () => watch('usage'),
    stopBarrel: async (name) => store.getState().removeBarrel(name),
    restartBarrel: async () => {},
    restartProxy: async () => {},
    changeConfig: async (change) =>
      store.setState(({ config }) => ({ config: configSchema.parse({ ...config, ...change(config) }) })),
    checkScript: (path) => (path.endsWith('.sh') ? undefined : `${path} does not exist`),
    watchForwards: () => watch('forwards'),
    expose: async (name, port, hostPort) =>
      store.setState({ exposures: [{ barrel: name, port, hostPort, connections: 0 }] }),
    unexpose: (hostPort) => without('exposures', (exposure) => exposure.hostPort === hostPort),
    stageClipboard: async () =>
      store.setState({ clipboard: { width: 640, height: 480, bytes: 2048, expiresAt: Date.now() + 300_000 } }),
    clearClipboard: () => store.setState({ clipboard: undefined }),
    countChanges: async () => {},
    readScreen: async () => ({ lines: [], note: 'Nothing runs in this barrel.' }),
    sendFollowUp: async () => {},
    attach: async () => [],
    checkTaskName: (name) => (name.includes(' ') ? 'cannot name a task' : undefined),
    startTask: async () => [],
    readDiff: async () => 'diff --git a/login.js b/login.js\n@@ -1 +1 @@\n-old line\n+new line\n',
    applyTask: async () => 'Applied 1 file.',
    taskLosses: async () => ({ summary: '1 changed file', token: 'counted' }),
    removeTask: async ({ name }) => without('tasks', (task) => task.name === name),
    openAlert: async () => {},
    dismissAlert: (id) => without('alerts', (alert) => alert.id === id),
    quit() {},
  };
  return Object.fromEntries(Object.entries(commands).map(([name, command]) => [name, vi.fn(command)]));
}

/** The real panel on the real store, in a terminal emulator. */
export async function openPanel({ config = {}, state = {}, ownsSupervisor = true, ...terminal } = {}) {
  const store = createCooperStore(configSchema.parse(config));
  const runtime = { name: 'docker', version: '27.1', limits: '8 GB', why: 'An engine answered.' };
  store.setState({ phase: 'ready', proxy: 'running', runtime, ...state });
  const [decided, watching] = [[], new Set()];
  const commands = { ...commandsFor(store, decided, watching), ownsSupervisor, folder: '/home/me' };
  const screen = new Screen(terminal);
  const panel = showPanel(store, commands, screen.streams);
  onTestFinished(() => panel.close());
  await screen.shows('Cooper');
  return { store, commands, screen, panel, decided, watching, ...store.getState() };
}
