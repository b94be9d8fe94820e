/** Downloads a feature from an OCI registry or a tarball's URL. It sends no credential of the user's. */
import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import { buffer } from 'node:stream/consumers';
import type { Readable } from 'node:stream';
import { gunzipSync } from 'node:zlib';
import tar from 'tar-stream';
import * as z from 'zod';
import { isTarball, parseOciId } from '../../../config/project/devcontainer/feature-metadata.ts';
import { messageOf, UserError } from '../../../errors.ts';
import { fetchBytes, type Fetched } from '../../../tools/fetch-text.ts';
import type { BuildOptions } from '../../runtime.ts';
import type { Entry } from '../archive.ts';

const MAX_UNPACKED_BYTES = 256 * 1024 * 1024;
const MANIFEST_TYPE = 'application/vnd.oci.image.manifest.v1+json';
const LOOPBACK = /^(localhost|127\.0\.0\.1)(:\d+)?$/;

const manifestSchema = z.object({
  config: z.object({ mediaType: z.literal('application/vnd.devcontainers') }),
  layers: z.array(z.object({ digest: z.string().regex(/^sha256:[0-9a-f]{64}$/) })).min(1),
});
const tokenSchema = z.object({ token: z.string().optional(), access_token: z.string().optional() });

type Options = Pick<BuildOptions, 'extraCas' | 'upstreamProxy' | 'signal'>;

export interface Download {
  /** Of its manifest or tarball. Two ids with one digest are the same feature. */
  digest: string;
  entries: Entry[];
}

export async function downloadFeature(id: string, locked: string | undefined, options: Options): Promise<Download> {
  try {
    if (!isTarball(id)) return await fromRegistry(id, locked, options);
    const bytes = bodyOf(await get(id, {}, options));
    return { digest: verify(bytes, locked), entries: await unpack(bytes) };
  } catch (error) {
    options.signal?.throwIfAborted();
    throw new UserError(`Could not download the feature ${id}. ${messageOf(error)}`);
  }
}

function get(address: string, headers: Record<string, string>, options: Options): Promise<Fetched> {
  const { protocol, host } = new URL(address);
  if (protocol !== 'https:' && !LOOPBACK.test(host)) throw new Error(`${address} is not encrypted. Use https.`);
  return fetchBytes(address, options, headers);
}

function bodyOf({ status, body }: Fetched): Buffer {
  if (status === 200) return body;
  const advice =
    status === 401 || status === 403 ? 'Check its name. Cooper logs in to no registry' : 'Check its name and version';
  throw new Error(`The server responded with ${status}. ${advice}.`);
}

function verify(bytes: Buffer, expected: string | undefined): string {
  const digest = `sha256:${createHash('sha256').update(bytes).digest('hex')}`;
  if (expected && digest !== expected) throw new Error(`It has the digest ${digest}, and must have ${expected}.`);
  return digest;
}

function parse<T>(schema: z.ZodType<T>, bytes: Buffer, problem: string): T {
  try {
    return schema.parse(JSON.parse(bytes.toString()));
  } catch (cause) {
    throw new Error(problem, { cause });
  }
}

async function fromRegistry(id: string, locked: string | undefined, options: Options): Promise<Download> {
  const { registry, repository, reference: named } = parseOciId(id)!;
  const reference = locked ?? named;
  const host = registry === 'docker.io' ? 'registry-1.docker.io' : registry;
  const base = `${LOOPBACK.test(host) ? 'http' : 'https'}://${host}/v2/${repository}`;
  const headers: Record<string, string> = { accept: MANIFEST_TYPE };
  let response = await get(`${base}/manifests/${reference}`, headers, options);
  const challenge = response.status === 401 ? (response.headers.get('www-authenticate') ?? '') : '';
  const field = (name: string): string => new RegExp(`\\b${name}="([^"]*)"`).exec(challenge)?.[1] ?? '';
  if (/^bearer /i.test(challenge) && URL.canParse(field('realm'))) {
    // Most registries want a token even for what is public, and give one to anybody.
    const realm = new URL(field('realm'));
    if (LOOPBACK.test(realm.host) && !LOOPBACK.test(host))
      throw new Error('The registry names this machine for its token.');
    realm.searchParams.set('service', field('service'));
    realm.searchParams.set('scope', `repository:${repository}:pull`);
    const granted = parse(tokenSchema, bodyOf(await get(realm.href, {}, options)), 'The registry gave no token.');
    headers.authorization = `Bearer ${granted.token ?? granted.access_token}`;
    response = await get(`${base}/manifests/${reference}`, headers, options);
  }
  const manifest = bodyOf(response);
  const digest = verify(manifest, reference.startsWith('sha256:') ? reference : undefined);
  const layer = parse(manifestSchema, manifest, 'What the registry has under that name is not a feature.').layers[0]!;
  const bytes = bodyOf(await get(`${base}/blobs/${layer.digest}`, { ...headers, accept: '*/*' }, options));
  verify(bytes, layer.digest);
  return { digest, entries: await unpack(bytes) };
}

/** Nothing is written on the host: the entries go straight into a build's context. */
async function unpack(bytes: Buffer): Promise<Entry[]> {
  const isCompressed = bytes[0] === 0x1f && bytes[1] === 0x8b;
  const archive = tar.extract();
  archive.end(isCompressed ? gunzipSync(bytes, { maxOutputLength: MAX_UNPACKED_BYTES }) : bytes);
  const entries: Entry[] = [];
  for await (const entry of archive) {
    const { type, linkname } = entry.header;
    const name = posix.normalize(`/${entry.header.name}`).slice(1);
    const content = await buffer(entry as unknown as Readable);
    if (type === 'file') entries.push({ name, content });
    else if (type === 'symlink') entries.push({ name, link: linkname ?? '' });
    else if (type === 'link')
      entries.push({ name, content: entries.find((one) => one.name === posix.normalize(linkname ?? ''))?.content });
  }
  const through = entries.find(
    ({ name, link }) => link !== undefined && entries.some((one) => one.name.startsWith(`${name}/`)),
  );
  if (through) throw new Error(`It has files below its link ${through.name}.`);
  return entries;
}
