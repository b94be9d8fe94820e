import * as z from 'zod';

export const request = <T extends string, S extends z.ZodRawShape>(
  type: T,
  fields: S,
): z.ZodObject<{ type: z.ZodLiteral<T> } & S> => z.object({ type: z.literal(type), ...fields });

export const env = z.record(z.string(), z.string());
export const barrelId = z.object({ workspace: z.string(), tool: z.string(), task: z.string().optional() });
