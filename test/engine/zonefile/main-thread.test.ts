import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { parseName } from "../../../engine/name.ts";
import { Background } from "../../../gateway/platform/threads/background.ts";
import { FileSource } from "../../../gateway/zone/file-source.ts";
import { zoneText } from "../../authority/update/updating.ts";
import { FakeClock } from "../../support/clock.ts";
import { scratchDirectory } from "../../support/scratch.ts";

const hosts = (count) => Array.from({ length: count }, (_, i) => `host${i} A 192.0.2.1\n`).join("");

test.each([
  { text: "$INCLUDE few", records: 10, jobs: 0 },
  { text: "$GENERATE 1-10 h$ A 192.0.2.1", records: 10, jobs: 0 },
  { text: "$INCLUDE many", records: 20_000, jobs: 1 },
  { text: "$GENERATE 1-20000 h$ A 192.0.2.1", records: 20_000, jobs: 1 },
  { text: "$INCLUDE nested", records: 20_000, jobs: 1 },
  { text: "$INCLUDE few\n".repeat(300), records: 10, jobs: 1 },
])("a small file that makes $records records takes $jobs background jobs", async ({ text, records, jobs }) => {
  const files = { few: hosts(10), many: hosts(20_000), nested: "$GENERATE 1-20000 h$ A 192.0.2.1\n" };
  const directory = scratchDirectory({ ...files, bare: zoneText(), zone: zoneText(1, text) });
  const background = new Background(1);
  onTestFinished(() => background.stop());
  const run = vi.spyOn(background, "run");
  const source = new FileSource(undefined, background, new FakeClock());
  const count = async (name) => {
    const { zone } = await source.compile({
      origin: parseName("example.org"),
      config: { file: join(directory, name) },
    });
    return zone.layout.recordCount;
  };
  expect((await count("zone")) - (await count("bare"))).toBe(records);
  expect(run).toHaveBeenCalledTimes(jobs);
});
