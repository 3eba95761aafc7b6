import type { Point } from '../../devices/index.ts';
import type { Topics } from '../mqtt/index.ts';

/** One entity. Its key is part of its identity, and must never change. */
export interface Component {
  key: string;
  platform: string;
  name: string;
  /** The entity id is made from this, where `name` has changed since a release. */
  idName?: string;
  [option: string]: unknown;
}

/** The device that an entity belongs to. */
export interface Owner {
  name: string;
  readOnly: boolean;
  topics: Topics;
  points: readonly Point[];
  firstUnits: Record<string, string>;
}

export const FINEST_STEP = 0.001;
/** Home Assistant refuses a longer state. */
export const LONGEST_STATE = 255;

/** Renders as `None`, which means unknown, where the payload lacks the value or has been cleared. */
export function lookUp(...keys: string[]): string {
  return `{{ value_json${keys.map((key, index) => `.get('${key}'${index < keys.length - 1 ? ', {}' : ''})`).join('')} if value_json is defined else None }}`;
}
