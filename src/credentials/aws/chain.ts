/** A program of its own. It runs the AWS SDK's credential chain, and prints the credentials, or else why it failed. */
import { defaultProvider } from '@aws-sdk/credential-provider-node';
import { buildQueryString, HttpResponse, type HttpRequest } from '@smithy/core/protocols';
import { readFileSync } from 'node:fs';
import { json } from 'node:stream/consumers';
import { rootCertificates } from 'node:tls';
import { EnvHttpProxyAgent, request } from 'undici';
import { hostCas } from '../../tools/fetch-text.ts';
import type { Upstream } from '../../tools/upstream-options.ts';

const CHECK = 'Try `aws sts get-caller-identity` on the host.';

// The SDK's own messages are not passed on: they can quote a credential_process and what it printed.
const CAUSES: [RegExp, string][] = [
  [/aws sso login|SSO session|Session token not found/i, 'Its SSO login has expired. Run `aws sso login` on the host.'],
  [/aws login|reauthenticate/i, 'Its login has expired. Run `aws login` on the host.'],
  [
    /multi-factor/,
    'It needs an MFA code. Set `from_command` to `aws configure export-credentials`, and run that once.',
  ],
  [/certificate/i, 'A certificate was not trusted. If your network decrypts TLS, name its CA in upstream_ca_file.'],
  [/ENOTFOUND|EAI_AGAIN|ECONN|ETIMEDOUT|ENETUNREACH/, 'AWS cannot be reached. Check the network and upstream_proxy.'],
  [/not authorized/, `Its role cannot be assumed. ${CHECK}`],
];

/** The SDK's own handler knows neither a company's proxy nor AWS_CA_BUNDLE, as the AWS CLI does. */
function requestHandler({ extraCas, upstreamProxy }: Upstream) {
  const bundle = process.env.AWS_CA_BUNDLE && readFileSync(process.env.AWS_CA_BUNDLE, 'utf8');
  const trust = { ca: [...rootCertificates, hostCas(), extraCas ?? '', bundle ?? ''].filter(Boolean) };
  const proxies = { httpProxy: upstreamProxy, httpsProxy: upstreamProxy };
  const dispatcher = new EnvHttpProxyAgent({ ...proxies, connect: trust, requestTls: trust, proxyTls: trust });
  return {
    async handle({ protocol, hostname, port, path, query, method, headers, body }: HttpRequest) {
      const search = buildQueryString(query);
      const url = `${protocol}//${hostname}${port ? `:${port}` : ''}${path}${search && `?${search}`}`;
      const response = await request(url, { dispatcher, method, headers, body: body as string | undefined });
      const received = Object.entries(response.headers).map(([name, value]) => [name, String(value)] as const);
      return { response: new HttpResponse({ ...response, headers: Object.fromEntries(received) }) };
    },
  };
}

async function credentials(): Promise<string> {
  const clientConfig = { requestHandler: requestHandler((await json(process.stdin)) as Upstream) };
  const { accessKeyId, secretAccessKey, sessionToken, expiration } = await defaultProvider({ clientConfig })();
  const output = { AccessKeyId: accessKeyId, SecretAccessKey: secretAccessKey, SessionToken: sessionToken };
  return JSON.stringify({ ...output, Expiration: expiration });
}

const finish = (text: string, code: number): boolean => process.stdout.write(text, () => process.exit(code));

credentials().then(
  (text) => finish(text, 0),
  (error: unknown) => finish(CAUSES.find(([pattern]) => pattern.test(String(error)))?.[1] ?? CHECK, 1),
);
