import { rmSync } from "node:fs";
import { join } from "node:path";
import { setImmediate } from "node:timers/promises";
import { expect, test } from "vitest";
import { loadConfig } from "../../../gateway/platform/config/load.ts";
import { collectGarbage } from "../../../gateway/platform/threads/collect.ts";
import { scratchDirectory } from "../../support/scratch.ts";

test("a config's items are made again as they were read, although the files have gone", async () => {
  const zone = (name) => `zone:\n  - domain: ${name}\n`;
  const directory = scratchDirectory({
    "knot.conf": `include: d/*.conf\n${zone("main")}include: last.conf\n`,
    "d/1.conf": `${zone("one")}include: ../inner.conf\n`,
    "d/2.conf": zone("two"),
    "inner.conf": zone("inner"),
    "last.conf": zone("last"),
  });
  const { written } = loadConfig(join(directory, "knot.conf"));
  const [first, copy] = [new WeakRef(written.items), structuredClone(written.items)];
  rmSync(directory, { recursive: true });
  await setImmediate();
  collectGarbage();
  expect(first.deref()).toBeUndefined();
  expect(written.items.map(({ id }) => id)).toEqual(["one", "inner", "two", "main", "last"]);
  expect(written.items).toEqual(copy);
});
