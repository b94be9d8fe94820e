/**
 * Each parser of bytes from a barrel or an origin: right on good input however it is split, and safe on damaged input.
 */
import dnsPacket from 'dns-packet';
import fc from 'fast-check';
import { Duplex, PassThrough } from 'node:stream';
import { text as readAll } from 'node:stream/consumers';
import tls from 'node:tls';
import { describe, expect, test } from 'vitest';
import { detectProtocol } from '../../../proxy/client-hello.ts';
import { isUtf8, mcpCalls } from '../../../proxy/content/mcp.ts';
import { readTarget, urlOf } from '../../../proxy/target.ts';
import { ResponseParser } from '../../../proxy/upstream/response-parser.ts';
import { answerDns } from '../../../src/protocol/dns.ts';
import { onLines, readChannelHeader } from '../../../src/streams/lines.ts';
import { splitAt, splitPoints, damaged, forAll, textOf } from './seeded.ts';

describe('an origin’s response', () => {
  function parse(pieces, method = 'GET') {
    const seen = { body: '', used: 0 };
    const parser = new ResponseParser(method, {
      head: (status, _text, headers) => Object.assign(seen, { status, headers }),
      data: (chunk) => (seen.body += chunk.toString('latin1')),
    });
    try {
      for (const piece of pieces) seen.used += parser.push(Buffer.from(piece, 'latin1'));
    } catch (error) {
      if (error.constructor !== Error) throw error;
      return 'refused';
    }
    return { ...seen, done: parser.done, reusable: parser.reusable, trailers: parser.trailers };
  }
  const OK = 'HTTP/1.1 200 OK\r\n';

  test('the body and the end of the response are found, however it is split', () => {
    const parts = fc.array(textOf('a', '\r\n', '0\r\n\r\n', '\xff').filter(Boolean));
    forAll(parts, fc.boolean(), fc.boolean(), splitPoints, (chunks, chunked, hints, places) => {
      const body = chunks.join('');
      const framed = chunked
        ? `Transfer-Encoding: chunked\r\n\r\n${chunks.map((one) => `${one.length.toString(16)};x=y\r\n${one}\r\n`).join('')}0\r\nSum: 1\r\n\r\n`
        : `Content-Length: ${body.length}\r\n\r\n${body}`;
      const response = `${hints ? 'HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n' : ''}${OK}X: \t\xc3\xa0 \r\n${framed}`;
      const seen = parse(splitAt(Buffer.from(response + OK, 'latin1'), places));
      expect(seen).toMatchObject({ status: 200, body, used: response.length, done: true, reusable: true });
      expect([seen.headers.slice(0, 2), seen.trailers]).toEqual([['X', '\xc3\xa0'], chunked ? ['Sum', '1'] : []]);
    });
  });

  test('damage gives one outcome however it is split, and never a line break in a header', () => {
    const good = Buffer.from(`${OK}A: b\r\nTransfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n0\r\nT: 1\r\n\r\n`);
    forAll(damaged(good), splitPoints, (bytes, places) => {
      const seen = parse([bytes]);
      expect(parse(splitAt(bytes, places))).toEqual(seen);
      expect([seen.headers, seen.trailers].join()).not.toMatch(/[\r\n\0]/);
    });
  });

  test.each([
    'Content-Length: 1\r\nContent-Length: 2\r\n\r\n',
    'Content-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n',
    'Content-Length: +1\r\n\r\n',
    'Content-Length : 1\r\n\r\n',
    'Transfer-Encoding: gzip, chunked\r\n\r\n',
    'A: b\r\n folded\r\n\r\n',
    'Transfer-Encoding: chunked\r\n\r\n1\r\nab\r\n',
    'Transfer-Encoding: chunked\r\n\r\n-1\r\n',
    `A: ${'a'.repeat(70_000)}`,
  ])('ambiguous framing %# is refused', (rest) => expect(parse([OK + rest])).toBe('refused'));

  test('what has no body, and what ends its connection', () => {
    const sized = 'Content-Length: 5\r\n\r\n';
    expect(parse([OK + sized], 'HEAD')).toMatchObject({ done: true, reusable: true });
    expect(parse([`HTTP/1.1 304\r\n${sized}`])).toMatchObject({ done: true, reusable: true });
    expect(parse([`${OK}Connection: close\r\n${sized}hello`])).toMatchObject({ done: true, reusable: false });
    expect(parse(['HTTP/1.0 200 OK\n\nhello'])).toMatchObject({ body: 'hello', done: false, reusable: false });
  });
});

describe('a TLS hello', async () => {
  const helloFor = (servername) =>
    new Promise((resolve) => tls.connect({ servername, socket: new Duplex({ read() {}, write: resolve }) }));
  const hello = await helloFor('a.example.com');

  test('the name is found in any division into records, and only once all is there', async () => {
    forAll(splitPoints, fc.nat(), (places, end) => {
      const record = (piece) => [Buffer.of(0x16, 3, 1, piece.length >> 8, piece.length & 255), piece];
      const bytes = Buffer.concat(splitAt(hello.subarray(5), places).flatMap(record));
      expect(detectProtocol(bytes)).toEqual({ kind: 'tls', serverName: 'a.example.com' });
      expect(detectProtocol(bytes.subarray(0, end % bytes.length))).toBeUndefined();
    });
    expect(detectProtocol(await helloFor(''))).toEqual({ kind: 'tls', serverName: undefined });
  });

  test('damage never throws, or invents a name', () => {
    forAll(damaged(hello), (bytes) =>
      expect(bytes.toString('latin1')).toContain(detectProtocol(bytes)?.serverName ?? ''),
    );
  });

  test('other protocols are told apart', () => {
    const kinds = ['GET / HTTP/1.1', 'SSH-2.0-x', 'GE'].map((text) => detectProtocol(Buffer.from(text))?.kind);
    expect(kinds).toEqual(['http', 'other', undefined]);
  });
});

test('G5: a request that is accepted goes to the CONNECT target, by any reading of its URL', () => {
  const junk = textOf('a.com', 'b.com', 'A.COM.', '@', ':', '443', '80', '/', '\\', '#', '?', 'https://', 'http://');
  const host = fc.oneof(fc.constantFrom('a.com', 'A.com.:443', 'b.com'), junk);
  forAll(
    fc.oneof(
      junk,
      junk.map((rest) => `/${rest}`),
    ),
    fc.array(host, { maxLength: 2 }),
    (target, hosts) => {
      const connection = { secure: true, target: { host: 'a.com', port: 443 } };
      const found = readTarget({ connection, method: 'GET', target, headers: hosts.flatMap((one) => ['Host', one]) });
      if ('reason' in found) return;
      for (const url of [urlOf(found), `https://${found.authority}`]) expect(new URL(url).origin).toBe('https://a.com');
      expect(hosts.join()).not.toContain('b.com');
    },
  );
});

describe('MCP', () => {
  const call = (name) => JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'tools/call', params: { name } });

  test('the names of a batch are found', () => {
    forAll(fc.array(fc.string({ unit: 'grapheme' })), (names) => {
      expect(mcpCalls(Buffer.from(`[${[...names.map(call), '{"jsonrpc":"2.0","method":"ping"}']}]`))).toEqual(names);
    });
  });

  test.each([
    call('a').replace('"name"', '"name":"b","name"'),
    call('a').replace('"name"', '"NAME":"b","name"'),
    call('a').replace('"tools/call"', '["tools/call"]'),
    call(['a']),
    `${call('a')}\n${call('b')}`,
    '['.repeat(200_000),
  ])('ambiguous message %# is unreadable', (text) => expect(mcpCalls(Buffer.from(text))).toBe('unreadable'));

  test('damage never hides a call that a server would run', () => {
    forAll(damaged(Buffer.from(call('drop'))), (bytes) => {
      const calls = mcpCalls(bytes);
      if (calls === 'unreadable' || bytes.length === 0) return;
      const { method, params } = JSON.parse(bytes);
      if (method === 'tools/call') expect(calls).toEqual([params.name]);
    });
  });

  test('another charset is not read', () => {
    const types = ['application/json', 'application/json; charset=UTF-8', 'application/json; charset=utf-7'];
    expect(types.map((type) => isUtf8(['Content-Type', type]))).toEqual([true, true, false]);
  });
});

test('DNS: every name has the proxy’s address, and damage never throws', async () => {
  const query = (name, type = 'A') => dnsPacket.encode({ type: 'query', id: 7, questions: [{ name, type }] });
  const sources = {
    addressOf: (name) => (name === 'db' ? '10.0.0.3' : '10.0.0.2'),
    recordsOf: async (name, type) => ({ code: 0, answers: Array(3).fill({ name, type, data: 'x'.repeat(200) }) }),
  };
  const response = (bytes) => answerDns(bytes, sources, 512);
  const addresses = async (bytes) => dnsPacket.decode(await response(bytes)).answers.map(({ data }) => data);
  const queries = [query('a.com'), query('DB'), query('a.localhost'), query('a.com', 'AAAA')];
  expect(await Promise.all(queries.map(addresses))).toEqual([['10.0.0.2'], ['10.0.0.3'], ['127.0.0.1'], []]);
  expect(dnsPacket.decode(await response(query('a.com', 'TXT')))).toMatchObject({ flag_tc: true, answers: [] });
  for (const bytes of fc.sample(damaged(query('a.example.com')), { seed: 1, numRuns: 500 }))
    expect((await response(bytes))?.length ?? 0).toBeLessThan(512);
});

describe('JSON lines', () => {
  test('messages survive any split', () => {
    forAll(fc.array(fc.string({ unit: 'grapheme' })), splitPoints, (messages, places) => {
      const [stream, received] = [new PassThrough(), []];
      onLines(stream, 1000, (message) => received.push(message));
      const bytes = Buffer.from(messages.map((message) => `${JSON.stringify(message)}\n`).join(''));
      for (const piece of splitAt(bytes, places)) stream.emit('data', piece);
      expect(received).toEqual(messages);
    });
  });

  test.each(['{\n', `"${'a'.repeat(2000)}`])('bad line %# ends the stream, and opens no channel', async (line) => {
    const stream = new PassThrough();
    onLines(stream.end(line), 1000, () => {});
    expect(await new Promise((resolve) => stream.on('error', resolve))).toBeInstanceOf(Error);
    expect(await readChannelHeader(new PassThrough().end(line))).toBeUndefined();
  });

  test('what follows an opening stays on the stream', async () => {
    const stream = new PassThrough().end('{"port":1}\nrest');
    expect([await readChannelHeader(stream), await readAll(stream)]).toEqual([{ port: 1 }, 'rest']);
  });
});
