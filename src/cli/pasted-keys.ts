/** Keeps a key that the user gives to an agent's login prompt out of the barrel, which gets a placeholder for it. */
import { Transform, type Readable } from 'node:stream';
import type { Connection } from '../control/client.ts';
import type { Start } from '../protocol/session.ts';

const [PASTE_START, PASTE_END] = ['\x1b[200~', '\x1b[201~'];
/** The supervisor says which of these are keys of the barrel's agent. */
const MAY_BE_KEY = /^(sk-|AIza|gh[ou]_|github_pat_|gsk_|xai-|csk-|pplx-)[\w-]{20,512}$/;
const ONE_WORD = /^[!-~]{8,4096}$/;
/** With these an agent's `login` reads a key from its input. */
const LOGIN_FLAGS = ['--with-api-key', '--with-token'];
const MAX_HELD_BYTES = 8192;
const REST_OF_PASTE_MS = 200;

type Exchange = (key: string) => Promise<string>;

/** A command's input. `connection` gives the current one, since the supervisor may have been replaced. */
export function withoutKeys(
  input: Readable | undefined,
  { argv = [], terminal }: Pick<Start, 'argv' | 'terminal'>,
  barrel: string,
  connection: () => Pick<Connection, 'ask'>,
): Readable | undefined {
  const isLogin = argv.includes('login') && LOGIN_FLAGS.some((flag) => argv.includes(flag));
  if (!input || !(terminal || isLogin)) return input;
  const exchange: Exchange = (key) => connection().ask({ type: 'keep-key', barrel, key, isLogin });
  return input.pipe(terminal ? pasteFilter(exchange) : loginFilter(exchange));
}

/** Only a paste that is a key and nothing else, since a longer text is meant for the conversation or a file. */
function pasteFilter(exchange: Exchange): Transform {
  let held = '';
  let timer: NodeJS.Timeout | undefined;
  const take = (): string => {
    const text = held;
    held = '';
    clearTimeout(timer);
    return text;
  };
  const stream: Transform = new Transform({
    transform(chunk: Buffer, _encoding, done) {
      const text = take() + chunk.toString('latin1');
      // A slow connection to the terminal can split a paste.
      if (text.startsWith(PASTE_START) && !text.includes(PASTE_END) && text.length < MAX_HELD_BYTES) {
        held = text;
        timer = setTimeout(() => stream.push(take(), 'latin1'), REST_OF_PASTE_MS);
        return done();
      }
      const word = text.replace(PASTE_START, '').replace(PASTE_END, '').trim();
      if (!MAY_BE_KEY.test(word)) return done(null, Buffer.from(text, 'latin1'));
      void replaced(text, word, exchange(word)).then((bytes) => done(null, bytes));
    },
    flush: (done) => done(null, Buffer.from(take(), 'latin1')),
  });
  return stream;
}

/** All the input is the key, whatever it looks like. */
function loginFilter(exchange: Exchange): Transform {
  let text = '';
  return new Transform({
    transform: (chunk: Buffer, _encoding, done) => ((text += chunk.toString('latin1')), done()),
    flush(done) {
      const word = text.trim();
      if (!ONE_WORD.test(word)) return done(null, Buffer.from(text, 'latin1'));
      void replaced(text, word, exchange(word)).then((bytes) => done(null, bytes));
    },
  });
}

async function replaced(text: string, key: string, placeholder: Promise<string>): Promise<Buffer> {
  // With no supervisor to keep it, the key is left out, and the agent asks for it again.
  const given = await placeholder.catch(() => '');
  return Buffer.from(
    text.replace(key, () => given),
    'latin1',
  );
}
