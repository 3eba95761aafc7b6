import type { Field, Fields } from './fields.ts';

export function toJsonSchema(field: Field): Record<string, unknown> {
  const description = field.unit ? `${field.title} (${field.unit})` : field.title;
  return { description, default: field.default, ...constraints(field) };
}

function constraints(field: Field): Record<string, unknown> {
  switch (field.kind) {
    case 'number':
      return { type: field.integer ? 'integer' : 'number', minimum: field.min, maximum: field.max };
    case 'boolean':
      return { type: 'boolean' };
    case 'choice':
      return { enum: field.options };
    case 'text':
      return field.takesList
        ? { type: ['array', 'string'], items: { type: 'string' } }
        : { type: ['string', 'number'] };
    case 'group':
      return objectOf(field.fields);
    case 'map': {
      const { keys, entry } = field;
      const names =
        'pattern' in keys
          ? { propertyNames: { pattern: keys.pattern.source }, maxProperties: keys.most }
          : { propertyNames: { enum: keys } };
      return { type: 'object', ...names, additionalProperties: toJsonSchema(entry) };
    }
  }
}

function objectOf(fields: Fields): Record<string, unknown> {
  const entries = Object.entries(fields);
  const required = entries.filter(([, member]) => member.required).map(([key]) => key);
  return {
    type: 'object',
    properties: Object.fromEntries(entries.map(([key, member]) => [key, toJsonSchema(member)])),
    required: required.length > 0 ? required : undefined,
    additionalProperties: false,
  };
}
