/** What the phone's page needs a real barrel or terminal for. test/service/phone.test.ts has the rest. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab } from '../harness/lab.ts';
import { Phone } from '../harness/phone.ts';
import { freePort } from '../harness/ports.ts';
import { hostShell } from '../harness/repositories.ts';
import { Terminal } from '../harness/terminal.ts';

describeLab("the phone's page, with a real barrel", () => {
  let cooper, terminal, phone;

  beforeAll(async () => {
    cooper = new Cooper({ ai_tools: [{ name: 'claude', enabled: false }] });
    hostShell(cooper)(cooper.workspace, 'git init -q -b main; echo old > .envrc; git add .; git commit -qm one');
    terminal = new Terminal(cooper, { columns: 80, rows: 24 });
  });
  afterAll(async () => {
    terminal?.close();
    await phone?.close();
    await cooper?.close();
  });

  test('starts Cooper, pairs over TLS, follows up, shows the screen, and approves a change by its diff', async () => {
    terminal.enter(`cooper remote start --address 127.0.0.1 --port ${await freePort()}`);
    const screen = await terminal.shows('Waiting for the device', 120_000);
    expect(screen).toMatch(/^█{30,}$/m);
    const detached = cooper.run(['cli', 'shell', '--detach']);
    phone = await Phone.pair(/^https:\S+$/m.exec(screen)[0], { ignoreHTTPSErrors: true });
    await terminal.shows('Paired phone.');
    expect(await detached).toMatchObject({ code: 0 });

    await phone.tap(/^Agents/);
    await phone.openRow('shell');
    await phone.sees(/[$#] ?$/);
    await phone.page.getByLabel('Follow-up').fill(`printf '<b>%s\\n' $((6 * 7)); echo new | cooper-propose .envrc`);
    await phone.tap('Send');
    await phone.sees('<b>42');
    await phone.screenshot('screen');

    await phone.openRow('A request waits for you');
    await phone.sees('+new');
    await phone.screenshot('change');
    // The page is no panel, so the request has all of `away_timeout_secs`.
    await phone.sees(/with [3-5]:\d\d left/);
    expect(await phone.button(/^Grant/).isDisabled()).toBe(true);
    await phone.tap('Allow');
    await expect.poll(() => readFileSync(join(cooper.workspace, '.envrc'), 'utf8'), { timeout: 30_000 }).toBe('new\n');
    expect((await cooper.run(['log'])).stdout).toMatch(/a follow-up of \d+ characters \(sent, by device:phone\)/);
    expect(phone.errors).toEqual([]);
  });
});
