import { defineConfig } from "vitest/config";

// Tests start real servers and wait for them, which a busy machine makes slow.
const patience = { testTimeout: 60_000, hookTimeout: 60_000, expect: { poll: { timeout: 20_000, interval: 25 } } };

export default defineConfig({
  test: {
    // Node runs our TypeScript as it is, so tests load the very modules that the product does.
    experimental: { viteModuleRunner: false },
    projects: [
      {
        extends: true,
        test: { ...patience, name: "unit", include: ["test/**/*.test.ts"], exclude: ["test/interop/**"] },
      },
      { extends: true, test: { ...patience, name: "interop", include: ["test/interop/**/*.test.ts"] } },
    ],
  },
});
