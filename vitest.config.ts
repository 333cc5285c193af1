import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["{shared,relay,worker,test}/**/*.test.ts"],
    setupFiles: ["test/harness/setup.ts"],
    // Most files wait on child processes, so more workers than cores still pays.
    maxWorkers: 4,
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // A wait for a condition is bounded only to give a better message than the test's own timeout.
    expect: { poll: { timeout: 30_000 } },
  },
});
