import { expect, test } from "vitest";
import { CASES, setupOfCases, verdictsOf } from "../server/access/acl-cases.ts";
import { freePort } from "../support/ports.ts";
import { startKnot } from "./peers/knot.ts";

const knot = await startKnot(setupOfCases(await freePort()));

test.each(CASES)("Knot agrees: $why", async (entry) => {
  await knot.waitForZone(entry.domain);
  expect(await verdictsOf(knot, entry)).toEqual(entry.asks);
});
