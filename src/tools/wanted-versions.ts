/** The versions of languages that a folder's own files ask for. Pure. */
export interface Wanted {
  /** The language's name. */
  name: string;
  /** Whole, or a line such as `3.12`. */
  version: string;
  file: string;
}

const LTS: Record<string, string> = { gallium: '16', hydrogen: '18', iron: '20', jod: '22', krypton: '24' };

const uncommented = (text: string): string[] =>
  text
    .split('\n')
    .map((line) => line.replace(/#.*/, '').trim())
    .filter(Boolean);

const firstLine = (text: string): string | undefined => uncommented(text)[0];
const nvmrc = (text: string): string | undefined =>
  firstLine(text)?.replace(/^lts[/-](\w+)$/i, (whole, name: string) => LTS[name.toLowerCase()] ?? whole);

const inToolVersions =
  (...names: string[]) =>
  (text: string): string | undefined =>
    uncommented(text)
      .map((line) => line.split(/\s+/))
      .find(([name]) => names.includes(name!))?.[1];

/** The `go` line is a minimum, so the newest release of its line serves. */
const goMod = (text: string): string | undefined =>
  (/^toolchain[ \t]+go([\d.]+)/m.exec(text) ?? /^go[ \t]+(\d+\.\d+)/m.exec(text))?.[1];

/** For each language, the first file that names a version counts. */
const SOURCES: [name: string, file: string, read: (text: string) => string | undefined][] = [
  ['go', '.tool-versions', inToolVersions('golang', 'go')],
  ['go', 'go.mod', goMod],
  ['node', '.nvmrc', nvmrc],
  ['node', '.node-version', nvmrc],
  ['node', '.tool-versions', inToolVersions('nodejs', 'node')],
  ['python', '.python-version', firstLine],
  ['python', '.tool-versions', inToolVersions('python')],
];

/** What is no number, such as `system` or the name of a virtualenv, asks for nothing. */
export function wantedVersions(read: (file: string) => string | undefined): Wanted[] {
  const found = SOURCES.flatMap(([name, file, versionIn]) => {
    const version = /^v?(\d{1,4}(?:\.\d{1,4}){0,2})(?:\.x)?$/.exec(versionIn(read(file) ?? '') ?? '')?.[1];
    return version ? [{ name, version, file }] : [];
  });
  return found.filter(({ name }, index) => found.findIndex((other) => other.name === name) === index);
}
