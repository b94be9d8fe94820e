import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** A file that the build puts beside `cooper.js`. */
export const programFile = (name: string): string => join(dirname(fileURLToPath(import.meta.url)), name);

// A larger young generation makes for fewer collections under load, and the cap keeps the process well under 200 MB.
// Collections are small, so handing them to other threads costs more than it saves.
export const PROXY_NODE_FLAGS = ['--max-semi-space-size=16', '--single-threaded-gc'];

export const HELPER_NODE_FLAGS = ['--max-semi-space-size=2'];
