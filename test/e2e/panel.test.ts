import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, sleep, until } from '../harness/lab.ts';
import { startOrigin } from '../harness/origin.ts';
import { Terminal } from '../harness/terminal.ts';

const COLOUR = /\[(\d+;)*[39][0-8][;m]/;

describeLab(
  'the panel, in a real terminal',
  () => {
    let cooper, origin, terminal;
    const curl = (url) => cooper.sh(`curl -s -w ' %{http_code}' ${url}`).then(({ stdout }) => stdout);
    const saved = () => JSON.parse(readFileSync(join(cooper.configFolder, 'config.json'), 'utf8'));
    const onAlternateScreen = () => terminal.tmux('display', '-p', '#{alternate_on}').trim() === '1';
    const start = async (environment) => {
      terminal.enter('clear');
      await terminal.shows(/^\$\s*$/);
      terminal.enter(`before=$(stty -g); ${environment} cooper up; echo "exit $?"`);
      expect(await terminal.shows(/No request is waiting|^exit \d/m, 550_000)).toContain('Monitor');
    };
    /** The panel takes no decision from a key that comes together with the frame. */
    const read = (text) => terminal.shows(text).then(() => sleep(100));

    async function expectRestored() {
      await terminal.shows('exit 0');
      terminal.enter('[ "$before" = "$(stty -g)" ] && echo "modes $((1 + 1)) restore"');
      expect(await terminal.shows('modes 2 restore')).not.toContain('Monitor');
      expect(terminal.tmux('display', '-p', '#{alternate_on} #{cursor_flag} #{wrap_flag}').trim()).toBe('0 1 1');
    }

    beforeAll(async () => {
      cooper = new Cooper({ monitor_timeout_secs: 60 });
      terminal = new Terminal(cooper, { columns: 80, rows: 24 });
      await start('CI=true');
      expect((await cooper.sh('true')).code).toBe(0);
      origin = await startOrigin();
    });

    afterAll(async () => {
      await origin?.close();
      await cooper?.close();
      terminal?.close();
    });

    test('a lets the same curl finish, d denies the next, and both are in the history', async () => {
      const allowed = curl('https://first.example.com/a?b=1');
      await read('GET https://first.example.com/a?b=1');
      expect(origin.requests).toEqual([]);
      terminal.press('a');
      expect(await allowed).toBe('hello from first.example.com/a?b=1 200');

      const denied = curl('https://second.example.com/');
      await read('GET https://second.example.com/');
      terminal.press('d');
      expect(await denied).toMatch(/ 403$/);
      expect(origin.requests).toHaveLength(1);

      terminal.press('3');
      await terminal.shows(/second\.example\.com\/ +403 +denied/);
      terminal.press('4');
      await terminal.shows(/first\.example\.com\/a\?b=1 +200 +approved/);
    });

    test('g releases a burst, and Rules revokes the grant', async () => {
      terminal.press('2');
      const burst = cooper.sh('for n in $(seq 8); do curl -s https://burst.example.com/$n & done; wait');
      await read('×8');
      terminal.press('g');
      expect((await burst).stdout.match(/hello from/g)).toHaveLength(8);
      terminal.press('8');
      await terminal.shows(/burst\.example\.com +GET +grant/);
      terminal.press('d', '2');
      const after = curl('https://burst.example.com/after');
      await read('GET https://burst.example.com/after');
      terminal.press('b');
      expect(await after).toMatch(/ 403$/);
    });

    test('C14: a request outlasts its timeout while it is read, and one that is not read does not', async () => {
      terminal.press('9', 'Enter', 'C-u', '5', 'Enter');
      await terminal.shows(/Monitor timeout +5 seconds/);
      terminal.press('2');
      const kept = curl('https://read.example.com/');
      await terminal.shows('GET https://read.example.com/');
      terminal.press('Space');
      await terminal.shows('Paused while you read');
      expect(await curl('https://unread.example.com/')).toMatch(/ 403$/);
      terminal.press('a');
      expect(await kept).toBe('hello from read.example.com/ 200');
      await cooper.reconfigure({ monitor_timeout_secs: 60 });
    });

    test('s sends a real request from a barrel', async () => {
      const before = origin.requests.length;
      await terminal.shows('No request is waiting.');
      terminal.press('s');
      await read('1 waiting');
      terminal.press('a');
      await until(() => origin.requests.length > before, 'the test request at the origin');
    });

    test('a port that is added reaches a barrel that was already running, until it is deleted', async () => {
      const service = createServer((_request, response) => response.end('the host service'));
      await once(service.listen(0, '127.0.0.1'), 'listening');
      try {
        terminal.press('6', 'n', '5432', 'Tab', `${service.address().port}`, 'Enter');
        await terminal.shows(/5432 +→ +\d+ +listening/);
        expect(await curl('localhost:5432')).toBe('the host service 200');
        terminal.press('d', 'y');
        await terminal.shows('There is no forward.');
        expect(await curl('localhost:5432')).toBe(' 000');
      } finally {
        service.close();
      }
    });

    test('a route that is added runs, and a script that a barrel can write is refused', async () => {
      const script = '#!/bin/sh\necho deployed\n';
      terminal.press('7', 'n', 'deploy', 'Tab');
      terminal.enter(cooper.write(join(cooper.workspace, 'deploy.sh'), script, 0o755));
      await terminal.shows('✗');
      expect(saved().bridge_routes).toBeUndefined();
      cooper.write(join(cooper.home, 'deploy.sh'), script, 0o755);
      terminal.press('C-u', '~/deploy.sh', 'Enter');
      await terminal.shows('The script can run.');
      expect(await curl('-X POST localhost:4343/deploy')).toContain('"stdout":"deployed\\n"');
      terminal.press('5');
      await terminal.shows(/\/deploy +exit 0[^]*│ deployed/);
    });

    test('follows a resize', async () => {
      terminal.press('1');
      terminal.resize(200, 60);
      await terminal.shows(/^ Cooper.{183}0 waiting\n(.*\n){57} ─{198}\n.*q quit\n$/);
      await terminal.shows(/barrel-project-shell\S* +idle +\d+[sm] .* [\d.]+% +[\d.]+ [KM]B/);
      terminal.resize(80, 24);
      await terminal.shows(/^ Cooper.{63}0 waiting\n(.*\n){21} ─{78}\n.*q quit\n$/);
    });

    test('asks before it quits with a barrel running, and restores the terminal', async () => {
      expect(terminal.screen({ colours: true })).toMatch(COLOUR);
      terminal.press('q');
      await terminal.shows(/Quit, and stop \d running barrel/);
      terminal.press('n');
      await terminal.shows('q quit');
      expect(onAlternateScreen()).toBe(true);
      terminal.press('q', 'y');
      await expectRestored();
    });

    test('has no colour under NO_COLOR, and restores the terminal after cooper down', async () => {
      await start('NO_COLOR=1');
      expect(terminal.screen({ colours: true })).not.toMatch(COLOUR);
      await cooper.run(['down']);
      await expectRestored();
    });
  },
  { needs: ['tmux'] },
);
