import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    projects: [
      { extends: true, test: { name: "all", include: ["{shared,relay,worker,test}/**/*.test.ts"] } },
      {
        extends: true,
        test: {
          name: "relay's front door",
          include: [
            "test/modules/*.test.ts",
            "test/events/{traffic,inspector}.test.ts",
            "test/oauth/{flow,sessions}.test.ts",
          ],
          env: { FRONT_DOOR: "relay", CULVERT_INSPECT: "off" },
        },
      },
    ],
    setupFiles: ["test/harness/setup.ts"],
    // Most files wait on child processes, so more workers than cores still pays.
    maxWorkers: 4,
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // A wait for a condition is bounded only to give a better message than the test's own timeout.
    expect: { poll: { timeout: 30_000 } },
  },
});
