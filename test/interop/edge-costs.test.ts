// What the edge reads and writes. The benchmark's rows edge-cold and signed-update count the same at full scale.
import { beforeEach, expect, test } from "vitest";
import { ZoneBuilder } from "../../engine/image/builder.ts";
import { Draft } from "../../engine/image/draft.ts";
import { childName, parseName } from "../../engine/name.ts";
import { Type } from "../../engine/protocol.ts";
import { parseRecords } from "../../engine/zonefile/reader.ts";
import { Publisher } from "../../gateway/authority/publish/publisher.ts";
import { hashPage } from "../../gateway/zone/page-hash.ts";
import { desired, startInstrumented, wanted, zoneText } from "../authority/publish/instrumented.ts";

const edge = await startInstrumented();
beforeEach(() => edge.control("reset"));

const origin = parseName("big.test.");
const SIGNATURE = `13 3 300 20400101000000 20200101000000 1 big.test. ${"A".repeat(86)}==`;

function bigZone(count: number, recordsOf: (i: number) => [label: string, type: number, rdata: Uint8Array][]) {
  const builder = new ZoneBuilder(origin);
  for (const record of parseRecords(zoneText(1), origin)) builder.add(record);
  for (let i = 0; i < count; i++) {
    for (const [label, type, rdata] of recordsOf(i))
      builder.add({ owner: childName(label, origin), type, ttl: 300, rdata });
  }
  return builder.finish(hashPage);
}

test("1,000 small zones take under 100 KV writes, and a cold query beside them 5 reads and 256 KB", async () => {
  const records = '@ MX 10 mail\nmail A 192.0.2.25\nwww A 192.0.2.80\nwww AAAA 2001:db8::80\n@ TXT "v=spf1 mx -all"';
  const small = Array.from({ length: 1000 }, (_, i) => wanted(`zone${i}.test.`, 1, records));
  await edge.publish(small);
  const { kvWrites } = await edge.control("counts");
  expect(kvWrites).toBeLessThan(100);
  expect(await edge.answer("www.zone987.test A")).toBe("192.0.2.80");

  const zone = bigZone(50_000, (i) => [[`host${i}`, Type.A, Uint8Array.of(10, i >> 16, i >> 8, i)]]);
  await edge.publish([...small, { name: "big.test.", zone }]);
  await edge.control("counts");
  for (let i = 0; i < 50_000; i += 9999) {
    expect(await edge.answer(`host${i}.big.test A`)).toBe(Uint8Array.of(10, i >> 16, i >> 8, i).join("."));
    const { kvReads, d1Calls, bytesRead } = await edge.control("counts");
    expect(kvReads + d1Calls).toBeLessThanOrEqual(5);
    expect(bytesRead).toBeLessThanOrEqual(256_000);
  }
});

test("one update to a signed zone takes at most 10 KV writes", async () => {
  const rdata = (text: string) => parseRecords(`x 300 ${text}`, origin)[0].rdata;
  const [address, signature, nsec3, nsec3Signature] = [
    "A 192.0.2.1",
    `RRSIG A ${SIGNATURE}`,
    `NSEC3 1 0 0 - ${"0".repeat(32)} A RRSIG`,
    `RRSIG NSEC3 ${SIGNATURE}`,
  ].map(rdata);
  const hashed = (i: number) => (Math.imul(i, 0x9e3779b1) >>> 0).toString(32).padStart(7, "0").padEnd(32, "0");
  const signedName = (i: number) => [
    [`host${i}`, Type.A, address],
    [`host${i}`, Type.RRSIG, signature],
    [hashed(i), Type.NSEC3, nsec3],
    [hashed(i), Type.RRSIG, nsec3Signature],
  ];
  let zone = bigZone(10_000, signedName);
  const publisher = new Publisher();
  const publish = () => publisher.publish(edge.client, desired([{ name: "big.test.", zone }]), { now: 0 });
  await publish();
  for (let i = 10_000; i < 10_005; i++) {
    await edge.control("counts");
    const draft = new Draft(zone);
    for (const [label, type, rdata] of signedName(i))
      draft.add({ owner: childName(label, origin), type, ttl: 300, rdata });
    zone = draft.finish(hashPage);
    await publish();
    const { kvWrites, d1Calls } = await edge.control("counts");
    expect(kvWrites).toBeLessThanOrEqual(10);
    // A page may need a request of its own, to fit the free plan's CPU time.
    expect(d1Calls).toBeLessThanOrEqual(6 + 2 * kvWrites);
    expect(await edge.answer(`host${i}.big.test A`)).toBe("192.0.2.1");
  }
});
