/** Posts a notification to `notify_url`. Whoever knows that URL can read or send them, so no message names any of it. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Installation } from '../../../config/installation.ts';
import type { Config } from '../../../config/schema.ts';
import { messageOf } from '../../../errors.ts';
import { isLoopback } from '../../../policy/host-name.ts';
import type { Notification } from '../../../store/requests.ts';
import { readExtraCas } from '../../../tools/upstream.ts';

const TIME_LIMIT_MS = 10_000;
const RETRY_MS = 5000;

/** Slack reads `text`. ntfy would show the JSON as it is, and so is given a template that picks from it. */
const HEADERS = { 'content-type': 'application/json', 'x-template': 'yes', 'x-message': '{{.message}}' };

function bodyOf({ title, lines }: Notification): string {
  const message = lines.join('\n');
  // A barrel chooses the hosts that are named. A preview of one would carry its name out, though nobody allowed it.
  const inert = { mrkdwn: false, unfurl_links: false, unfurl_media: false };
  const text = `${title}\n${message}`.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
  return JSON.stringify({ text, title, message, ...inert });
}

/** Tries twice, and reports each attempt: with its failure, or with undefined. */
export async function postNotification(
  { installation, config, signal }: { installation: Installation; config: Config; signal: AbortSignal },
  notification: Notification,
  report: (failure: string | undefined) => void,
): Promise<void> {
  const url = new URL(config.notify_url!);
  const attempt = async (): Promise<{ failure?: string; mayPass?: boolean }> => {
    try {
      const { fetchBytes } = await import('../../../tools/fetch-text.ts');
      const upstreamProxy = isLoopback(url.hostname.replace(/^\[|\]$/g, '')) ? undefined : config.upstream_proxy;
      const network = { extraCas: readExtraCas(installation, config), upstreamProxy, signal };
      const post = { body: bodyOf(notification), timeLimitMs: TIME_LIMIT_MS };
      const { status } = await fetchBytes(url.href, network, { ...HEADERS, 'x-title': notification.title }, post);
      if (status < 300) return {};
      return { failure: `It responded with ${status}. Check the URL.`, mayPass: status === 429 || status >= 500 };
    } catch (error) {
      const failure = messageOf(error).replaceAll(url.host, 'its host').replaceAll(url.hostname, 'its host');
      return { failure, mayPass: true };
    }
  };
  const { failure, mayPass } = await attempt();
  report(failure);
  if (!mayPass) return;
  await sleep(RETRY_MS, undefined, { signal });
  report((await attempt()).failure);
}
