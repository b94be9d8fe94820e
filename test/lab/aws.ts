/**
 * A mock of S3, STS, IAM, SSO and Bedrock. It checks Signature Version 4 as AWS documents it, with node:crypto alone, and
 * so shares no code with the proxy's signer.
 */
import { createHash, createHmac, randomBytes } from 'node:crypto';

export const sha256 = (data) => createHash('sha256').update(data).digest('hex');
const hmac = (key, text) => createHmac('sha256', key).update(text).digest();
const encode = (text) =>
  encodeURIComponent(text).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
const tag = (name, content) => `<${name}>${content}</${name}>`;
const tags = (fields) =>
  Object.entries(fields)
    .map(([name, content]) => tag(name, content))
    .join('');

/** Signs lines that follow the time and the scope. */
export function signerFor(secret, time, scope) {
  const key = scope.split('/').reduce(hmac, `AWS4${secret}`);
  return (kind, ...lines) => hmac(key, [`AWS4-HMAC-SHA256${kind}`, time, scope, ...lines].join('\n')).toString('hex');
}

export function canonicalRequest({ method, url, headers }, service, names, payload) {
  const [path, query = ''] = url.split(/\?(.*)/);
  const segments = path.split('/').map((segment) => encode(service === 's3' ? decodeURIComponent(segment) : segment));
  const pairs = [...new URLSearchParams(query)].filter(([name]) => name !== 'X-Amz-Signature');
  const sorted = pairs.map((pair) => pair.map(encode).join('\0')).sort();
  const lines = names.map((name) => `${name}:${String(headers[name]).trim().replace(/ +/g, ' ')}\n`);
  return [
    method,
    segments.join('/'),
    sorted.join('&').replaceAll('\0', '='),
    lines.join(''),
    names.join(';'),
    payload,
  ].join('\n');
}

/** The data of an aws-chunked body. With `sign`, each chunk and the trailer must follow `previous`. */
function unchunk(body, sign, previous) {
  const parts = [];
  for (let at = 0; ;) {
    const end = body.indexOf('\r\n', at);
    const [size, given] = body.toString('latin1', at, end).split(';chunk-signature=');
    const data = body.subarray(end + 2, end + 2 + parseInt(size, 16));
    if (sign && given !== (previous = sign('-PAYLOAD', previous, sha256(''), sha256(data)))) return undefined;
    parts.push(data);
    at = end + 4 + data.length;
    if (data.length > 0) continue;
    const [trailer, signature] = body.toString('latin1', end + 2).split('\r\n');
    const expected = sign && trailer && `x-amz-trailer-signature:${sign('-TRAILER', previous, sha256(`${trailer}\n`))}`;
    return expected && signature !== expected ? undefined : Buffer.concat(parts);
  }
}

export class MockAws {
  /** By key ID. Set `expired` on one to have it rejected. */
  keys = new Map();
  objects = new Map();
  /** The requests whose signatures were right, as `{name, service, method, url, headers, payload}`. */
  accepted = [];
  ssoToken = randomBytes(20).toString('hex');
  #parts = new Map();

  /** Credentials as a credential_process prints them. */
  issue(name, { temporary = true, seconds = 3600 } = {}) {
    const key = {
      AccessKeyId: `${temporary ? 'ASIA' : 'AKIA'}${randomBytes(8).toString('hex').toUpperCase()}`,
      SecretAccessKey: randomBytes(30).toString('base64'),
      ...(temporary && {
        SessionToken: `${randomBytes(300).toString('base64')}/+==`,
        Expiration: new Date(Date.now() + seconds * 1000).toISOString(),
      }),
    };
    this.keys.set(key.AccessKeyId, { ...key, name });
    return key;
  }

  get realValues() {
    return [...this.keys.values()].flatMap((key) =>
      [key.AccessKeyId, key.SecretAccessKey, key.SessionToken ?? []].flat(),
    );
  }

  handle = async (request, response) => {
    // The proxy cuts off a body that it cannot sign.
    const body = await request.toArray().then(Buffer.concat, () => undefined);
    if (!body) return;
    const [status, content = '', headers] = this.#respond(request, body);
    response.writeHead(status, { 'Content-Length': Buffer.byteLength(content), ...headers }).end(content);
  };

  #respond(request, body) {
    const { method, url, headers } = request;
    const query = new URL(url, 'https://aws').searchParams;
    if (headers.host.startsWith('portal.sso.')) return this.#sso(headers, query);
    const inHeader = /Credential=(.+?), *SignedHeaders=(.+?), *Signature=(.+)/.exec(headers.authorization ?? '');
    const [credential, names, given] =
      inHeader?.slice(1) ??
      ['Credential', 'SignedHeaders', 'Signature'].map((name) => query.get(`X-Amz-${name}`) ?? '');
    const field = (name) => (inHeader ? headers[name.toLowerCase()] : query.get(name)) ?? undefined;
    const [id, scope = ''] = credential.split(/\/(.*)/);
    const service = scope.split('/')[2];
    const error = (status, Code, more) => {
      const xml = tag('Error', tags({ Code, Message: Code, ...more }));
      return [status, service === 's3' ? xml : tag('ErrorResponse', xml), { 'X-Amzn-ErrorType': Code }];
    };
    const key = this.keys.get(id);
    if (!key) return error(403, 'InvalidAccessKeyId', { AWSAccessKeyId: id });
    if (field('X-Amz-Security-Token') !== key.SessionToken) return error(400, 'InvalidToken');
    if (key.expired || Date.parse(key.Expiration) < Date.now())
      return error(400, 'ExpiredToken', { 'Token-0': key.SessionToken });
    const unsigned = Object.keys(headers).some((name) => name.startsWith('x-amz-') && !names.split(';').includes(name));
    const payload = service === 's3' ? (headers['x-amz-content-sha256'] ?? 'UNSIGNED-PAYLOAD') : sha256(body);
    const canonical = canonicalRequest(request, service, names.split(';'), payload);
    const sign = signerFor(key.SecretAccessKey, field('X-Amz-Date'), scope);
    const data = payload.startsWith('STREAMING-') ? unchunk(body, payload.includes('HMAC') && sign, given) : body;
    if (unsigned || !data || given !== sign('', sha256(canonical)) || url.includes('/echo')) {
      const CanonicalRequestBytes = Buffer.from(canonical).toString('hex').match(/../g).join(' ');
      const CanonicalRequest = canonical.replaceAll('&', '&amp;');
      return error(403, 'SignatureDoesNotMatch', {
        AWSAccessKeyId: id,
        SignatureProvided: given,
        CanonicalRequest,
        CanonicalRequestBytes,
      });
    }
    if (/^[0-9a-f]{64}$/.test(payload) && payload !== sha256(body)) return error(400, 'XAmzContentSHA256Mismatch');
    this.accepted.push({ name: key.name, service, method, url, headers, payload, signature: given });
    if (service === 's3') return this.#s3(request, query, data) ?? error(404, 'NoSuchKey');
    if (service === 'sts' || service === 'iam') return this.#action(key, new URLSearchParams(String(body)), headers);
    return [200, JSON.stringify({ caller: key.name, bytes: body.length }), { 'Content-Type': 'application/json' }];
  }

  #sso(headers, query) {
    if (headers['x-amz-sso_bearer_token'] !== this.ssoToken)
      return [401, '{"message":"Session token not found or invalid"}', { 'X-Amzn-ErrorType': 'UnauthorizedException' }];
    const {
      AccessKeyId: accessKeyId,
      SecretAccessKey: secretAccessKey,
      SessionToken: sessionToken,
      Expiration,
    } = this.issue(`sso/${query.get('role_name')}`);
    return [
      200,
      JSON.stringify({
        roleCredentials: { accessKeyId, secretAccessKey, sessionToken, expiration: Date.parse(Expiration) },
      }),
    ];
  }

  #action({ name }, form, headers) {
    const action = form.get('Action');
    const issues = ['AssumeRole', 'GetSessionToken'].includes(action);
    const Credentials = issues && this.issue(`${name}>${form.get('RoleArn')?.split('/').at(-1) ?? 'session'}`);
    if (headers.accept === 'application/json') return [200, JSON.stringify({ Credentials }).replaceAll('/', '\\/')];
    const result = issues
      ? tag('Credentials', tags(Credentials))
      : tag('Arn', `arn:aws:iam::123456789012:user/${name}`);
    return [200, tag(`${action}Response`, tag(`${action}Result`, result))];
  }

  #s3({ method, url, headers }, query, data) {
    const name = decodeURIComponent(url.split('?')[0].slice(1));
    const ETag = `"${createHash('md5').update(data).digest('hex')}"`;
    const encoding = headers['content-encoding']?.replace(/,?aws-chunked/, '');
    if (query.has('uploads'))
      return (this.#parts.set(name, []), [200, tag('InitiateMultipartUploadResult', tag('UploadId', 'a+b/c='))]);
    if (query.has('partNumber'))
      return ((this.#parts.get(name)[query.get('partNumber') - 1] = data), [200, '', { ETag }]);
    if (query.has('uploadId'))
      return (
        this.objects.set(name, { data: Buffer.concat(this.#parts.get(name)) }),
        [200, tag('CompleteMultipartUploadResult', tags({ ETag }))]
      );
    if (method === 'PUT') return (this.objects.set(name, { data, encoding }), [200, '', { ETag }]);
    const LastModified = '2020-01-01T00:00:00Z';
    if (query.has('list-type')) {
      const listed = [...this.objects].filter(([key]) => key.startsWith(query.get('prefix') ?? ''));
      const contents = listed.map(([key, object]) =>
        tag('Contents', tags({ Key: encode(key), Size: object.data.length, LastModified })),
      );
      return [200, tag('ListBucketResult', tag('EncodingType', 'url') + contents.join(''))];
    }
    const object = this.objects.get(name);
    if (!object) return undefined;
    const [, from, to] = /bytes=(\d+)-(\d*)/.exec(headers.range ?? '') ?? [];
    const fields = {
      'Last-Modified': new Date(LastModified).toUTCString(),
      ...(object.encoding && { 'Content-Encoding': object.encoding }),
    };
    return from
      ? [206, object.data.subarray(Number(from), to ? Number(to) + 1 : undefined), fields]
      : [200, object.data, fields];
  }
}
