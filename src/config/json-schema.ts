import { deviceTypes } from '../devices/index.ts';
import { field, toJsonSchema } from '../schema/index.ts';
import { DEVICE_NAME, deviceField, GATEWAY_FIELDS } from './declaration.ts';

/** The schema for editors. It has the plain spelling of each value; the loader also takes others. */
export function configJsonSchema(): object {
  const root = toJsonSchema(
    field.group('The configuration of tty2mqtt', { ...GATEWAY_FIELDS, $schema: field.text('This schema') }),
  );
  const devices = {
    description: 'Devices, by the key that names their topics and their stored totals',
    type: 'object',
    propertyNames: { pattern: DEVICE_NAME.source, not: { const: 'bridge' } },
    additionalProperties: { oneOf: deviceTypes.map((type) => toJsonSchema(deviceField(type))) },
  };
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    ...root,
    properties: { ...(root.properties as object), devices },
    required: ['devices'],
  };
}
