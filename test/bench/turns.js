// What reading a provider's response for its tokens costs the proxy. Each chunk has been passed on before it is read.
import { build } from 'esbuild';
import { fileURLToPath } from 'node:url';
import { inRounds, milliseconds } from './table.js';

const EVENTS = 100_000;
const REQUEST_MB = 20;

async function loadReaders() {
  const resolveDir = fileURLToPath(new URL('../../proxy/turns', import.meta.url));
  const contents = "export * from './response-reader.ts'; export * from './inference.ts';";
  const options = { stdin: { contents, resolveDir }, bundle: true, platform: 'node', format: 'esm', write: false };
  const [{ contents: code }] = (await build(options)).outputFiles;
  return import(`data:text/javascript;base64,${Buffer.from(code).toString('base64')}`);
}

export async function* turns() {
  const { RequestReader, ResponseReader } = await loadReaders();
  const data = JSON.stringify({
    type: 'content_block_delta',
    index: 0,
    delta: { type: 'text_delta', text: 'a few words' },
  });
  const event = Buffer.from(`event: content_block_delta\ndata: ${data}\n\n`);
  const eachEvent = (read) => async () =>
    (await milliseconds(() => Array.from({ length: EVENTS }).forEach(read))) * (1000 / EVENTS);
  const response = new ResponseReader();
  const events = await inRounds({
    cooper: eachEvent(() => response.push(event)),
    parse: eachEvent(() => JSON.parse(String(event).split('data: ')[1])),
  });
  yield { name: 'Turns: reading one event, µs', cooper: events.cooper, context: { 'JSON.parse': events.parse } };

  const message = { role: 'user', content: 'const line = call("an argument", 2);\n'.repeat(270) };
  const body = Buffer.from(JSON.stringify({ messages: Array(REQUEST_MB * 100).fill(message), tools: [{}] }));
  const rate = (read) => async () => body.length / 1000 / (await milliseconds(read));
  const requests = await inRounds({
    cooper: rate(() => new RequestReader().push(body)),
    parse: rate(() => JSON.parse(body)),
  });
  yield { name: 'Turns: reading a request, MB/s', cooper: requests.cooper, context: { 'JSON.parse': requests.parse } };
}
