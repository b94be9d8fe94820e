/** The host's own clipboard: clipboardy on macOS, and wl-paste or xclip on Linux, where clipboardy reads no images. */
import { execFile } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { codeOf, messageOf, UserError } from '../../src/errors.ts';
import { onPath } from '../../src/files/on-path.ts';
import { removeEmptyFolder, removeFile } from '../../src/files/remove.ts';
import { tooLarge } from './convert.ts';

/** An image itself, or a file that was copied in a file manager. */
export type Copied = { bytes: Buffer } | { file: string };

interface Reader {
  program: string;
  package: string;
  display: string;
  list: string[];
  read(type: string): string[];
}

const READERS: Reader[] = [
  {
    program: 'wl-paste',
    package: 'wl-clipboard',
    display: 'WAYLAND_DISPLAY',
    list: ['--list-types'],
    read: (type) => ['--no-newline', '--type', type],
  },
  {
    program: 'xclip',
    package: 'xclip',
    display: 'DISPLAY',
    list: ['-selection', 'clipboard', '-o', '-t', 'TARGETS'],
    read: (type) => ['-selection', 'clipboard', '-o', '-t', type],
  },
];

const IMAGE_TYPES = ['png', 'jpeg', 'jpg', 'webp', 'gif', 'tiff', 'bmp', 'x-bmp', 'x-MS-bmp', 'svg+xml'];
const FILE_TYPES = ['text/uri-list', 'x-special/gnome-copied-files'];
const TIMEOUT_MS = 5000;
const ALTERNATIVE = 'Use `cooper clip FILE` to stage an image.';

const usableReaders = (): Reader[] => READERS.filter(({ display }) => process.env[display]);
const installedReader = (): Reader | undefined => usableReaders().find(({ program }) => onPath(program));
const noImage = (): UserError => new UserError('The clipboard holds no image. Copy an image or an image file first.');
const timedOut = (): UserError => new UserError('The clipboard did not respond in 5 seconds. Copy again, and retry.');

/** Why the host's clipboard cannot be read, or undefined if it can. It does not touch the clipboard. */
export function hostClipboardProblem(): string | undefined {
  if (process.platform === 'darwin' || installedReader()) return undefined;
  const [wanted] = usableReaders();
  return wanted
    ? `Reading the clipboard needs ${wanted.program}: install the package ${wanted.package}. ${ALTERNATIVE}`
    : `There is no clipboard here, since there is no display. ${ALTERNATIVE}`;
}

export async function readHostClipboard(maxBytes: number): Promise<Copied> {
  if (process.platform === 'darwin') return withTimeout(readPasteboard());
  const reader = installedReader();
  if (!reader) throw new UserError(hostClipboardProblem());
  const types = (await runReader(reader, reader.list, 2 ** 20)).toString().split('\n');
  const image = IMAGE_TYPES.map((type) => `image/${type}`).find((type) => types.includes(type));
  if (image) return { bytes: await runReader(reader, reader.read(image), maxBytes) };
  const list = FILE_TYPES.find((type) => types.includes(type));
  const file = list && firstFile((await runReader(reader, reader.read(list), 2 ** 20)).toString());
  if (!file) throw noImage();
  return { file };
}

export async function writeHostClipboard(text: string): Promise<void> {
  if (process.platform !== 'darwin' && usableReaders().length === 0) {
    throw new UserError('The host has no clipboard, since it has no display.');
  }
  const { default: clipboard } = await import('clipboardy');
  await withTimeout(clipboard.write(text)).catch((error: unknown) => {
    throw new UserError(`The host's clipboard could not be written: ${messageOf(error)}`);
  });
}

function firstFile(list: string): string | undefined {
  const line = list.split(/[\r\n\0]+/).find((entry) => entry.startsWith('file:'));
  try {
    return line && fileURLToPath(line);
  } catch {
    // A file on another machine. The caller reports that there is no image.
    return undefined;
  }
}

function runReader({ program }: Reader, args: string[], maxBuffer: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const options = { encoding: 'buffer', maxBuffer, timeout: TIMEOUT_MS, killSignal: 'SIGKILL' } as const;
    execFile(onPath(program)!, args, options, (error, stdout, stderr) => {
      const message = stderr.toString().trim().split('\n')[0] ?? '';
      if (!error) resolve(stdout);
      else if (codeOf(error) === 'ERR_CHILD_PROCESS_STDIO_MAXBUFFER') reject(tooLarge('The copied image', maxBuffer));
      else if (error.killed) reject(timedOut());
      else if (/not available|no owner|nothing is copied|no selection/i.test(message)) reject(noImage());
      else reject(new UserError(`${program} could not read the clipboard (${message}). ${ALTERNATIVE}`));
    });
  });
}

/** clipboardy hands over temporary files, in a folder of their own, which are ours to remove. */
async function readPasteboard(): Promise<Copied> {
  const { default: clipboard } = await import('clipboardy');
  const files = await clipboard.readImages();
  if (!files[0]) throw noImage();
  try {
    return { bytes: await readFile(files[0]) };
  } finally {
    for (const file of files) removeFile(file);
    removeEmptyFolder(dirname(files[0]));
  }
}

function withTimeout<T>(work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(timedOut()), TIMEOUT_MS);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
