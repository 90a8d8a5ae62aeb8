import { availableParallelism, tmpdir } from "node:os";
import { join } from "node:path";
import { defineConfig } from "vitest/config";

// Tests start real servers and wait for them, which a busy machine makes slow.
const patience = { testTimeout: 120_000, hookTimeout: 120_000, expect: { poll: { timeout: 20_000, interval: 25 } } };

// Each test file has a process of its own, and would otherwise strip the types from every module again.
process.env.NODE_COMPILE_CACHE ??= join(tmpdir(), "node-compile-cache");

export default defineConfig({
  test: {
    // Node runs our TypeScript as it is, so tests load the very modules that the product does.
    experimental: { viteModuleRunner: false, nodeLoader: false },
    // Much of a test is waiting for a server.
    maxWorkers: availableParallelism() + 1,
    projects: [
      {
        extends: true,
        test: { ...patience, name: "unit", include: ["test/**/*.test.ts"], exclude: ["test/interop/**"] },
      },
      { extends: true, test: { ...patience, name: "interop", include: ["test/interop/**/*.test.ts"] } },
    ],
  },
});
