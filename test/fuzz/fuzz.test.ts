import { describe, expect, test } from "vitest";
import { scratchDirectory } from "../support/scratch.ts";
import { campaign } from "./campaign.ts";
import { casesOf, TARGETS, targetUrl } from "./cases.ts";
import { feed } from "./feed.ts";
import { Progress } from "./progress.ts";

// These share this thread, as loading the gateway once for each would take longer than the inputs do.
test.each(TARGETS)("%s survives its saved cases and a short run", async (name) => {
  const progress = new Progress();
  const plan = { url: targetUrl(name), directory: scratchDirectory(), seed: 1, cases: casesOf(name), mutations: 60 };
  const faults = await Array.fromAsync(feed(plan, progress));
  expect(faults.map(({ detail }) => detail)).toEqual([]);
  // A target that refuses everything tests only its first check.
  expect(progress.accepted).toBeGreaterThan(progress.inputs / 10);
  expect(progress.accepted).toBeLessThan(progress.inputs);
});

describe("a campaign gives the input that causes", () => {
  test.each([
    ["throw", "null.length", 60],
    ["hang", "for (;;);", 0.2],
    ["memory", "for (const kept = []; ; ) kept.push(Array(1e4).fill(0))", 60],
  ])("a fault of the kind %s", async (kind, code, seconds) => {
    const source = `export const prepare = () => ({
      seeds: [[1], [2], [3]],
      run([byte]) { if (byte === 2) { ${code} } return "fine"; },
    });`;
    const url = `data:text/javascript,${encodeURIComponent(source)}`;
    const { faults } = await campaign(url, { seed: 1, mutations: 0, limits: { seconds, megabytes: 32 } });
    expect(faults).toMatchObject([{ kind, input: Uint8Array.of(2) }]);
  });
});
