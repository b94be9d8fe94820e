// The `Runtime` inside `cooper`. It starts the real proxy, and sends every other call to the test's MemoryRuntime.
import { spawn } from 'node:child_process';
import { Duplex } from 'node:stream';
import { fileURLToPath } from 'node:url';

const beside = (name) => fileURLToPath(new URL(name, import.meta.url));
const calls = new Map();

function call(method, ...args) {
  const id = calls.size;
  const { signal, announce } = args.at(-1) ?? {};
  return new Promise((resolve, reject) => {
    calls.set(id, { resolve, reject, announce, signal });
    process.send({ type: 'call', id, method, args });
    const abort = () => process.send({ type: 'abort', id });
    if (signal?.aborted) abort();
    else signal?.addEventListener('abort', abort);
  });
}

process.on('message', ({ type, id, value, error }) => {
  const { resolve, reject, announce, signal } = calls.get(id);
  if (type === 'result') resolve(value);
  else if (type === 'error') reject(signal?.aborted ? signal.reason : new Error(error));
  else {
    announce(value).then(
      () => process.send({ type: 'announced', id }),
      ({ message }) => process.send({ type: 'announced', id, error: message }),
    );
  }
});
process.on('disconnect', () => process.exit(1));

async function startProxy(log) {
  const child = spawn(process.execPath, ['--require', beside('no-dns.cjs'), beside('proxy.cjs')], { env: {} });
  child.stderr.on('data', (chunk) => log(String(chunk)));
  const link = Duplex.from({ readable: child.stdout, writable: child.stdin });
  child.on('exit', () => link.destroy());
  return link.on('close', () => child.kill('SIGKILL'));
}

export const BubblewrapRuntime = {
  async open() {
    const { info, methods } = await call('describe');
    const forwarded = methods.map((method) => [method, (...args) => call(method, ...args)]);
    return { ...Object.fromEntries(forwarded), info, startProxy, ownSubnets: () => [] };
  },
};
