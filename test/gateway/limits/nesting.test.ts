import { expect, test } from "vitest";
import { parseXml } from "../../../gateway/cli/import/eagle/xml.ts";
import { decodeDirectoryPage } from "../../../schema/edge/directory.ts";
import { load } from "../../platform/config/loading.ts";

const nested = (open, close, depth) => open.repeat(depth) + close.repeat(depth);

test("JSON for the edge nests 64 deep", () => {
  // The page, its list and the entry are three levels.
  const entry = (depth) => `{"name":"a.","publishers":[],"modules":${nested("[", "]", depth - 3)}}`;
  const read = (depth) => decodeDirectoryPage(Buffer.from(`{"format":1,"zones":[${entry(depth)}]}`));
  expect(read(64)).toHaveLength(1);
  for (const depth of [65, 20_000]) expect(() => read(depth)).toThrow("a directory page nests over 64 deep");
});

test("Eagle's XML nests 100 deep", () => {
  const read = (depth) => parseXml(Buffer.from(nested("<a>", "</a>", depth)));
  expect(read(100).tag).toBe("a");
  expect(() => read(101)).toThrow("its elements are nested over 100 deep");
});

test("YAML merges nest 16 deep", () => {
  const errors = (depth) => load(`server: ${"{ <<: ".repeat(depth)}{ identity: a }${" }".repeat(depth)}\n`).errors;
  expect(errors(16)).toEqual([]);
  expect(errors(17)).toEqual([expect.stringContaining("merges nest over 16 deep")]);
});
