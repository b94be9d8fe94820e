import fc from 'fast-check';
import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { withChunksSignedAnew } from '../../../proxy/aws/chunks.ts';
import { readIssued, withPlaceholders } from '../../../proxy/aws/issued.ts';
import { keyIdOf } from '../../../proxy/aws/key-id.ts';
import { readSignature } from '../../../proxy/aws/signature.ts';
import { signAnew as signHead, Signer, verify } from '../../../proxy/aws/signer.ts';
import { WholeBody } from '../../../proxy/aws/whole-body.ts';
import { awsEnvironment } from '../../../src/credentials/aws/environment.ts';
import { LIMITS } from '../../../src/protocol/limits.ts';
import { canonicalRequest, sha256, signerFor } from '../../lab/aws.ts';

// The example keys and signatures of S3's documentation on chunked uploads with a trailer.
const EXAMPLE = { accessKeyId: 'AKIAIOSFODNN7EXAMPLE', secretAccessKey: 'wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY' };
const SEED = '106e2a8a18243abcf37539882f36619c00e2dfc72633413f02d3b74544bfeb8e';
const BODY = Buffer.from(
  [
    '10000;chunk-signature=b474d8862b1487a5145d686f57f013e54db672cee1c953b3010fb58501ef5aa2',
    'a'.repeat(65_536),
    '400;chunk-signature=1c1344b170168f8e65b41376b44b20fe354e373826ccbbe2c1d40a8cae51e5c7',
    'a'.repeat(1024),
    '0;chunk-signature=2ca2aba2005185cf7159c6277faf83795951dd77a3a99e6e65d5c9f85863f992',
    'x-amz-checksum-crc32c:sOO8/Q==',
    'x-amz-trailer-signature:d81f82fc3505edab99d459891051a732e8730629a2e4a59689829ca17fe2e435',
    '\r\n',
  ].join('\r\n'),
);
const SCOPE = {
  time: '20130524T000000Z',
  scope: '20130524/us-east-1/s3/aws4_request',
  region: 'us-east-1',
  service: 's3',
};
const OTHER = { accessKeyId: 'other', secretAccessKey: 'other' };

async function signAnew(pieces, from, to) {
  const [client, real] = [from, to].map((keys) => ({ signer: new Signer(keys, SCOPE, 'once'), previous: SEED }));
  return Buffer.concat(await withChunksSignedAnew(Readable.from(pieces), client, real).toArray());
}

test('signed chunks, however they are split, get the signatures that AWS documents', async () => {
  const other = await signAnew([BODY], EXAMPLE, OTHER);
  expect([other.length, other.equals(BODY)]).toEqual([BODY.length, false]);
  const place = fc.oneof(fc.nat(100), fc.integer({ min: 65_600, max: BODY.length }));
  const property = fc.asyncProperty(fc.array(place), async (places) => {
    const cuts = [0, ...places.sort((a, b) => a - b)];
    const pieces = cuts.map((from, at) => other.subarray(from, cuts[at + 1]));
    return (await signAnew(pieces, OTHER, EXAMPLE)).equals(BODY);
  });
  await fc.assert(property, { seed: 1, numRuns: 50 });
});

test.each([
  ['aaaa\r\n400', 'aaab\r\n400', /does not match/],
  ['sOO8', 'sOO9', /does not match/],
  ['10000;', 'ffffffff;', /is over/],
  ['10000;', 'fff;', /cut short/],
  [/\r\n0;[^]*/, '\r\n', /aws-chunked/],
  ['trailer-signature', 'other', /trailers/],
])('a chunked body with %j changed to %j is refused', async (from, to, error) => {
  await expect(signAnew([Buffer.from(String(BODY).replace(from, to))], EXAMPLE, OTHER)).rejects.toThrow(error);
});

test('a signature must cover the host, which over HTTP/2 may be named :authority', async () => {
  const signatureOver = (name, { secretAccessKey }) => {
    const request = { method: 'GET', url: '/', headers: { [name]: 'example.test' } };
    return signerFor(
      secretAccessKey,
      SCOPE.time,
      SCOPE.scope,
    )('', sha256(canonicalRequest(request, 's3', [name], 'hash')));
  };
  const headOver = (name) => {
    const fields = `Credential=ID/${SCOPE.scope}, SignedHeaders=${name}, Signature=${signatureOver(name, EXAMPLE)}`;
    const headers = ['host', 'example.test', 'x-amz-date', SCOPE.time, 'authorization', `AWS4-HMAC-SHA256 ${fields}`];
    return { method: 'GET', path: '/', headers };
  };
  const head = headOver(':authority');
  const signature = readSignature(head.headers, []);
  const signer = new Signer(OTHER, signature, await verify(head, signature, EXAMPLE, 'hash'));
  expect((await signHead(head, signature, signer, 'hash')).value).toBe(signatureOver('host', OTHER));
  expect(() => readSignature(headOver('x-amz-date').headers, [])).toThrow(/does not cover the Host/);
});

test('a body waits unread while its barrel’s share of memory is taken, and one over the limit is refused', async () => {
  const barrel = {};
  const [first, second] = [new WholeBody(barrel), new WholeBody(barrel)];
  const [slow, quick] = [new Readable({ read() {} }), Readable.from([Buffer.from('ab'), Buffer.from('cdefgh')])];
  void first.read(slow, undefined);
  const waiting = second.read(quick, undefined);
  expect(String(await new WholeBody({}).read(Readable.from([Buffer.from('x')]), undefined))).toBe('x');
  expect(quick.readableDidRead).toBe(false);
  first.release();
  expect(String(await waiting)).toBe('abcdefgh');
  await expect(new WholeBody(barrel).read(slow, String(LIMITS.awsBodyBytes + 1))).rejects.toThrow(/over 80 MB/);
});

test('issued credentials can be read only with their key, and a response that is not understood is withheld', () => {
  const [key, other] = ['a', 'b'].map((digit) => digit.repeat(64));
  const replaced = (text, headers = []) => String(withPlaceholders({ headers, body: Buffer.from(text) }, key).body);
  const json = '{"accessKeyId":"ID","secretAccessKey":"a\\/b","sessionToken":"t"}';
  const placeholders = JSON.parse(replaced(json));
  expect(readIssued(placeholders.sessionToken, key)).toEqual({ placeholders, real: JSON.parse(json) });
  expect(readIssued(placeholders.sessionToken, other)).toBeUndefined();
  for (const given of [
    [`[${json},${json}]`],
    ['<SecretAccessKey>s</SecretAccessKey>'],
    [json, ['Content-Encoding', 'br']],
  ])
    expect(() => replaced(...given)).toThrow(/could not be replaced/);
});

test('G17: a second credential cannot hide beside a placeholder', () => {
  const credential = (id) => `Credential=${id}/20130524/us-east-1/s3/aws4_request`;
  const header = `AWS4-HMAC-SHA256 ${credential('MINE')}, SignedHeaders=host, Signature=00`;
  expect([header, 'AWS MINE:c2ln='].map(keyIdOf)).toEqual(['MINE', 'MINE']);
  expect(keyIdOf(`${header}, ${credential('THEIRS')}`)).toContain('THEIRS');
});

test('the caller’s identity replaces the supervisor’s whole', () => {
  const own = { AWS_ACCESS_KEY_ID: 'id', AWS_SECRET_ACCESS_KEY: 'key', AWS_SESSION_TOKEN: 'token', AWS_REGION: 'one' };
  expect(awsEnvironment({ AWS_PROFILE: '' }, own)).toEqual(own);
  expect(awsEnvironment({ AWS_PROFILE: 'work' }, own)).toEqual({ AWS_PROFILE: 'work' });
  expect(awsEnvironment({ AWS_ACCESS_KEY_ID: 'other' }, own)).toEqual({ AWS_ACCESS_KEY_ID: 'other' });
});
