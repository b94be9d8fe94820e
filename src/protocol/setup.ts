/** The user's set-up, as the host offers it among a barrel's generated files. The helper copies it into the home. */
import type { SettingsFormat } from '../text/settings-format.ts';

/** In the generated folder. It holds the manifest, and each file's content under its hash. */
export const SETUP_FOLDER = 'setup';
export const SETUP_MANIFEST = 'manifest.json';

export interface SetupFile {
  hash: string;
  executable?: boolean;
}

/** A file that programs in the barrel write too, and that is therefore merged key by key. */
export interface SetupSettings {
  format: SettingsFormat;
  text: string;
  /** Top-level keys whose value stays if it was chosen in the barrel. */
  defaults?: string[];
}

/** What goes to one folder that lasts as a whole: the home, or a state folder. Paths are relative to the home. */
export interface SetupPart {
  folder: string;
  /** Tells apart the parts of one folder, which barrels of several workspaces may share. */
  name: string;
  version: string;
  files: Record<string, SetupFile>;
  settings: Record<string, SetupSettings>;
  /** The programs that it runs, each with what runs it. Only the barrel knows whether it has them. */
  programs: Record<string, string>;
}

export interface SetupManifest {
  version: string;
  parts: SetupPart[];
}
