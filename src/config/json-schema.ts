import * as z from 'zod';
import { configFields, defaultConfig } from './schema.ts';

type Property = z.core.JSONSchema.JSONSchema;

/** For editors. It describes each value as Cooper writes it, and Cooper reads looser spellings too. */
export function jsonSchema(): object {
  const schema = z.toJSONSchema(z.looseObject(configFields), {
    io: 'input',
    override: ({ zodSchema, jsonSchema: json }) => {
      if (!(zodSchema instanceof z.ZodObject)) return;
      // zod cannot tell which keys are optional behind `preprocess`.
      const required = Object.entries(zodSchema.shape).filter(([, field]) => !z.safeParse(field, undefined).success);
      json.required = required.map(([key]) => key);
    },
  });
  const defaults: Record<string, unknown> = defaultConfig();
  const properties = Object.entries(schema.properties as Record<string, Property>).map(([key, property]) => [
    key,
    // The original writes null for an empty list.
    { ...property, ...(property.type === 'array' && { type: ['array', 'null'] }), default: defaults[key] },
  ]);
  return { ...schema, title: "Cooper's config.json", properties: Object.fromEntries(properties) };
}
