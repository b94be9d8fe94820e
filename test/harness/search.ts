/** Searches a running barrel from the host, as root: its files, and the environment and memory of its processes. */
import { spawnSync } from 'node:child_process';
import { closeSync, openSync, readdirSync, readFileSync, readlinkSync, readSync } from 'node:fs';

const PAGE = 4096;
const PAGES_AT_ONCE = 4096;

/** Undefined if the process has ended. */
function unlessGone(read) {
  try {
    return read();
  } catch (error) {
    if (!['ENOENT', 'ESRCH'].includes(error.code)) throw error;
  }
}

/** The pages that a process has written, in runs. A JavaScript engine reserves far more than it uses. */
function* usedMemory(pid) {
  const [memory, pagemap] = ['mem', 'pagemap'].map((name) => openSync(`/proc/${pid}/${name}`));
  const [entries, bytes] = [Buffer.alloc(PAGES_AT_ONCE * 8), Buffer.alloc((PAGES_AT_ONCE + 1) * PAGE)];
  try {
    const regions = readFileSync(`/proc/${pid}/smaps`, 'utf8').matchAll(/^(\w+)-(\w+) rw[^]*?^Rss: +(\d+)/gm);
    for (const [, from, to, resident] of regions) {
      const end = parseInt(to, 16) / PAGE;
      for (let first = parseInt(from, 16) / PAGE; first < end && resident > 0; first += PAGES_AT_ONCE) {
        const count = readSync(pagemap, entries, 0, Math.min(PAGES_AT_ONCE, end - first) * 8, first * 8) / 8;
        const isUsed = (page) => page < count && entries[page * 8 + 7] >= 0x40;
        for (let page = 0, start = 0; page < count; start = ++page) {
          while (isUsed(page)) page++;
          // One page more, for a text that crosses the end of this batch.
          const length = (page - start + Number(page === count && first + page < end)) * PAGE;
          if (page > start) yield bytes.subarray(0, readUnlessUnmapped(memory, bytes, length, (first + start) * PAGE));
        }
      }
    }
  } finally {
    [memory, pagemap].forEach((descriptor) => closeSync(descriptor));
  }
}

function readUnlessUnmapped(memory, bytes, length, address) {
  try {
    return readSync(memory, bytes, 0, length, address);
  } catch (error) {
    if (error.code !== 'EIO') throw error;
    return 0;
  }
}

/** Every mount but the kernel's and the read-only ones from the image or the host's system. */
function mountsOf(pid) {
  const lines = readFileSync(`/proc/${pid}/mountinfo`, 'utf8').trim().split('\n');
  return lines
    .map((line) => line.split(' '))
    .filter(([, , , root, path, options]) => /kit/.test(root) || (options.startsWith('rw') && path !== '/'))
    .map(([, , , , path]) => path)
    .filter((path) => !/^\/(proc|sys|dev(?!\/shm))(\/|$)/.test(path));
}

/**
 * `namespace` is what `readlink /proc/self/ns/pid` prints in the barrel. For each text, the result lists where it is:
 * `file PATH`, `environment of NAME` and `memory of NAME`.
 */
export function searchBarrel(namespace, texts) {
  const pids = readdirSync('/proc').filter((name) => /^\d+$/.test(name) && namespaceOf(name) === namespace);
  const found = texts.map(() => new Set());
  const needles = texts.map((text) => [Buffer.from(text), Buffer.from(text, 'utf16le')]);
  const look = (bytes, where) =>
    needles.forEach((forms, index) => {
      if (!found[index].has(where) && forms.some((form) => bytes.includes(form))) found[index].add(where);
    });
  const root = `/proc/${Math.max(...pids.filter((pid) => /helper/.test(commandOf(pid))))}/root`;
  for (const pid of pids)
    unlessGone(() => {
      const name = readFileSync(`/proc/${pid}/comm`, 'utf8').trim();
      for (const file of ['environ', 'cmdline']) look(readFileSync(`/proc/${pid}/${file}`), `environment of ${name}`);
      for (const bytes of usedMemory(pid)) look(bytes, `memory of ${name}`);
    });
  const mounts = mountsOf(root.split('/')[2]).map((path) => root + path);
  // One pass for all the texts, since an agent unpacks hundreds of megabytes into its home.
  const args = ['-rlF', '--devices=skip', ...texts.flatMap((text) => ['-e', text]), ...mounts];
  const { stdout } = spawnSync('grep', args, { encoding: 'utf8', env: { PATH: process.env.PATH, LC_ALL: 'C' } });
  for (const path of stdout.split('\n').filter(Boolean))
    unlessGone(() => look(readFileSync(path), `file ${path.slice(root.length)}`));
  return found.map((places) => [...places]);
}

const commandOf = (pid) => unlessGone(() => readFileSync(`/proc/${pid}/cmdline`, 'utf8')) ?? '';

function namespaceOf(pid) {
  try {
    return readlinkSync(`/proc/${pid}/ns/pid`);
  } catch {
    // It has ended, or is the kernel's.
    return undefined;
  }
}
