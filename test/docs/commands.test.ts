import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { commandsPage } from "../../gateway/cli/reference.ts";

test("docs/commands.md is what `npm run docs:commands` writes", () => {
  const page = readFileSync(new URL("../../docs/commands.md", import.meta.url), "utf8");
  expect(page.replaceAll("\r\n", "\n")).toBe(commandsPage());
});
