import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab } from '../harness/lab.ts';
import { freePort, listen } from '../harness/ports.ts';
import { Terminal } from '../harness/terminal.ts';

describeLab(
  'what the tabs show of the host',
  () => {
    let cooper, panel;

    beforeAll(async () => {
      cooper = new Cooper();
      // A player with no audio behind it.
      const bin = cooper.folder('bin');
      for (const name of ['paplay', 'pw-play'])
        cooper.write(join(bin, name), '#!/bin/sh\necho no sink >&2; exit 1', 0o755);
      panel = new Terminal(cooper, { env: { PATH: `${bin}:${cooper.env.PATH}` } });
      panel.enter('cooper up');
      await panel.shows('No request is waiting.', 550_000);
      await cooper.sh('true');
    });
    afterAll(async () => {
      await cooper?.close();
      panel?.close();
    });

    test('Ports shows whether anything listens, and counts open connections', async () => {
      const port = await freePort();
      await cooper.reconfigure({ port_forward_rules: [{ container_port: 7000, host_port: port }] });
      panel.press('6');
      await panel.shows(/7000 .* nothing listens +0/);
      onTestFinished((await listen((socket) => socket.pipe(socket), { port })).stop);
      const hold = 'exec 3<>/dev/tcp/127.0.0.1/7000 4<>/dev/tcp/127.0.0.1/7000; cat';
      const client = cooper.start(['cli', 'shell', '-c', hold], { input: 'open' });
      await panel.shows(/7000 .* listening +2/);
      client.stdin.end();
      await panel.shows(/7000 .* listening +0/);
    });

    test('Bridge Logs shows a run in progress, and then both of its outputs', async () => {
      const gate = join(cooper.root, 'gate');
      const body = `until [ -e ${gate} ]; do sleep 0.1; done; echo to stdout; echo to stderr >&2; exit 4`;
      const script_path = cooper.write(join(cooper.root, 'slow.sh'), `#!/bin/sh\n${body}\n`, 0o755);
      await cooper.reconfigure({ bridge_routes: [{ api_path: '/slow', script_path }] });
      const call = cooper.sh('curl -s -X POST localhost:4343/slow');
      panel.press('5');
      await panel.shows(/project-shell +\/slow +running/);
      cooper.write(gate, '');
      await panel.shows(/\/slow +exit 4[^]*slow\.sh[^]*to stdout[^]*to stderr/);
      expect((await call).code).toBe(0);
    });

    test('Runtime saves the sound, which finds no audio, and About has the warning and the CA', async () => {
      await cooper.reconfigure({ monitor_timeout_secs: 1 });
      panel.press('9');
      await panel.shows('Alert sound');
      panel.press('Down', 'Down', 'Enter');
      await panel.shows(/Alert sound +\W*on/);
      expect(JSON.parse(readFileSync(join(cooper.configFolder, 'config.json'), 'utf8')).proxy_alert_sound).toBe(true);
      panel.press('Tab');
      await cooper.sh('curl -s https://held.example.com');
      const about = await panel.shows(/alert sound is off.*no sink/);
      const { fingerprint256 } = new X509Certificate(readFileSync(join(cooper.configFolder, 'ca/certificate.pem')));
      expect(about.replace(/\s/g, '')).toContain(fingerprint256);
    });
  },
  { needs: ['tmux'] },
);
