import type { Sharp } from 'sharp';
import { messageOf, UserError } from '../../src/errors.ts';

export interface Png {
  data: Buffer;
  width: number;
  height: number;
}

export const MAX_PIXELS = 50_000_000;
const CONVERT_SECONDS = 20;
const FORMATS = ['png', 'jpeg', 'gif', 'tiff', 'webp', 'svg'];

export function tooLarge(what: string, maxBytes: number): UserError {
  const limit = maxBytes < 2 ** 20 ? `${Math.round(maxBytes / 1024)} KB` : `${+(maxBytes / 2 ** 20).toFixed(1)} MB`;
  return new UserError(`${what} is over the limit of ${limit}. Use a smaller image, or raise clipboard_max_bytes.`);
}

/**
 * An upright PNG with no metadata. The input is bytes and never a path: that leaves an SVG with no base address, and
 * librsvg then loads nothing that it refers to.
 */
export async function toPng(bytes: Buffer, what: string, maxBytes: number): Promise<Png> {
  if (bytes.length > maxBytes) throw tooLarge(what, maxBytes);
  const image = await open(bytes, what);
  const { data, info } = await image
    .autoOrient()
    .timeout({ seconds: CONVERT_SECONDS })
    .png()
    .toBuffer({ resolveWithObject: true })
    .catch((error: unknown) => Promise.reject(damaged(what, error)));
  if (data.length > maxBytes) throw tooLarge(`As a PNG, ${what.replace(/^The /, 'the ')}`, maxBytes);
  return { data, width: info.width, height: info.height };
}

const damaged = (what: string, error: unknown): UserError =>
  new UserError(`${what} could not be converted (${messageOf(error).split('\n')[0]}). Save it as a PNG and try again.`);

function checkPixels(width: number, height: number, what: string): void {
  if (width * height <= MAX_PIXELS) return;
  throw new UserError(
    `${what} is ${width}×${height}, over the limit of ${MAX_PIXELS / 1e6} megapixels. Scale it down.`,
  );
}

async function open(bytes: Buffer, what: string): Promise<Sharp> {
  const { default: sharp } = await import('sharp').catch((error: unknown) => {
    throw new UserError(`The image library did not load (${messageOf(error).split('\n')[0]}). Install Cooper again.`);
  });
  // Its cache would keep an image in memory after it has expired.
  sharp.cache(false);
  if (isBmp(bytes)) {
    const { data, width, height } = await decodeBmp(bytes, what);
    return sharp(data, { raw: { width, height, channels: 4 } });
  }
  const refuse = (): never => {
    throw new UserError(`${what} is not an image that Cooper reads. Use PNG, JPEG, GIF, BMP, TIFF, WebP or SVG.`);
  };
  const read = async () => sharp(bytes, { limitInputPixels: false }).metadata();
  const found = await read().catch(refuse);
  if (!FORMATS.includes(found.format)) refuse();
  checkPixels(found.width, found.height, what);
  return sharp(bytes, { limitInputPixels: MAX_PIXELS, failOn: 'error' });
}

const isBmp = (bytes: Buffer): boolean =>
  bytes.length >= 54 && bytes.toString('latin1', 0, 2) === 'BM' && bytes.readUInt32LE(14) <= 124;

async function decodeBmp(bytes: Buffer, what: string): Promise<{ data: Buffer; width: number; height: number }> {
  checkPixels(bytes.readInt32LE(18), Math.abs(bytes.readInt32LE(22)), what);
  const { decode } = await import('bmp-ts');
  try {
    const { data, width, height } = decode(bytes, { toRGBA: true });
    // A bitmap without transparency comes out with every alpha at zero.
    let hasAlpha = false;
    for (let at = 3; at < data.length && !hasAlpha; at += 4) hasAlpha = data[at] !== 0;
    if (!hasAlpha) for (let at = 3; at < data.length; at += 4) data[at] = 255;
    return { data, width, height };
  } catch (error) {
    throw damaged(what, error);
  }
}
