import { parse } from 'jsonc-parser';
import * as z from 'zod';

export interface Users {
  containerUser: string;
  remoteUser: string;
}

const entrySchema = z.object({ containerUser: z.string().optional(), remoteUser: z.string().optional() });

/** devcontainer.json decides, then the settings in the image's label, then its USER. */
export function usersOf(use: Partial<Users>, image: { User?: string; Labels?: Record<string, string> | null }): Users {
  const labelled = [parse(image.Labels?.['devcontainer.metadata'] ?? '[]') as unknown].flat();
  const layers = [...labelled.map((entry) => entrySchema.safeParse(entry).data), use];
  const last = (key: keyof Users): string | undefined => layers.findLast((layer) => layer?.[key])?.[key];
  const containerUser = last('containerUser') ?? (image.User?.split(':')[0] || 'root');
  return { containerUser, remoteUser: last('remoteUser') ?? containerUser };
}
