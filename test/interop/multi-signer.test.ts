// We and Knot sign one zone, each with its own keys (RFC 8901 §2.1.2).
import dnsPacket from "dns-packet";
import { expect, test } from "vitest";
import { remoteConfig } from "../authority/secondary/peers.ts";
import { configWith, update, zoneText } from "../authority/update/updating.ts";
import { serialAt } from "../support/dns-client.ts";
import { startSheetbend } from "../support/sheetbend.ts";
import { startKnot } from "./peers/knot.ts";
import { dig } from "./peers/tools.ts";
import { startUnbound } from "./peers/unbound.ts";

const ZONE = "example.org";
const zones = { [ZONE]: zoneText(1, "www A 192.0.2.1") };
const SIGNED = {
  "dnssec-signing": "on",
  "dnssec-policy": "p",
  "zonefile-load": "difference-no-serial",
  "journal-content": "all",
};
const POLICY =
  "policy:\n  - id: p\n    dnskey-management: incremental\n    delete-delay: 1d\n    cds-cdnskey-publish: always\n";
const dataOf = async (server, type) => (await dig(server, ZONE, type, "+short", "+nosplit")).trim().split("\n").sort();

test("Unbound validates the answers of either signer under either one's DS", async () => {
  const knot = await startKnot({ zones, config: configWith(SIGNED, POLICY) });
  await knot.waitForZone(ZONE);
  const [knotsKeys, [knotsDs]] = [await dataOf(knot, "DNSKEY"), await dataOf(knot, "CDS")];
  const sync = `${remoteConfig("knot", knot)}dnskey-sync:\n  - id: s\n    remote: knot\n`;
  const ours = await startSheetbend({
    zones,
    config: configWith(
      { ...SIGNED, "serial-modulo": "1/2" },
      `${sync}${POLICY}    dnskey-sync: s\n    keytag-modulo: 1/2\n`,
    ),
  });
  const [ourDs] = await dataOf(ours, "CDS");
  await ours.waitForLog("remote knot, 4 added and 0 removed");
  // Knot 3.2 has no dnskey-sync, so this does its part.
  expect(await update(ours, ...knotsKeys.map((key) => `add @ 300 DNSKEY ${key}`), `add @ 0 CDS ${knotsDs}`)).toBe(
    "NOERROR",
  );
  for (const type of ["DNSKEY", "CDS"]) expect(await dataOf(ours, type)).toEqual(await dataOf(knot, type));
  expect([
    (await dataOf(ours, "DNSKEY")).length,
    (await serialAt(ours, ZONE)) % 2,
    Number.parseInt(ourDs, 10) % 2,
  ]).toEqual([4, 1, 1]);

  // A resolver may have the key set from one signer, and get an answer from the other.
  for (const [keysFrom, ds, answersFrom] of [
    [ours, ourDs, knot],
    [knot, knotsDs, ours],
  ]) {
    const stubs = { [ZONE]: keysFrom, [`www.${ZONE}`]: answersFrom };
    const resolver = await startUnbound({ stubs, trustAnchors: [`${ZONE}. DS ${ds}`] });
    for (const name of ["ns", "www"]) {
      const reply = await resolver.ask(`${name}.${ZONE} A`, { flags: dnsPacket.RECURSION_DESIRED, dnssec: true });
      expect(reply).toMatchObject({ rcode: "NOERROR", flags: expect.arrayContaining(["AD"]) });
      const direct = await (name === "www" ? answersFrom : keysFrom).ask(`${name}.${ZONE} A`, { dnssec: true });
      expect(reply.packet.answers[1].data.signature).toEqual(direct.packet.answers[1].data.signature);
    }
  }
});
