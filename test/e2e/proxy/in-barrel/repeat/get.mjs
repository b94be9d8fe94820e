// get.mjs CLIENT URL COUNT: requests the URL, each time on a new connection, and prints each outcome.
import https from 'node:https';
import { HttpsProxyAgent as HpAgent } from 'hpagent';
import { HttpsProxyAgent } from 'https-proxy-agent';

const [client, url, count] = process.argv.slice(2);
const proxy = process.env.HTTPS_PROXY;

const get = (agent) =>
  new Promise((resolve, reject) => {
    const read = (response) => response.resume().on('end', () => resolve(response.statusCode));
    https.get(url, { agent }, read).on('error', reject);
  });

const CLIENTS = {
  https: () => get(false),
  'https-proxy-agent': () => get(new HttpsProxyAgent(proxy)),
  hpagent: () => get(new HpAgent({ proxy })),
  proxyEnv: () => get(new https.Agent({ proxyEnv: process.env })),
  async fetch() {
    const response = await fetch(url, { keepalive: false, headers: { connection: 'close' } });
    await response.text();
    return response.status;
  },
};

(async () => {
  for (let run = 0; run < count; run++) {
    const outcome = await CLIENTS[client]().catch((error) => error.message);
    console.log(outcome === 200 ? 'ok' : outcome);
  }
})();
