import { globSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";

const root = join(import.meta.dirname, "..");
const files = globSync("**/*.ts", { cwd: root });

test.each([
  ["a test that expects a throw says which", /(?<!not)\.toThrow(?:Error)?\((Error|"")?\)/],
  ["a property is awaited, or its test would pass before it fails", /^\s*fc\.assert\(/m],
])("%s", (_, mistake) => {
  expect(files.length).toBeGreaterThan(100);
  expect(files.filter((file) => mistake.test(readFileSync(join(root, file), "utf8")))).toEqual([]);
});
