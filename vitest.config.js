import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

// Each of these needs more than Node. docs/architecture.md says what.
const SUITES = ['system', 'brokers', 'home-assistant', 'machine'];
const filesOf = (suite) => `test/${suite}/**/*.test.js`;

/** The end-to-end tests wait in real time. If they came last, the cores would idle until they end. */
class EndToEndFirst extends BaseSequencer {
  async sort(files) {
    const isEndToEnd = ({ moduleId }) => moduleId.includes('/test/e2e/');
    return (await super.sort(files)).toSorted((a, b) => isEndToEnd(b) - isEndToEnd(a));
  }
}

export default defineConfig({
  test: {
    // Most tests wait on a port or a broker, and need no core of their own.
    maxWorkers: 5,
    maxConcurrency: 4,
    sequence: { sequencer: EndToEndFirst },
    testTimeout: 120_000,
    hookTimeout: 30_000,
    projects: [
      {
        extends: true,
        // Loading the source anew for each file would take a fifth of the run. So a test must undo what it changes in its process.
        test: { name: 'main', include: ['test/**/*.test.js'], exclude: SUITES.map(filesOf), isolate: false },
      },
      ...SUITES.map((name) => ({
        extends: true,
        test: { name, include: [filesOf(name)], testTimeout: 900_000, hookTimeout: 900_000 },
      })),
    ],
  },
});
