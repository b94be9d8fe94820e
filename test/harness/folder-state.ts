import { createHash } from 'node:crypto';
import { lstatSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';

/** Every entry below `folder` by its path, with its mode and its bytes. It knows nothing of Cooper's code. */
export function folderState(folder, skip = /^$/) {
  const state = {};
  const visit = (below) => {
    const bytes = (path) => Buffer.concat([Buffer.from(`${folder}/`), Buffer.from(path, 'latin1')]);
    for (const name of readdirSync(bytes(below), 'latin1')) {
      const path = below ? `${below}/${name}` : name;
      if (skip.test(path)) continue;
      const stats = lstatSync(bytes(path));
      const content = stats.isFile()
        ? createHash('sha1')
            .update(readFileSync(bytes(path)))
            .digest('hex')
        : '';
      state[path] =
        `${stats.mode.toString(8)} ${stats.isSymbolicLink() ? readlinkSync(bytes(path), 'latin1') : content}`;
      if (stats.isDirectory()) visit(path);
    }
  };
  visit('');
  return state;
}
