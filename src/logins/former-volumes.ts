/** On a remote engine, version 0.1 kept an agent's state in volumes, and so the logins that were made there. */
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import tar from 'tar-stream';
import type { Agent } from '../agents/agent.ts';
import { MAX_TEXT_BYTES } from '../files/text.ts';
import { filesOf, parseLoginFile, type LoginFiles } from './login-files.ts';

/** Gives `read` a tar archive of the volume that stands for a folder of the host, if there is one. */
export type VolumeReader = (folder: string, read: (archive: Readable) => Promise<void>) => Promise<void>;

export async function readFormerVolumes(agent: Agent, root: string, readVolume: VolumeReader): Promise<LoginFiles> {
  const wanted = filesOf(agent);
  const files: LoginFiles = new Map();
  for (const folder of agent.state.filter((one) => wanted.some((file) => file.startsWith(`${one}/`)))) {
    const entries = tar.extract();
    const collect = async (): Promise<void> => {
      for await (const entry of entries) {
        const { name, type, size = 0 } = entry.header;
        const file = join(folder, name.replace(/^[^/]*/, '.'));
        if (type !== 'file' || size > MAX_TEXT_BYTES || !wanted.includes(file)) entry.resume();
        else {
          const content = parseLoginFile(agent, file, await text(entry));
          if (content) files.set(file, content);
        }
      }
    };
    await readVolume(join(root, folder), async (archive) => {
      await Promise.all([pipeline(archive, entries), collect()]);
    });
  }
  return files;
}
