import "../../support/portable-udp.ts";
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { command } from "../../admin/control/controlling.ts";
import { beginEdit, zoneReport } from "../../support/operator.ts";
import { DAY, HOUR, hosts, SMALL, startSigning } from "./signed-gateway.ts";

const field = (line, index) => line.split(" ")[index];
const SALT = 7;

test("a reload turns signing on, and moves between NSEC, NSEC3 and opt-out", async () => {
  const text = `${SMALL}child NS ns\n`;
  const { lines, faults, reconfigure } = await startSigning({ text, zone: { "dnssec-signing": "off" } });
  const counts = () => Promise.all(["NSEC", "NSEC3", "NSEC3PARAM"].map(async (type) => (await lines(type)).length));
  expect(await lines("RRSIG")).toEqual([]);
  for (const [policy, expected] of [
    [{}, [4, 0, 0]],
    [{ nsec3: "on" }, [0, 4, 1]],
    [{ nsec3: "on", "nsec3-opt-out": "on" }, [0, 3, 1]],
    [{}, [4, 0, 0]],
  ]) {
    await reconfigure({ policy });
    await expect.poll(counts).toEqual(expected);
    expect(await faults()).toEqual([]);
  }
});

test("a new salt replaces the whole chain and leaves the other signatures", async () => {
  const policy = { nsec3: "on", "nsec3-iterations": 3, "nsec3-salt-length": 5, "nsec3-salt-lifetime": "2d" };
  const { lines, faults, pass } = await startSigning({ policy });
  const salts = async () => [
    ...new Set([...(await lines("NSEC3PARAM")), ...(await lines("NSEC3"))].map((line) => field(line, SALT))),
  ];
  const [before, signatures] = [await salts(), await lines("RRSIG A")];
  expect(await lines("NSEC3PARAM")).toEqual([expect.stringMatching(/ 1 0 3 [0-9A-F]{10}$/i)]);
  await pass(2 * DAY - HOUR, DAY);
  expect(await salts()).toEqual(before);
  await pass(2 * HOUR);
  await expect.poll(salts).not.toEqual(before);
  expect([(await salts()).length, await lines("RRSIG A"), await faults()]).toEqual([1, signatures, []]);
});

test.each([
  ["on", true],
  ["off", false],
])("reproducible-signing: %s", async (value, isSame) => {
  const signing = await startSigning({ policy: { "reproducible-signing": value } });
  const before = await signing.lines("RRSIG A");
  await command(signing.gateway, "zone-sign example.org");
  expect((await signing.lines("RRSIG A")).map((line) => before.includes(line))).toEqual([isSame, isSame]);
  expect(await signing.faults()).toEqual([]);
});

test("a chain's TTL is that of a negative answer, and follows the SOA", async () => {
  const signing = await startSigning();
  const ttls = async () => (await signing.lines("NSEC")).map((line) => field(line, 1));
  expect(await ttls()).toEqual(["300", "300", "300"]);
  signing.server.write({ zones: { "example.org": SMALL.replace("86400 300", "86400 60") } });
  await signing.gateway.reload();
  expect([await ttls(), await signing.faults()]).toEqual([["60", "60", "60"], []]);
});

test("an edit of the unsigned file keeps the signatures that it does not touch", async () => {
  const signing = await startSigning();
  const [serial, before] = [await signing.serial(), await signing.lines("RRSIG A")];
  signing.server.write({ zones: { "example.org": SMALL.replace(".80", ".81") } });
  await signing.gateway.reload();
  expect((await signing.lines("RRSIG A")).map((line) => before.includes(line))).toEqual([true, false]);
  expect([await signing.serial(), await signing.faults()]).toEqual([serial + 1, []]);
});

const FOREIGN_KEY = `DNSKEY 256 3 15 ${"A".repeat(43)}=`;

test.each([
  [{}, 2, false],
  [{ "dnskey-management": "incremental" }, 3, true],
])("with %j, the zone has %i DNSKEYs", async (policy, count, keepsForeign) => {
  const { lines, faults } = await startSigning({ text: `${SMALL}@ ${FOREIGN_KEY}\n`, policy });
  const keys = await lines("DNSKEY");
  expect([keys.length, keys.join().includes(FOREIGN_KEY), await faults()]).toEqual([count, keepsForeign, []]);
});

test("unsafe-operation leaves the keys, the chain and old signatures alone", async () => {
  const policy = { "unsafe-operation": "[no-update-dnskey, no-update-nsec, no-update-expired]" };
  const { lines, pass, add } = await startSigning({ text: `${SMALL}@ ${FOREIGN_KEY}\nwww NSEC x A\n`, policy });
  const before = await lines("RRSIG A");
  await pass(20 * DAY, DAY);
  await add("new 60 TXT x");
  expect(await lines("DNSKEY")).toEqual([expect.stringContaining(FOREIGN_KEY)]);
  expect(await lines("NSEC")).toEqual(["www.example.org. 3600 IN NSEC x.example.org. A"]);
  expect([await lines("RRSIG A"), (await lines("RRSIG TXT")).length]).toEqual([before, 1]);
});

test("signing-threads share a large zone, while the old version answers", async () => {
  const threads = () => Number(/Threads:\s*(\d+)/.exec(readFileSync("/proc/self/status", "utf8"))[1]);
  const signing = await startSigning({ api: true, policy: { "signing-threads": 2, nsec3: "on" } });
  const { server, gateway } = signing;
  const [serial, threadsAtRest] = [await signing.serial(), process.platform === "linux" ? threads() : undefined];
  await beginEdit(gateway, "zone-set", `$TTL 60\n${hosts(5100)}`);
  const adding = command(gateway, "zone-commit example.org");
  let [answers, mostThreads] = [0, 0];
  // Over TCP, since that is served by the event loop.
  while ((await signing.serial()) === serial) {
    expect((await server.ask("www.example.org A", { tcp: true, dnssec: true })).answer).toHaveLength(2);
    answers++;
    if (threadsAtRest) mostThreads = Math.max(mostThreads, threads());
  }
  await adding;
  expect(answers).toBeGreaterThan(3);
  if (threadsAtRest) expect(mostThreads - threadsAtRest).toBeGreaterThanOrEqual(2);
  expect([(await signing.lines("NSEC3")).length, await signing.faults()]).toEqual([5103, []]);
  expect((await zoneReport(gateway)).signaturesExpireAt).toBe(signing.clock.now() + 14 * DAY);
});
