import {
  type Document,
  isMap,
  isScalar,
  Lexer,
  LineCounter,
  type Node,
  Parser,
  parseDocument,
  visit,
  type YAMLError,
} from 'yaml';

const MAX_ALIASES = 200;
const MAX_VALUES = 50_000;
const MAX_DEPTH = 32;
const MAX_TOKENS = 100_000;

/** The parser's own messages can quote the file, and with it a password. */
const CURES: Partial<Record<YAMLError['code'], string>> = {
  BAD_INDENT: 'the indentation or a bracket is wrong. Align keys of one level, and close each { and [',
  MULTIPLE_DOCS: 'a second document begins here. Remove the "---"',
  MISSING_CHAR: 'a quote, a bracket, a comma or the ": " after a key is missing',
  BLOCK_AS_IMPLICIT_KEY:
    'a key stands inside a value. Check the indentation, and put a value that holds ": " in quotes',
  MULTILINE_IMPLICIT_KEY: 'a key lacks its ": ", or the indentation is wrong',
  TAG_RESOLVE_FAILED: 'a value begins with "!", and tags such as !secret do not exist here. Put it in quotes',
};
/** Mistakes in a line that are hard to see. */
const SLIPS: [RegExp, string][] = [
  [/^ *\t/, 'a tab is used to indent. Use spaces'],
  [/^[^#"']*\u00a0/, 'it holds a no-break space, as text copied from a web page does. Type its spaces again'],
  [/^```/, 'it is the fence of a Markdown block. Remove it'],
];
const GENERAL_CURE = 'this is not valid YAML. Check the indentation, and put a value with special characters in quotes';

interface LineFault {
  line: number;
  message: string;
}

export interface YamlFile {
  /** Undefined where the text is too broken to be read any further. */
  values: unknown;
  faults: LineFault[];
  /** Lines that are no faults by themselves, but are the likely cause if the values make no sense. */
  slips: LineFault[];
  /** The line of the key at `path`, or of the nearest key above it that the file has. */
  lineOf(path: string[]): number;
}

/** Every value is kept as text, and its key's declaration says what it means: a password 0123 is no number. */
export function readYaml(text: string): YamlFile {
  const excess = excessIn(text);
  if (excess) return { values: undefined, faults: [excess], slips: [], lineOf: () => 1 };
  const lineCounter = new LineCounter();
  // The parser's own check for duplicate keys takes quadratic time.
  const document = parseDocument(text, {
    schema: 'failsafe',
    merge: true,
    uniqueKeys: false,
    prettyErrors: false,
    logLevel: 'error',
    lineCounter,
  });
  const lineAt = (offset = 0): number => Math.max(1, lineCounter.linePos(offset).line);
  const problems = [...document.errors, ...document.warnings];
  const slips = slipsIn(text);
  // The parser notices a slip only some lines later, so the slips are named in its place.
  const faults =
    document.errors.length > 0 && slips.length > 0
      ? [...slips]
      : problems.map(({ code, pos }) => ({ line: lineAt(pos[0]), message: CURES[code] ?? GENERAL_CURE }));
  const add = (node: Node, message: string): number => faults.push({ line: lineAt(node.range?.[0]), message });

  let aliases = 0;
  let readable = document.errors.length === 0;
  visit(document, {
    Scalar(role, node) {
      if (role === 'value' && node.type === 'PLAIN' && /^(~|null|)$/i.test(String(node.value))) node.value = null;
      if (node.anchor && node.value === null) add(node, 'a value begins with "&". Put it in quotes');
    },
    Alias(_, node) {
      if (++aliases <= MAX_ALIASES && node.resolve(document)) return undefined;
      add(
        node,
        aliases > MAX_ALIASES
          ? 'there are too many aliases. Write the values out'
          : 'a value begins with "*". Put it in quotes',
      );
      readable = false;
      return visit.BREAK;
    },
    Map(_, node) {
      const firstLines = new Map<string, number>();
      for (const { key } of node.items) {
        if (!isScalar(key)) continue;
        const first = firstLines.get(String(key.value));
        if (first) add(key, `duplicate key, first given in line ${first}. Keep one of them`);
        else firstLines.set(String(key.value), lineAt(key.range?.[0]));
      }
    },
  });
  const values = readable ? expand(document) : undefined;
  if (readable && values === undefined)
    faults.push({ line: 1, message: 'it is too large once its aliases are expanded. Write the values out' });
  return { values, faults, slips, lineOf: (path) => lineAt(offsetOf(document, path)) };
}

/** The parser needs a kilobyte for each level and each value, so it must be stopped before it has them all. */
function excessIn(text: string): LineFault | undefined {
  const parser = new Parser();
  const fault = (what: string): LineFault => ({
    line: text.slice(0, parser.offset).split('\n').length,
    message: `${what}. Check that it is the right file`,
  });
  let tokens = 0;
  for (const token of new Lexer().lex(text)) {
    Array.from(parser.next(token));
    // The document and the value itself are on the stack too.
    if (parser.stack.length > MAX_DEPTH + 2) return fault(`it is nested more than ${MAX_DEPTH} levels deep`);
    if (!/^[\s#]/.test(token) && ++tokens > MAX_TOKENS) return fault('it holds too many values');
  }
  return undefined;
}

function slipsIn(text: string): LineFault[] {
  // JSON may be indented with tabs.
  if (text.trimStart().startsWith('{')) return [];
  return text.split('\n').flatMap((content, index) => {
    const [, message] = SLIPS.find(([pattern]) => pattern.test(content)) ?? [];
    return message ? [{ line: index + 1, message }] : [];
  });
}

function expand(document: Document): unknown {
  try {
    const values = document.toJS({ maxAliasCount: MAX_ALIASES });
    let count = 0;
    JSON.stringify(values, (_, value) => {
      if (++count > MAX_VALUES) throw new RangeError('too many values');
      return value;
    });
    return values ?? {};
  } catch {
    return undefined;
  }
}

function offsetOf(document: Document, path: string[]): number | undefined {
  let node: unknown = document.contents;
  let offset: number | undefined;
  for (const name of path) {
    const pair = isMap(node) ? node.items.findLast(({ key }) => isScalar(key) && key.value === name) : undefined;
    if (!pair) break;
    offset = (pair.key as Node).range?.[0];
    node = pair.value;
  }
  return offset;
}
