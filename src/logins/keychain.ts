/** Items of the macOS keychain, through its `security` command. */
import { execFile } from 'node:child_process';
import { UserError } from '../errors.ts';

const NOT_FOUND = 44;
/** macOS may ask the user for their password. */
const TIME_LIMIT_MS = 120_000;
/** `security -i` cuts a longer line. */
const MAX_LINE = 4000;

/** Undefined if there is no such item. */
function security(args: string[], input = ''): Promise<string | undefined> {
  return new Promise((resolve, reject) => {
    const child = execFile('security', args, { timeout: TIME_LIMIT_MS }, (error, stdout) => {
      if (!error) resolve(stdout);
      else if (error.code === NOT_FOUND) resolve(undefined);
      // The error's own message quotes the arguments.
      else
        reject(new UserError(`The keychain refused (${error.code ?? 'no reply'}). Unlock it, and allow the access.`));
    });
    // If it ends before it has read this, its exit code says why.
    child.stdin?.on('error', () => {}).end(input);
  });
}

/** The account of the service's item, if it has one. That is no secret, so macOS does not ask. */
export async function keychainAccount(service: string): Promise<string | undefined> {
  if (process.platform !== 'darwin') return undefined;
  const attributes = await security(['find-generic-password', '-s', service]);
  return attributes && (/"acct"<blob>="(.*)"/.exec(attributes)?.[1] ?? '');
}

export async function readKeychain(service: string, account: string): Promise<string> {
  const secret = ((await security(['find-generic-password', '-s', service, '-a', account, '-w'])) ?? '').trim();
  // It prints hex if the secret is not all printable ASCII.
  return /^7b([0-9a-f]{2})+$/.test(secret) ? Buffer.from(secret, 'hex').toString() : secret;
}

export async function writeKeychain(service: string, account: string, secret: string): Promise<void> {
  const args = ['add-generic-password', '-U', '-s', service, '-a', account, '-X', Buffer.from(secret).toString('hex')];
  const line = `${args.map((word) => JSON.stringify(word)).join(' ')}\n`;
  // On stdin where it fits, since other processes can see arguments.
  await (line.length <= MAX_LINE ? security(['-i'], line) : security(args));
}
