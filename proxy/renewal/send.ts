/** Sends a request whose secret can expire: with a fresh value, and once more if the origin rejects that. */
import type { Readable } from 'node:stream';
import type { Secret } from '../../src/protocol/link.ts';
import type { ClientRequest, Reply } from '../message.ts';
import type { Relay } from '../relay.ts';
import type { Scrubber } from '../scrubber.ts';
import { carries, injectSecrets, secretsFor } from '../secrets.ts';
import type { ProxyState } from '../state.ts';
import type { Target } from '../target.ts';
import type { OutgoingRequest, ResponseReceiver } from '../upstream/transport.ts';
import { BodyCopy } from './body-copy.ts';
import { BufferingReceiver, deliver, type WholeResponse } from './buffered-response.ts';
import { isDue } from './renewals.ts';

/** An allowed request. `outgoing` still has the placeholders. */
export interface Forwarding {
  state: ProxyState;
  request: ClientRequest;
  reply: Reply;
  target: Target;
  outgoing: OutgoingRequest;
  relay: Relay;
  scrubber: Scrubber;
}

/** The settings replace a barrel's secrets, so they are looked up again after each wait. */
export const currentSecrets = ({ request, target }: Forwarding): Secret[] =>
  secretsFor(request.connection.barrel.secrets, target);

const renewableIn = ({ outgoing }: Forwarding, secrets: Secret[]): Secret[] =>
  secrets.filter(({ renewal, placeholder }) => renewal && carries(outgoing.headers, placeholder));

export function sendRenewing(forwarding: Forwarding, secrets: Secret[]): void {
  const used = renewableIn(forwarding, secrets);
  if (!used.some(({ renewal }) => isDue(renewal!))) return sendFirst(forwarding, secrets, used);
  renewThenSend(forwarding, used).catch((error: Error) => {
    forwarding.relay.fail(error);
    forwarding.outgoing.body?.resume();
  });
}

async function renewThenSend(forwarding: Forwarding, before: Secret[]): Promise<void> {
  const { renewals } = forwarding.state;
  await Promise.all(before.flatMap(({ renewal }) => (isDue(renewal!) ? [renewals.renew(renewal!, false)] : [])));
  const secrets = currentSecrets(forwarding);
  const used = renewableIn(forwarding, secrets);
  const failed = used.find(({ renewal }) => renewal!.error && isDue(renewal!));
  if (failed) throw new Error(`its secret has expired, and the host could not renew it. ${failed.renewal!.error}`);
  sendFirst(forwarding, secrets, used);
}

function sendFirst(forwarding: Forwarding, secrets: Secret[], used: Secret[]): void {
  const { request, reply, outgoing, relay } = forwarding;
  if (relay.cancelled) return;
  if (used.length === 0) return send(forwarding, secrets, outgoing.body, relay);
  const copy = outgoing.body && new BodyCopy(outgoing.body, request.connection.barrel);
  if (copy) reply.onClose(() => copy.release());
  const receiver = new BufferingReceiver(
    relay,
    (status) => status === 401 || (copy?.release(), false),
    (response) => void sendAgain(forwarding, used, response, copy).catch((error: Error) => relay.fail(error)),
  );
  send(forwarding, secrets, outgoing.body, receiver);
}

/** If the request cannot be repeated, the client gets the 401 only now, so that its own next attempt succeeds. */
async function sendAgain(forwarding: Forwarding, used: Secret[], response: WholeResponse, copy?: BodyCopy) {
  const { state, relay } = forwarding;
  await Promise.all(used.map(({ renewal }) => state.renewals.renew(renewal!, true)));
  const isNew = (now: Secret): boolean =>
    used.some(({ placeholder, value }) => placeholder === now.placeholder && value !== now.value);
  if (!currentSecrets(forwarding).some(isNew)) return deliver(response, relay);
  const body = await copy?.whole();
  if (copy && !body) deliver(response, relay);
  else send(forwarding, currentSecrets(forwarding), body, relay);
}

function send(forwarding: Forwarding, secrets: Secret[], body: Readable | undefined, receiver: ResponseReceiver): void {
  const { state, outgoing, scrubber } = forwarding;
  if (state.locked) return receiver.fail(new Error('the user has locked all traffic'));
  if (receiver.cancelled) return;
  const headers = [...outgoing.headers];
  scrubber.add(injectSecrets(headers, secrets));
  state
    .transportTo(forwarding.request.connection.barrel, forwarding.target)
    .send({ ...outgoing, headers, body }, receiver);
}
