import { randomInt } from "node:crypto";
import { test } from "vitest";
import { checkRuns } from "../gateway/model/runs.ts";

const first = Number(process.env.MODEL_SEED ?? randomInt(2 ** 30));

test.each([0, 1, 2, 3, 4, 5].map((offset) => first + offset))(
  "no long interleaving loses a key, a change or a follower, with seed %i",
  (seed) => checkRuns({ seed, runs: 15, maxCommands: 60, shrinkSeconds: Number(process.env.MODEL_SHRINK ?? 120) }),
  900_000,
);
