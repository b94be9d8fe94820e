/** Sends a request that is signed with placeholders: checks that signature, and signs it with the real keys. */
import { Readable } from 'node:stream';
import type { AwsKeys } from '../../src/protocol/aws.ts';
import type { Renewal } from '../../src/protocol/renewal.ts';
import { headerValues } from '../message.ts';
import { BodyCopy } from '../renewal/body-copy.ts';
import { BufferingReceiver, deliver, type WholeResponse } from '../renewal/buffered-response.ts';
import { isDue } from '../renewal/renewals.ts';
import { currentSecrets, type Forwarding } from '../renewal/send.ts';
import { injectSecrets } from '../secrets.ts';
import { hasSignedChunks, withChunksSignedAnew } from './chunks.ts';
import { errorResponse, mismatch, SigningError, unsupported } from './error.ts';
import { issuesCredentials, readIssued, refuseLastingKey, withPlaceholders } from './issued.ts';
import { awsSecretsFor } from './key-id.ts';
import { mayRejectKeys, redactionsFor, rejectsKeys, withoutHexOf } from './response.ts';
import { isS3, parseQuery, readSignature, type Signature } from './signature.ts';
import { sha256Hex, signAnew, Signer, verify, type PathForm } from './signer.ts';
import { WholeBody } from './whole-body.ts';

interface Identity {
  placeholders: AwsKeys;
  real?: AwsKeys;
  encryptionKey: string;
  /** Absent for credentials that AWS issued to the barrel, which renews those itself. */
  renewal?: Renewal;
}

/** `record` notes why the request was not sent. */
export function sendSigned(forwarding: Forwarding, record: (status: number, error: string) => void): void {
  const { request, target, outgoing, relay } = forwarding;
  const fail = (error: Error): void => {
    outgoing.body?.resume();
    if (!(error instanceof SigningError) || relay.cancelled || relay.hasResponded) return relay.fail(error);
    record(error.status, error.message);
    deliver(errorResponse(error, request.headers), relay);
  };
  const run = async (): Promise<void> => {
    await new SignedRequest(forwarding, readSignature(request.headers, parseQuery(target.query)), fail).send();
  };
  run().catch(fail);
}

class SignedRequest {
  #payload = '';
  #pathForm: PathForm = 'sent';
  /** The body is either read whole, or copied as it streams. */
  #bytes?: Buffer;
  #copy?: BodyCopy;
  readonly #whole: WholeBody;

  constructor(
    private readonly forwarding: Forwarding,
    private readonly signature: Signature,
    private readonly fail: (error: Error) => void,
  ) {
    this.#whole = new WholeBody(forwarding.request.connection.barrel);
    forwarding.reply.onClose(() => this.#releaseBody());
  }

  async send(): Promise<void> {
    const { state, request, outgoing, relay } = this.forwarding;
    await this.#check();
    const due = this.#identity().renewal;
    if (due && isDue(due)) await state.renewals.renew(due, false);
    if (relay.cancelled) return;
    // An object in S3 is stored with its encoding, and the client must get those bytes.
    relay.keepsEncoding = isS3(this.signature.service);
    if (outgoing.body && !this.#bytes) this.#copy = new BodyCopy(outgoing.body, request.connection.barrel);
    await this.#attempt(this.#bytes ? Readable.from(this.#bytes) : outgoing.body, true);
  }

  #identity(): Identity {
    const { request, target } = this.forwarding;
    const { keyId, token } = this.signature;
    for (const { aws, renewal } of awsSecretsFor(request.connection.barrel.secrets, target)) {
      if (aws!.placeholders.accessKeyId === keyId) return { ...aws!, renewal };
      const issued = token && readIssued(token.value, aws!.encryptionKey);
      if (issued?.placeholders.accessKeyId === keyId) return { ...aws!, ...issued };
    }
    throw mismatch('Its access key ID');
  }

  async #check(): Promise<void> {
    const { request, target, outgoing } = this.forwarding;
    const { payload, service } = this.signature;
    const { placeholders } = this.#identity();
    if (payload?.startsWith('STREAMING-AWS4') && !hasSignedChunks(payload))
      throw unsupported('Event streams whose messages are signed are not supported.');
    const path = target.path + target.query;
    if (isS3(service) && outgoing.path !== path)
      throw unsupported('This host has path rules, so a key cannot have "." or ".." between its slashes.');
    if (outgoing.body && (payload === undefined || service === 'iam'))
      this.#bytes = await this.#whole.read(outgoing.body, headerValues(request.headers, 'content-length')[0]);
    if (service === 'iam') refuseLastingKey(target, request.headers, this.#bytes);
    this.#payload = payload ?? sha256Hex(this.#bytes ?? '');
    const head = { method: request.method, path, headers: request.headers };
    this.#pathForm = await verify(head, this.signature, placeholders, this.#payload);
  }

  async #attempt(source: Readable | undefined, isFirst: boolean): Promise<void> {
    const { forwarding, signature } = this;
    const { state, target, outgoing, relay, scrubber } = forwarding;
    const identity = this.#identity();
    const { placeholders, real, renewal } = identity;
    if (!real || (renewal?.error && isDue(renewal)))
      throw new SigningError('CooperHasNoCredentials', renewal?.error ?? 'The host gave no AWS credentials in time.');
    const signer = new Signer(real, signature, this.#pathForm);
    const headers = ['Host', outgoing.authority, ...outgoing.headers];
    scrubber.add(injectSecrets(headers, currentSecrets(forwarding)));
    const signed = await signAnew({ ...outgoing, headers }, signature, signer, this.#payload);
    scrubber.add(redactionsFor(real, placeholders, signed.value));
    if (state.locked) throw new Error('the user has locked all traffic');
    if (relay.cancelled) return;
    let body = source;
    if (source && hasSignedChunks(this.#payload)) {
      const client = { signer: new Signer(placeholders, signature, this.#pathForm), previous: signature.value };
      body = withChunksSignedAnew(source, client, { signer, previous: signed.value }).on('error', this.fail);
    }
    const issues = issuesCredentials(signature.service, target);
    const receiver = new BufferingReceiver(
      relay,
      (status) => issues || mayRejectKeys(status) || (this.#releaseBody(), false),
      (response) => void this.#finish(response, identity, isFirst).catch(this.fail),
    );
    const transport = state.transportTo(forwarding.request.connection.barrel, target);
    transport.send({ ...outgoing, path: signed.path, headers: signed.headers.slice(2), body }, receiver);
  }

  async #finish(response: WholeResponse, { real, renewal, encryptionKey }: Identity, isFirst: boolean): Promise<void> {
    const { state, request, relay } = this.forwarding;
    if (response.status < 300) return deliver(withPlaceholders(response, encryptionKey), relay);
    if (isFirst && renewal && rejectsKeys(request.method, response)) {
      await state.renewals.renew(renewal, true);
      const now = this.#identity();
      if (now.renewal?.error) throw new SigningError('CooperHasNoCredentials', now.renewal.error);
      if (JSON.stringify(now.real) !== JSON.stringify(real)) {
        const body = this.#bytes ? Readable.from(this.#bytes) : await this.#copy?.whole();
        if (body || !request.body) return this.#attempt(body, false);
      }
    }
    deliver(withoutHexOf(real!, response), relay);
  }

  #releaseBody(): void {
    this.#bytes = undefined;
    this.#whole.release();
    this.#copy?.release();
  }
}
