/** Debian's AWS CLI in a barrel, which has only placeholders, against a mock that verifies each signature. */
import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { beforeAll, beforeEach, expect, test } from 'vitest';
import { describeLab, RUNTIME } from '../../harness/lab.ts';
import { allowRegistries } from '../../harness/registries.ts';
import { MockAws, sha256 } from '../../lab/aws.ts';
import { useStage } from './stage.ts';

const AWS = 'AWS_PAGER= /usr/bin/aws';
const ODD_KEYS = ['a b+c&d=e?f#g', "(it's)*!~,;:@$", '100%25 ü 日本', 'dots../.hidden'];

describeLab('the AWS CLI', () => {
  const aws = new MockAws();
  const stage = useStage(
    {
      secrets: [{ env: 'AWS_SECRET_ACCESS_KEY', hosts: ['*.amazonaws.com'] }],
      rules: [
        { action: 'allow', host: '*.amazonaws.com' },
        { action: 'deny', host: '*.amazonaws.com', methods: ['DELETE'] },
      ],
    },
    { env: { AWS_PROFILE: 'work', AWS_EC2_METADATA_DISABLED: 'true' } },
  );
  const inWorkspace = (name) => join(stage.cooper.workspace, name);
  const sh = async (script) => {
    const { code, stdout, stderr } = await stage.cooper.sh(`set -e\n${script}`);
    expect(code, stdout + stderr).toBe(0);
    return stdout.trim();
  };

  beforeAll(async () => {
    // A bubblewrap barrel has the host's.
    if (RUNTIME !== 'docker') return;
    const { rules } = stage.cooper.config;
    allowRegistries(stage.cooper);
    await stage.cooper.reconfigure({ rules: [...rules, ...stage.cooper.config.rules] });
    await sh('sudo apt-get update -qq; sudo apt-get install -y -qq --no-install-recommends awscli');
  });
  beforeAll(() => {
    const { AccessKeyId, SecretAccessKey } = aws.issue('me', { temporary: false });
    const keys = `[base]\naws_access_key_id = ${AccessKeyId}\naws_secret_access_key = ${SecretAccessKey}\n`;
    stage.cooper.write(join(stage.cooper.home, '.aws/credentials'), keys);
    const role = 'role_arn = arn:aws:iam::123456789012:role/dev\nsource_profile = base\nregion = eu-west-1';
    stage.cooper.write(join(stage.cooper.home, '.aws/config'), `[profile work]\n${role}\n`);
  });
  beforeEach(() => void ((stage.origin.handle = aws.handle), (aws.accepted = [])));

  test('uploads and downloads: in parts, with odd names, as the profile’s role and in its region', async () => {
    const files = {
      large: randomBytes(20 * 2 ** 20),
      empty: '',
      ...Object.fromEntries(ODD_KEYS.map((key) => [key, key])),
    };
    for (const [name, content] of Object.entries(files)) stage.cooper.write(inWorkspace(`up/${name}`), content);
    await sh(`${AWS} s3 sync --quiet up s3://bucket/files; ${AWS} s3 sync --quiet s3://bucket/files down`);
    for (const [name, content] of Object.entries(files)) {
      const copies = [aws.objects.get(`files/${name}`).data, readFileSync(inWorkspace(`down/${name}`))];
      expect(copies.map(sha256), name).toEqual([sha256(content), sha256(content)]);
    }
    const parts = aws.accepted.filter(({ url }) => url.includes('partNumber'));
    const part = ['me>dev', 'bucket.s3.eu-west-1.amazonaws.com', '100-continue', 'UNSIGNED-PAYLOAD'];
    expect(parts.map(({ name, headers, payload }) => [name, headers.host, headers.expect, payload])).toEqual([
      part,
      part,
      part,
    ]);
  });

  test('a streamed checksum, a signed payload, an object that is stored compressed, and a presigned URL', async () => {
    const packed = gzipSync(randomBytes(200_000));
    stage.cooper.write(inWorkspace('packed'), packed);
    const put = `${AWS} s3api put-object --bucket bucket --body packed`;
    await sh(`${put} --key 'x//../streamed' --checksum-algorithm CRC32
      printf '[default]\\ns3 =\\n  payload_signing_enabled = true\\n' > signed.ini
      AWS_CONFIG_FILE=signed.ini ${put} --key 'a b' --content-encoding gzip --metadata 'note=two  spaces'
      curl -fsS -o fetched "$(${AWS} s3 presign 's3://bucket/a b')"`);
    const payloads = aws.accepted.filter(({ service }) => service === 's3').map(({ payload }) => payload);
    expect(payloads).toEqual(['STREAMING-UNSIGNED-PAYLOAD-TRAILER', sha256(packed), 'UNSIGNED-PAYLOAD']);
    const copies = [aws.objects.get('x//../streamed').data, readFileSync(inWorkspace('fetched'))];
    expect(copies.map(sha256)).toEqual([sha256(packed), sha256(packed)]);
  });

  test('G16: a role that the barrel assumes works, and no real value is in the barrel or a log', async () => {
    const output =
      await sh(`${AWS} sts assume-role --role-arn arn:aws:iam::123456789012:role/deploy --role-session-name lab \\
        --query 'Credentials.[AccessKeyId,SecretAccessKey,SessionToken]' --output text > role
      read AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY AWS_SESSION_TOKEN < role
      ${AWS} sts get-caller-identity --query Arn --output text
      ${AWS} iam create-access-key 2>&1 || ${AWS} s3 rm s3://bucket/key 2>&1 || true`);
    expect(output).toMatch(/BlockedByCooper.*A rule denies/);
    expect(output).toMatch(/user\/me>dev>deploy\n[^]*CooperKeepsKeysOutside.*Create it on the host/);
    expect(aws.accepted.map(({ service }) => service)).not.toContain('iam');

    const search = `cat > /tmp/patterns; grep -rlsaFf /tmp/patterns -D skip --exclude=patterns \\
      /proc/[0-9]*/environ /etc /run /tmp "$HOME" "$(dirname "$COOPER_NOTE")" "$PWD"`;
    const real = aws.realValues.join('\n');
    expect(await stage.sh(search, { input: real })).toBe('');
    expect(await stage.sh(search, { input: 'ASIACOOPER' })).toMatch(/environ[^]*role/);
    await stage.cooper.log();
    const stored = (text) =>
      String(spawnSync('grep', ['-rlsaF', '-D', 'skip', text, stage.cooper.configFolder]).stdout);
    expect([stored(real), stored('sts.eu-west-1')]).toEqual(['', expect.stringContaining('audit')]);
  });
});
