/** `cooper-propose`: asks the user to approve a change to a file that the barrel cannot write. */
import { readFileSync, realpathSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { allowing, tryStat } from './files/disk.ts';
import { confirmEdits, readContent, requestEdits, sameContent, writeEdits, type Content } from './files/host.ts';
import { Protection, readMounts } from './files/protection.ts';

const HELP = `Usage: cooper-propose [--executable] PATH < NEW-CONTENT
       cooper-propose [--executable] --from FILE PATH
       cooper-propose --delete PATH...

Files that the user's machine runs commands from, such as .vscode/tasks.json, are read-only in this sandbox.
This shows the user your change as a diff, and waits. It exits with 0 only if the change was written.

  --from FILE   Take the whole new content from FILE, not from standard input
  --executable  Make the file executable. Otherwise it keeps its mode
  --delete      Delete the files`;

const OPTIONS = {
  from: { type: 'string' },
  executable: { type: 'boolean' },
  delete: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
} as const;

/** Through any links, as a write would go. */
const realPath = (path: string): string =>
  allowing(['ENOENT'], () => realpathSync(path)) ?? join(realPath(dirname(path)), basename(path));

async function propose(argv: string[]): Promise<void> {
  const { values, positionals } = parseArgs({ args: argv, options: OPTIONS, allowPositionals: true });
  if (values.help) return console.log(HELP);
  const isValid = values.delete
    ? positionals.length > 0 && !values.from && !values.executable
    : positionals.length === 1 && (values.from || !process.stdin.isTTY);
  if (!isValid) throw new Error(`Give a path and its new content.\n\n${HELP}`);

  const protection = new Protection(readMounts(), { top: '/', common: '/.git' });
  const bytes = values.delete
    ? undefined
    : values.from
      ? readFileSync(values.from)
      : Buffer.concat(await process.stdin.toArray());
  // Far more often a forgotten `<` than a wish.
  if (bytes?.length === 0 && !values.from)
    throw new Error('The input is empty. To empty the file, use --from /dev/null.');
  const edits = positionals.map((name) => {
    const path = bytes ? realPath(resolve(name)) : join(realPath(dirname(resolve(name))), basename(name));
    if (protection.isHidden(path)) throw new Error(`${name} is hidden. Ask the user to change it.`);
    if (tryStat(path)?.isDirectory()) throw new Error(`${name} is a folder. Name the files in it.`);
    const before = readContent(path);
    if (!before && !bytes) throw new Error(`${name} does not exist.`);
    const kind = values.executable || before?.kind === 'executable' ? 'executable' : 'file';
    const after: Content | undefined = bytes && { kind, bytes };
    return { path, before, after };
  });
  if (edits.every(({ before, after }) => sameContent(before, after)))
    return console.log('It has that content already.');
  writeEdits(await requestEdits(['cooper-propose', ...argv].join(' '), edits));
  await confirmEdits();
  console.log(`${values.delete ? 'Deleted' : 'Wrote'} ${positionals.join(', ')}.`);
}

propose(process.argv.slice(2)).catch((error: Error) => {
  console.error(`cooper-propose: ${error.message}`);
  process.exitCode = 1;
});
