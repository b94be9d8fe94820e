// Makes a call, a two-way stream, and two calls that should fail, on one channel to the target.
import { Client, credentials } from '@grpc/grpc-js';

const client = new Client(process.argv[2], credentials.createSsl());
const call = (method) =>
  new Promise((resolve) =>
    client.makeUnaryRequest(`/lab.Echo/${method}`, Buffer.from, String, 'hi', (error, answer) =>
      resolve(error ? { code: error.code, details: error.details } : answer),
    ),
  );

async function chat() {
  const [stream, heard] = [client.makeBidiStreamRequest('/lab.Echo/Chat', Buffer.from, String), []];
  stream.write('1');
  for await (const message of stream) {
    if (heard.push(message) < 3) stream.write(String(heard.length + 1));
    else stream.end();
  }
  return heard;
}

Promise.all([call('Say'), chat(), call('Fail'), call('Drop')]).then((results) => {
  console.log(JSON.stringify(results));
  client.close();
});
