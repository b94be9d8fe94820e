/** The real `fs.watch`, with the faults that a test cannot cause without changing the whole machine's limits. */
const open = new Map();

export const inotify = {
  /** Given a folder, returns the code with which watching it fails, if any. */
  refuse: undefined,
  /** The folders that have an open watcher. */
  watched: () => [...open.values()].sort(),
  break(folder) {
    const [watcher] = [...open].find(([, path]) => path === folder);
    watcher.emit('error', Object.assign(new Error('EIO: i/o error, watch'), { code: 'EIO' }));
  },
};

/** For `vi.mock('node:fs')`. */
export function withFaults(fs) {
  const watch = (folder, ...rest) => {
    const code = inotify.refuse?.(folder);
    if (code) throw Object.assign(new Error(`${code}: watch '${folder}'`), { code });
    const watcher = fs.watch(folder, ...rest);
    const close = watcher.close.bind(watcher);
    watcher.close = () => (open.delete(watcher), close());
    open.set(watcher, folder);
    return watcher;
  };
  return { ...fs, watch };
}
