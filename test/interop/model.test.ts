import { test } from "vitest";
import { checkRuns } from "../gateway/model/runs.ts";

test.each([1, 2])("no interleaving loses a key, a change or a follower, with seed %i", (seed) =>
  checkRuns({ seed, runs: 3, maxCommands: 30, shrinkSeconds: 45 }),
);
