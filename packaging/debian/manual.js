import { readdirSync, readFileSync, statSync } from 'node:fs';
import { posix } from 'node:path';
import { ROOT } from '../program.js';

const PARTS = ['README.md', 'CHANGELOG.md', 'docs', 'examples', 'config', 'packaging/app/DOCS.md'];

/**
 * The manual by path, laid out as in the repository so that its links work. No page is compressed, for the same
 * reason. A link to something that the package lacks, such as a source file, becomes plain text.
 */
export function manualFiles() {
  const isFolder = (path) => statSync(ROOT + path).isDirectory();
  const below = (folder) => readdirSync(ROOT + folder, { recursive: true }).map((path) => posix.join(folder, path));
  const paths = PARTS.flatMap((part) => [part, ...(isFolder(part) ? below(part) : [])]);

  const withWorkingLinks = (page) =>
    readFileSync(ROOT + page, 'utf8').replace(/\[([^[\]]*)\]\((?!\w+:)([^)#\s]+)[^)]*\)/g, (link, text, target) => {
      const path = posix.join(posix.dirname(page), target).replace(/\/$/, '');
      if (path === 'LICENSE') return link.replace('LICENSE)', 'copyright)');
      return paths.includes(path) ? link : text;
    });
  return Object.fromEntries(
    paths
      .filter((path) => !isFolder(path))
      .map((path) => [path, path.endsWith('.md') ? withWorkingLinks(path) : readFileSync(ROOT + path)]),
  );
}
