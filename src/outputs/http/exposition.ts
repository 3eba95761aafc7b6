import { printable } from '../../common/index.ts';

type Labels = Record<string, string | undefined>;

/** Prometheus's text format. The samples of a metric stand together, in whichever order they were added. */
export class Exposition {
  readonly #metrics = new Map<string, string>();

  /** An unknown value is left out, and so is a label without a value. A name that ends in `_total` is a counter. */
  add(shortName: string, help: string, labels: Labels, value: number | boolean | null | undefined): void {
    if (value === null || value === undefined) return;
    const name = `tty2mqtt_${shortName}`;
    const before =
      this.#metrics.get(name) ??
      `# HELP ${name} ${help}\n# TYPE ${name} ${name.endsWith('_total') ? 'counter' : 'gauge'}\n`;
    const pairs = Object.entries(labels).flatMap(([key, text]) => (text ? `${key}="${escaped(text)}"` : []));
    this.#metrics.set(name, `${before}${name}${pairs.length > 0 ? `{${pairs.join()}}` : ''} ${Number(value)}\n`);
  }

  toString(): string {
    return [...this.#metrics.values()].join('');
  }
}

function escaped(text: string): string {
  return printable(text).replace(/["\\]/g, '\\$&');
}
