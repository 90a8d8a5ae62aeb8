import { globSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { referencePage } from "../../../schema/config/reference.ts";
import { load } from "./loading.ts";

const root = join(import.meta.dirname, "../../..");
const read = (page) => readFileSync(join(root, page), "utf8").replaceAll("\r\n", "\n");

test("docs/configuration.md is what `npm run docs:config` writes", () => {
  expect(read("docs/configuration.md")).toBe(referencePage());
});

const examples = globSync(["README.md", "docs/**/*.md"], { cwd: root }).flatMap((page) =>
  [...read(page).matchAll(/^( *)```yaml\n(.*?)^ *```/gms)].map(([, indent, text], index) => ({
    page,
    number: index + 1,
    text: text.replaceAll(new RegExp(`^${indent}`, "gm"), ""),
  })),
);

test.each(examples)("example $number of $page loads", ({ text }) => {
  expect(load(text).errors).toEqual([]);
});
