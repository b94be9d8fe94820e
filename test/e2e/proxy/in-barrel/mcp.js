// Calls each named tool at the URL, and prints what came of it.
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';

const [url, ...names] = process.argv.slice(2);
const client = new Client({ name: 'test', version: '1' });
client.connect(new StreamableHTTPClientTransport(new URL(url))).then(async () => {
  console.log(`${(await client.listTools()).tools.length} tools`);
  for (const name of names) {
    console.log(
      await client.callTool({ name }).then(
        ({ content }) => content[0].text,
        ({ code }) => code,
      ),
    );
  }
  await client.close();
});
