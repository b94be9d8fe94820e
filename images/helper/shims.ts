/** Replacements for xclip, xdg-open and the like, which call the bridge. The first argument says which one this is. */
import { readFileSync } from 'node:fs';
import { callBridge, type BridgeResponse } from './bridge-call.ts';
import { openTunnel } from './proxy-connection.ts';
import { readClipboardCall } from './shim-arguments.ts';

function expectSuccess({ status, body }: BridgeResponse): Buffer {
  if (status >= 300) throw new Error((JSON.parse(body.toString()) as { error: string }).error);
  return body;
}

async function clipboard(program: string, args: string[]): Promise<void> {
  const call = readClipboardCall(program, args);
  if (call.action === 'version') return void console.log(`${program} (Cooper's shim)`);
  if (call.action === 'copy') {
    const text = call.text === undefined ? readFileSync(call.file ?? 0) : Buffer.from(call.text);
    return void expectSuccess(await callBridge('POST', '/clipboard/text', text));
  }
  const nothing = new Error('no image is staged. Press c in the Cooper panel, or run `cooper clip FILE`.');
  if (call.action === 'types') {
    const { state } = JSON.parse(expectSuccess(await callBridge('GET', '/clipboard/type')).toString()) as {
      state: string;
    };
    if (state !== 'staged') throw nothing;
    return void process.stdout.write(program === 'xclip' ? 'TARGETS\nimage/png\n' : 'image/png\n');
  }
  if (call.type !== 'image/png' && call.type !== 'image')
    throw new Error("only a staged PNG image can be pasted here, not the host's text.");
  const image = expectSuccess(await callBridge('GET', '/clipboard/image'));
  if (image.length === 0) throw nothing;
  process.stdout.write(image);
}

/** For ssh's ProxyCommand. */
async function connect(host = '', port = ''): Promise<void> {
  const tunnel = await openTunnel(`${host.includes(':') ? `[${host}]` : host}:${port}`);
  process.stdin.pipe(tunnel).pipe(process.stdout);
  tunnel.on('end', () => process.stdin.destroy()).on('close', () => process.stdin.destroy());
}

async function main([program = '', ...args]: string[]): Promise<void> {
  if (program === 'cooper-connect') return connect(...args);
  if (program !== 'xdg-open') return clipboard(program, args);
  expectSuccess(await callBridge('POST', '/cooper/open', Buffer.from(args.at(-1) ?? '')));
}

main(process.argv.slice(2)).catch((error: Error) => {
  console.error(`${process.argv[2]}: ${error.message}`);
  process.exit(1);
});
