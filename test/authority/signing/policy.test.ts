import "../../support/portable-udp.ts";
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { DAY, HOUR, hosts, SMALL, startSigning } from "./signed-gateway.ts";

const field = (line, index) => line.split(" ")[index];
const SALT = 7;

test("a reload turns signing on, and moves between NSEC, NSEC3 and opt-out", async () => {
  const text = `${SMALL}child NS ns\n`;
  const { lines, faults, reconfigure } = await startSigning({ text, zone: { "dnssec-signing": "off" } });
  const counts = () => ["NSEC", "NSEC3", "NSEC3PARAM"].map((type) => lines(type).length);
  expect(lines("RRSIG")).toEqual([]);
  for (const [policy, expected] of [
    [{}, [4, 0, 0]],
    [{ nsec3: "on" }, [0, 4, 1]],
    [{ nsec3: "on", "nsec3-opt-out": "on" }, [0, 3, 1]],
    [{}, [4, 0, 0]],
  ]) {
    await reconfigure({ policy });
    await expect.poll(counts).toEqual(expected);
    expect(faults()).toEqual([]);
  }
});

test("a new salt replaces the whole chain and leaves the other signatures", async () => {
  const policy = { nsec3: "on", "nsec3-iterations": 3, "nsec3-salt-length": 5, "nsec3-salt-lifetime": "2d" };
  const { lines, faults, pass } = await startSigning({ policy });
  const salts = () => [...new Set([...lines("NSEC3PARAM"), ...lines("NSEC3")].map((line) => field(line, SALT)))];
  const [before, signatures] = [salts(), lines("RRSIG A")];
  expect(lines("NSEC3PARAM")).toEqual([expect.stringMatching(/ 1 0 3 [0-9A-F]{10}$/i)]);
  await pass(2 * DAY - HOUR, DAY);
  expect(salts()).toEqual(before);
  await pass(2 * HOUR);
  await expect.poll(salts).not.toEqual(before);
  expect([salts().length, lines("RRSIG A"), faults()]).toEqual([1, signatures, []]);
});

test.each([
  ["on", true],
  ["off", false],
])("reproducible-signing: %s", async (value, isSame) => {
  const signing = await startSigning({ policy: { "reproducible-signing": value } });
  const before = signing.lines("RRSIG A");
  await signing.gateway.signing.resign(signing.zone);
  expect(signing.lines("RRSIG A").map((line) => before.includes(line))).toEqual([isSame, isSame]);
  expect(signing.faults()).toEqual([]);
});

test("a chain's TTL is that of a negative answer, and follows the SOA", async () => {
  const signing = await startSigning();
  const ttls = () => signing.lines("NSEC").map((line) => field(line, 1));
  expect(ttls()).toEqual(["300", "300", "300"]);
  signing.server.write({ zones: { "example.org": SMALL.replace("86400 300", "86400 60") } });
  await signing.gateway.reload();
  expect([ttls(), signing.faults()]).toEqual([["60", "60", "60"], []]);
});

test("an edit of the unsigned file keeps the signatures that it does not touch", async () => {
  const signing = await startSigning();
  const [serial, before] = [signing.zone.contents.serial, signing.lines("RRSIG A")];
  signing.server.write({ zones: { "example.org": SMALL.replace(".80", ".81") } });
  await signing.gateway.reload();
  expect(signing.lines("RRSIG A").map((line) => before.includes(line))).toEqual([true, false]);
  expect([signing.zone.contents.serial, signing.faults()]).toEqual([serial + 1, []]);
});

const FOREIGN_KEY = `DNSKEY 256 3 15 ${"A".repeat(43)}=`;

test.each([
  [{}, 2, false],
  [{ "dnskey-management": "incremental" }, 3, true],
])("with %j, the zone has %i DNSKEYs", async (policy, count, keepsForeign) => {
  const { lines, faults } = await startSigning({ text: `${SMALL}@ ${FOREIGN_KEY}\n`, policy });
  const keys = lines("DNSKEY");
  expect([keys.length, keys.join().includes(FOREIGN_KEY), faults()]).toEqual([count, keepsForeign, []]);
});

test("unsafe-operation leaves the keys, the chain and old signatures alone", async () => {
  const policy = { "unsafe-operation": "[no-update-dnskey, no-update-nsec, no-update-expired]" };
  const { lines, pass, add } = await startSigning({ text: `${SMALL}@ ${FOREIGN_KEY}\nwww NSEC x A\n`, policy });
  const before = lines("RRSIG A");
  await pass(20 * DAY, DAY);
  await add("new 60 TXT x");
  expect(lines("DNSKEY")).toEqual([expect.stringContaining(FOREIGN_KEY)]);
  expect(lines("NSEC")).toEqual(["www.example.org. 3600 IN NSEC x.example.org. A"]);
  expect([lines("RRSIG A"), lines("RRSIG TXT").length]).toEqual([before, 1]);
});

test("signing-threads share a large zone, while the old version answers", async () => {
  const threads = () => Number(/Threads:\s*(\d+)/.exec(readFileSync("/proc/self/status", "utf8"))[1]);
  const signing = await startSigning({ policy: { "signing-threads": 2, nsec3: "on" } });
  const { server, zone, gateway } = signing;
  const [serial, threadsAtRest] = [zone.contents.serial, process.platform === "linux" ? threads() : undefined];
  const adding = signing.add(`$TTL 60\n${hosts(5100)}`);
  let [answers, mostThreads] = [0, 0];
  // Over TCP, since that is served by the event loop.
  while (zone.contents.serial === serial) {
    expect((await server.ask("www.example.org A", { tcp: true, dnssec: true })).answer).toHaveLength(2);
    answers++;
    if (threadsAtRest) mostThreads = Math.max(mostThreads, threads());
  }
  await adding;
  expect(answers).toBeGreaterThan(3);
  if (threadsAtRest) expect(mostThreads - threadsAtRest).toBeGreaterThanOrEqual(2);
  expect([signing.lines("NSEC3").length, signing.faults()]).toEqual([5103, []]);
  expect(gateway.signing.earliestExpiry(zone)).toBe(signing.clock.now() + 14 * DAY);
});
