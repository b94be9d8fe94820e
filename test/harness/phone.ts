/** The phone's page in real Chromium, at a phone's size. */
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { freePort } from './ports.ts';

export const CHROMIUM = [
  '/usr/bin/chromium',
  '/usr/bin/google-chrome',
  '/Applications/Google Chrome.app/Contents/MacOS/Google Chrome',
].find(existsSync);

/** Names under `.test` lead to this machine's loopback, and no other name resolves. */
export const launchBrowser = () =>
  chromium.launch({
    executablePath: CHROMIUM,
    args: [
      '--no-proxy-server',
      '--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1',
    ],
  });

/** `cooper remote start --json` on a free port, for the end-to-end tests' `Cooper`. The result has the `link`. */
export const startRemote = async (cooper) => cooper.json('remote', 'start', '--port', String(await freePort()));

/** Waits, as a user must, until the button has been still for a moment. `tap` alone would too, but polls slowly. */
async function tapSteadily(button) {
  await button.evaluate(async (element) => {
    while (element.isConnected && element.matches(':disabled, [aria-disabled]'))
      await new Promise((resolve) => setTimeout(resolve, 20));
  });
  await button.tap();
}

export class Phone {
  /** The page's uncaught errors, and what its security policy blocked. */
  errors = [];

  /** Without a `browser`, it launches one, which `close` ends. Other options are those of Playwright's context. */
  static async open(url, { browser, ...options } = {}) {
    const phone = new Phone();
    phone.ownBrowser = browser ? undefined : await launchBrowser();
    const size = { viewport: { width: 390, height: 760 }, deviceScaleFactor: 2, isMobile: true, hasTouch: true };
    phone.context = await (browser ?? phone.ownBrowser).newContext({ ...size, ...options });
    phone.page = await phone.context.newPage();
    phone.page.on('pageerror', ({ message }) => phone.errors.push(message));
    phone.page.on('console', (line) => /Content Security|Trusted/.test(line.text()) && phone.errors.push(line.text()));
    await phone.page.goto(url);
    return phone;
  }

  /** Opens a pairing link, and pairs. The audit log then calls it `device:NAME`. */
  static async pair(link, { name = 'phone', ...options } = {}) {
    const phone = await Phone.open(link, options);
    await phone.page.getByLabel('Name of this device').fill(name);
    await phone.tap('Pair');
    await phone.button(/^Requests/).waitFor();
    return phone;
  }

  /** A string must be the whole name. */
  button(name) {
    return this.page.getByRole('button', { name, exact: true });
  }

  tap(name) {
    return tapSteadily(this.button(name));
  }

  /** Taps a row of a list. */
  openRow(text) {
    return tapSteadily(this.page.locator('button.card', { hasText: text }).first());
  }

  /** Taps a button of the dialog that asks whether the user is sure. */
  confirm(name) {
    return tapSteadily(this.page.getByRole('dialog').getByRole('button', { name }));
  }

  /** Waits for a request whose host or path has `text`, opens it, and taps `button`. */
  async decide(text, button = 'Allow') {
    await this.openRow(text);
    await this.tap(button);
    await this.button(/^Requests/).waitFor();
  }

  sees(text) {
    return this.page.getByText(text).filter({ visible: true }).first().waitFor();
  }

  text() {
    return this.page.locator('body').innerText();
  }

  /** With COOPER_SCREENSHOTS set to a folder, it saves the page there, light and dark. */
  async screenshot(name) {
    const folder = process.env.COOPER_SCREENSHOTS;
    if (!folder) return;
    mkdirSync(folder, { recursive: true });
    await this.page.waitForFunction(() => !document.querySelector('[aria-disabled], .toast'));
    for (const colorScheme of ['dark', 'light']) {
      await this.page.emulateMedia({ colorScheme });
      await this.page.screenshot({ path: join(folder, `${name}-${colorScheme}.png`), animations: 'disabled' });
    }
  }

  close() {
    return (this.ownBrowser ?? this.context).close();
  }
}
