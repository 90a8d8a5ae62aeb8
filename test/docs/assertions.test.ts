import { globSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";

test("a test that expects a throw says which", () => {
  const root = join(import.meta.dirname, "..");
  const takesAnyError = /(?<!not)\.toThrow(?:Error)?\((Error|"")?\)/;
  const files = globSync("**/*.ts", { cwd: root });
  expect(files.length).toBeGreaterThan(100);
  expect(files.filter((file) => takesAnyError.test(readFileSync(join(root, file), "utf8")))).toEqual([]);
});
