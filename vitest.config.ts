import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    globalSetup: "test/support/build.ts",
    reporters: ["default", "./test/support/summary.ts"],
    // Most tests wait on other processes, so more files run at once than there are cores.
    maxWorkers: 3,
    // Tests wait for events, so these only bound a hang. They leave room for a busy machine.
    testTimeout: 60_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 30_000, interval: 20 } },
  },
});
