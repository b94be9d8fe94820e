import { cpSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import sharp from 'sharp';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, RUNTIME } from '../harness/lab.ts';
import { startOrigin } from '../harness/origin.ts';

const DOCKERFILE = `FROM cooper-base
RUN apt-get update && apt-get install -y --no-install-recommends chromium && rm -rf /var/lib/apt/lists/*
`;

const VISIT = `
const { chromium } = require('playwright-core');
(async () => {
  const browser = await chromium.launch({ headless: false, executablePath: '/usr/bin/chromium' });
  const page = await browser.newPage({ viewport: null });
  await page.goto('https://site.example/');
  // On a busy machine, Chromium refuses a screenshot until its new window has drawn a frame.
  for (let left = 20; ; left--) {
    const error = await page.screenshot({ path: 'page.png' }).then(() => undefined, (error) => error);
    if (!error) break;
    if (!left || !error.message.includes('Unable to capture')) throw error;
    await page.waitForTimeout(500);
  }
  const seen = await page.evaluate(() => ({
    title: document.title,
    screen: [screen.width, screen.height],
    headless: navigator.userAgent.includes('Headless'),
  }));
  const denied = await page.goto('https://denied.example/');
  console.log(JSON.stringify({ ...seen, denied: denied.status() }));
  await browser.close();
})();`;

// Without images, a barrel has the host's own Chromium.
const hasImages = RUNTIME === 'docker';

describeLab(
  'a browser in a barrel',
  () => {
    let cooper, origin;
    const tool = hasImages ? 'chromium' : 'shell';

    beforeAll(async () => {
      cooper = new Cooper({
        ai_tools: [{ name: 'claude', enabled: false }],
        whitelisted_domains: ['site.example'],
        rules: [{ action: 'deny', host: 'denied.example' }],
      });
      if (hasImages) cooper.write(join(cooper.configFolder, 'cli/chromium/Dockerfile'), DOCKERFILE);
      const playwright = dirname(createRequire(import.meta.url).resolve('playwright-core/package.json'));
      cpSync(playwright, join(cooper.workspace, 'node_modules/playwright-core'), { recursive: true });
      cooper.write(join(cooper.workspace, 'visit.cjs'), VISIT);
      await cooper.up();
      expect(await cooper.sh('true', { tool })).toMatchObject({ code: 0 });
      origin = await startOrigin((request, response) => {
        response.setHeader('content-type', 'text/html');
        response.end('<title>From the lab</title><body style="background: rgb(0, 128, 255)">');
      });
    });
    afterAll(async () => {
      await origin?.close();
      await cooper?.close();
    });

    test('headed Chromium draws a page that came through the proxy, with no set-up', async () => {
      const { code, stdout, stderr } = await cooper.sh('node visit.cjs', { tool });
      expect(code, stderr).toBe(0);
      expect(JSON.parse(stdout)).toEqual({ title: 'From the lab', screen: [1920, 1080], headless: false, denied: 403 });
      const pixels = await sharp(join(cooper.workspace, 'page.png')).raw().toBuffer();
      expect([...pixels.subarray(0, 3)]).toEqual([0, 128, 255]);
      expect(await cooper.log()).toContainEqual(
        expect.objectContaining({ url: 'https://site.example/', decision: 'allowed' }),
      );
    });
  },
  { needs: hasImages ? [] : ['chromium', 'Xvfb', 'certutil'] },
);
