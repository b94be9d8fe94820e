import { describe, expect, test } from 'vitest';
import { barrel, BARREL, openPanel, record } from './panel.ts';
import { KEY } from './screen.ts';

describe('history', () => {
  test('names the deciding rule, and shows headers, status and timing', async () => {
    const { screen, addHistory } = await openPanel();
    addHistory([
      record('https://a.example/', { reason: 'rule', rule: 'rules[2]', responseHeaders: [['Server', 'lab']] }),
      record('https://b.example/', { decision: 'denied', reason: 'timeout', status: 403, ms: 30_000 }),
    ]);
    await screen.press('3');
    await screen.shows(/Denied because nobody answered in time[^]*403 · 30\.0 s/);
    await screen.press('4');
    await screen.shows(/Allowed by a rule: rules\[2\][^]*Server: lab/);
  });

  test('/ filters, and what is typed there is no command', async () => {
    const { screen, addHistory, commands } = await openPanel();
    addHistory(['quick.example/c', 'slow.example/c'].map((url) => record(`https://${url}`)));
    await screen.press('4', '/QUICK /c', KEY.enter);
    expect(await screen.shows('1 of 2')).not.toContain('slow');
    expect(commands.stageClipboard).not.toHaveBeenCalled();
    await screen.press('/x');
    await screen.shows('Nothing matches.');
    await screen.press(KEY.escape);
    await screen.shows('slow.example');
  });

  test('an entry that is being read stays when the history moves on', async () => {
    const { screen, addHistory } = await openPanel({ config: { allowed_history_limit: 2 } });
    addHistory([record('https://old.example/')]);
    await screen.press('x4', ' ');
    await screen.shows('Space back');
    addHistory([record('https://new.example/1'), record('https://new.example/2')]);
    await screen.press('j');
    await screen.shows('GET https://old.example/');
    await screen.press(' ');
    await screen.shows('GET https://new.example/2');
  });
});

test('Bridge Logs shows a run in progress, then its output', async () => {
  const { screen, putBridgeRun } = await openPanel();
  const run = { id: 1, barrel: BARREL, route: '/deploy', script: '/bin/deploy.sh', startedAt: Date.now() };
  putBridgeRun({ ...run, status: 'running', stdout: '', stderr: '' });
  await screen.press('5');
  await screen.shows(/shop-claude +\/deploy +running/);
  putBridgeRun({ ...run, status: 'finished', exitCode: 3, durationMs: 1200, stdout: 'built\n', stderr: 'no key\n' });
  await screen.shows(/\/bin\/deploy\.sh\n.*exit 3 after 1\.2 s\n Stdout +│ built\n Stderr +│ no key/);
});

describe('Ports', () => {
  const postgres = { container_port: 5432, host_port: 5432, note: 'a key that Cooper does not know' };

  test('adds a range, edits and deletes', async () => {
    const { screen, store } = await openPanel({ config: { port_forward_rules: [postgres] } });
    const forwards = () => store.getState().config.port_forward_rules;
    await screen.press('6n8000-8002\t9000\tweb apps\r');
    await screen.shows(/8000-8002 +→ +9000-9002 .* web apps/);
    expect(forwards()[1]).toMatchObject({ container_port: 8000, host_port: 9000, is_range: true, range_end: 8002 });
    await screen.press('e\t6543\r');
    await screen.shows(/5432 +→ +6543/);
    expect(forwards()[0]).toMatchObject({ host_port: 6543, note: postgres.note });
    await screen.press(KEY.delete, 'y');
    await screen.hides('6543');
    expect(forwards()).toHaveLength(1);
  });

  test('bad input gets a message beside its field, and changes nothing', async () => {
    const { screen, commands } = await openPanel({ config: { port_forward_rules: [postgres] } });
    await screen.press('6n');
    for (const [typed, message] of [
      ['', 'must be a whole number from 1 to 65535'],
      ['70000', 'must be a whole number from 1 to 65535'],
      ['5000-6000', 'overlaps the forward of port 5432'],
      ['4343', "port 4343 is in use by Cooper's bridge"],
      ['90-80', 'must be at least 90'],
    ]) {
      await screen.press(`${KEY.ctrlU}${typed}\r`);
      await screen.shows(new RegExp(`Port in barrels *${typed}\\n +✗ ${message}`));
    }
    expect(commands.changeConfig).not.toHaveBeenCalled();
  });

  test('shows connections and whether the host listens', async () => {
    const state = { forwardConnections: { 5432: 3 }, forwardListening: { 5432: false } };
    const { screen, store } = await openPanel({ config: { port_forward_rules: [postgres] }, state });
    await screen.press('6');
    await screen.shows(/nothing listens +3/);
    store.setState({ forwardProblems: { 5432: 'the port is taken in barrel-a' } });
    await screen.shows('the port is taken in barrel-a');
  });

  test("exposes a barrel's port, keeps the form on a failure, and closes it again", async () => {
    const { screen, commands, store } = await openPanel({ state: { barrels: [barrel(), barrel('barrel-b-shell')] } });
    commands.expose.mockRejectedValueOnce(new Error('Port 3000 is in use on this machine.'));
    await screen.press('6p3000\r');
    await screen.shows('✗ Port 3000 is in use on this machine.');
    await screen.press('\t3001\t \r');
    await screen.shows(/3000 +← +3001/);
    expect(commands.expose).toHaveBeenLastCalledWith('barrel-b-shell', 3000, 3001);
    await screen.press('d');
    expect(store.getState().exposures).toEqual([]);
  });
});

describe('Routes', () => {
  test('checks the path and the script as they are typed or pasted', async () => {
    const { screen, store } = await openPanel();
    await screen.press('7nhealth');
    await screen.shows('✗ is reserved by the bridge');
    await screen.press(KEY.ctrlU, 'deploy\r');
    await screen.paste('~/bin/deploy.h\n');
    await screen.shows('✗ ~/bin/deploy.h does not exist');
    await screen.press(KEY.left, 's\r');
    await screen.shows('curl -X POST localhost:4343/deploy');
    expect(store.getState().config.bridge_routes).toEqual([{ api_path: '/deploy', script_path: '~/bin/deploy.sh' }]);
    await screen.press('n/deploy/');
    await screen.shows('✗ is a route already');
  });

  test('an edit does not land on another route when the file changed meanwhile', async () => {
    const routes = ['a', 'b'].map((name) => ({ api_path: `/${name}`, script_path: `/${name}.sh` }));
    const { screen, store, commands } = await openPanel({ config: { bridge_routes: routes } });
    await screen.press('7ex');
    await commands.changeConfig(() => ({ bridge_routes: routes.slice(1) }));
    await screen.press(KEY.enter);
    await screen.shows('changed in the file meanwhile');
    expect(store.getState().config.bridge_routes).toEqual(routes.slice(1));
  });
});

test('Rules lists 10,000 rules with sources and hits, and revokes a grant', async () => {
  const rules = Array.from({ length: 10_000 }, (_, index) => ({
    id: `rules[${index}]`,
    kind: 'rule',
    action: 'allow',
    host: `host${index}.example`,
  }));
  const grant = { id: 'grant 1', action: 'allow', barrel: BARREL, host: 'granted.example', port: 443, method: 'GET' };
  const grants = [{ ...grant, expiresAt: Date.now() + 590_000 }];
  const { screen, commands } = await openPanel({ state: { rules, grants, hits: { 'rules[9876]': 41 } } });
  await screen.press('8');
  await screen.shows(/granted\.example +GET +grant, 9:\d\d left/);
  await screen.press('d');
  await screen.shows('Revoked');
  await screen.press('d', '/host9876.\r');
  await screen.shows(/host9876\.example +any +rules\[9876\] +41/);
  expect(commands.revoke.mock.calls).toEqual([['grant 1']]);
});

test('Runtime checks and saves a number, and switches the sound', async () => {
  const { screen, store } = await openPanel();
  await screen.press('9\r', KEY.ctrlU, '0\r');
  await screen.shows('✗ must be a whole number from 1 to 86400');
  await screen.press(KEY.backspace, '45\r');
  await screen.shows('45 seconds');
  await screen.press('jj ');
  await screen.shows(/Alert sound +on/);
  expect(store.getState().config).toMatchObject({ monitor_timeout_secs: 45, proxy_alert_sound: true });
});

test('About shows versions, drift, the CA and warnings', async () => {
  const about = { version: '0.1.0', node: '20.20.0', configFolder: '/c', caFingerprint: 'AB:CD', cliCommand: '' };
  const versions = [{ name: 'go', mode: 'mirror', desired: '1.25.0', built: '1.24.1', extras: { gopls: '0.20.0' } }];
  const { screen } = await openPanel({ state: { about, versions, warnings: { sound: 'There is no audio player.' } } });
  expect(screen.text).toContain('1 warning in About');
  await screen.press('1', KEY.left);
  const text = await screen.shows('There is no audio player.');
  for (const part of ['0.1.0', 'AB:CD', 'docker 27.1', '1.24.1 !', 'gopls', 'cooper update'])
    expect(text).toContain(part);
});
