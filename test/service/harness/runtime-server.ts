/** Serves the calls that runtime-client.mjs sends from a `cooper` process. */
export function serveRuntime(child, runtime) {
  const calls = new Map();
  const send = (message) => child.send(message, () => {});

  async function serve({ id, method, args }) {
    const [aborter, announced] = [new AbortController(), {}];
    calls.set(id, { aborter, announced });
    const options = args.at(-1);
    // Of a signal, JSON keeps only the fact that there was one.
    if (options?.signal) options.signal = aborter.signal;
    if (method === 'startBarrel') {
      options.announce = (value) =>
        new Promise((resolve, reject) => {
          Object.assign(announced, { resolve, reject });
          send({ type: 'announce', id, value });
        });
    }
    await runtime.call(method, args).then(
      (value) => send({ type: 'result', id, value }),
      ({ message }) => send({ type: 'error', id, error: message }),
    );
  }

  child.on('message', (message) => {
    const { aborter, announced } = calls.get(message.id) ?? {};
    if (message.type === 'call') void serve(message);
    else if (message.type === 'abort') aborter.abort();
    else if (message.error) announced.reject(new Error(message.error));
    else announced.resolve();
  });
}
