import { breakJournal } from "../../support/outside.ts";
import "../../support/portable-udp.ts";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { startSigning } from "./signed-gateway.ts";

/** The keystore's folder cannot be made while a file has its name. */
const BLOCKED = { before: "keystore:\n  - id: k\n    config: ../blocked/keys\n", policy: { keystore: "k" } };
const files = { blocked: "" };
const OFF = { ...BLOCKED, zone: { "dnssec-signing": "off" } };
const failures = ({ log }) => log.filter((line) => line.startsWith("error") && line.includes("blocked")).length;
const unblock = ({ server }) => rmSync(join(server.directory, "blocked"));

test("signing that fails as it is turned on is tried until it succeeds", async () => {
  const signing = await startSigning({ ...OFF, files });
  await signing.reconfigure(BLOCKED);
  await expect.poll(() => failures(signing)).toBe(1);
  await signing.pass(300);
  await expect.poll(() => failures(signing)).toBe(2);
  unblock(signing);
  await signing.pass(300);
  await expect.poll(() => signing.lines("RRSIG SOA")).toHaveLength(1);
  expect(await signing.faults()).toEqual([]);
});

test("a zone that could not be signed at the start is loaded again", async () => {
  const signing = await startSigning({ ...BLOCKED, files });
  expect(await signing.serial()).toBeUndefined();
  unblock(signing);
  await signing.pass(300);
  await expect.poll(signing.serial).toBeDefined();
  expect(await signing.faults()).toEqual([]);
});

test("a new policy that cannot be applied at once is applied later", async () => {
  const signing = await startSigning({});
  const mend = breakJournal(signing.gateway, "blocked");
  await signing.reconfigure({ policy: { "rrsig-lifetime": "20d" }, zone: { "zonemd-generate": "zonemd-sha384" } });
  await expect.poll(() => failures(signing)).toBeGreaterThan(0);
  await signing.pass(1);
  mend();
  await signing.pass(300);
  await expect.poll(() => signing.lines("ZONEMD")).toHaveLength(1);
});
