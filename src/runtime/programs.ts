import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** A file that the build puts beside `cooper.js`. */
export const programFile = (name: string): string => join(dirname(fileURLToPath(import.meta.url)), name);

// A larger young generation makes for fewer collections under load, and the cap keeps the whole well under 200 MB.
export const PROXY_NODE_FLAGS = ['--max-semi-space-size=16'];

export const HELPER_NODE_FLAGS = ['--max-semi-space-size=2'];
