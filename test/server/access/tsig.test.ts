import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { InputError } from "../../../engine/problem.ts";
import { Flag, Type } from "../../../engine/protocol.ts";
import { appendTsig, readTsig, stripTsig } from "../../../engine/tsig/record.ts";
import { decodeMessage } from "../../../engine/wire/message.ts";
import { keyConfig, keyNamed, requestFor, SECRET, send, ZONE, zoneText } from "../../authority/secondary/peers.ts";
import { FakeClock } from "../../support/clock.ts";
import { startInProcess } from "../../support/gateway.ts";

const ALGORITHMS = ["md5", "sha1", "sha224", "sha256", "sha384", "sha512"].map((hash) => `hmac-${hash}`);
const { server, clock, log } = await startInProcess({
  zones: { [ZONE]: zoneText(1, `almost 300 TXT ${"a".repeat(220)} ${"b".repeat(220)}`) },
  config: `${ALGORITHMS.map((name) => keyConfig(name, name)).join("")}
acl:
  - id: all
    key: [${ALGORITHMS}]
    action: transfer
zone:
  - domain: ${ZONE}
    acl: all
`,
});
const key = keyNamed("hmac-sha256");
const query = requestFor(Type.SOA);
const ask = (request, options = {}) => send(server, request, { key, clock, udp: true, ...options });

const withMac = (change) => (wire) => {
  const { record, offset } = decodeMessage(wire).tsig;
  const tsig = readTsig(record.rdata);
  return appendTsig(stripTsig(wire, offset), record.owner, { ...tsig, mac: change(tsig.mac) });
};

test.each(ALGORITHMS)("%s signs queries and transfers", async (algorithm) => {
  const options = { key: keyNamed(algorithm, algorithm) };
  expect(await ask(query, options)).toMatchObject({ verdict: "NOERROR signed", records: { length: 1 } });
  const transfer = await ask(requestFor(Type.AXFR), { ...options, udp: false });
  expect(transfer).toMatchObject({ verdict: "NOERROR signed", records: { length: 5 } });
});

test("a key's name matches in any letter case", async () => {
  expect((await ask(query, { key: keyNamed("HMAC-Sha256") })).verdict).toBe("NOERROR signed");
});

test("an ACME client's search for the zone is answered and signed at every step", async () => {
  const verdictAt = async (name) => (await ask(requestFor(Type.SOA, name))).verdict;
  expect(await verdictAt(`_acme-challenge.ns.${ZONE}`)).toBe("NXDOMAIN signed");
  expect(await verdictAt(`ns.${ZONE}`)).toBe("NOERROR signed");
  expect(await verdictAt("org")).toBe("REFUSED signed");
});

test("a forwarder may change the id", async () => {
  expect((await ask(query, { tamper: (wire) => wire.with(0, 9) })).verdict).toBe("NOERROR signed");
});

test("an answer that leaves no room for the signature is truncated, and signed", async () => {
  const request = requestFor(Type.TXT, `almost.${ZONE}`);
  expect((await ask(request, { key: undefined })).records).toHaveLength(1);
  const { verdict, replies, wires } = await ask(request);
  expect([verdict, replies[0].flags & Flag.TC]).toEqual(["NOERROR signed", Flag.TC]);
  expect(wires[0].length).toBeLessThanOrEqual(512);
});

describe("refusals", () => {
  test.each([
    ["an unknown key", { key: keyNamed("stranger") }, "NOTAUTH BADKEY"],
    ["another algorithm", { key: keyNamed("hmac-sha256", "hmac-sha1") }, "NOTAUTH BADKEY"],
    ["another secret", { key: keyNamed("hmac-sha256", "hmac-sha256", "b3RoZXI=") }, "NOTAUTH BADSIG"],
    ["a changed message", { tamper: (wire) => wire.with(2, 1) }, "NOTAUTH BADSIG"],
    ["no MAC", { tamper: withMac((mac) => mac.subarray(0, 0)) }, "FORMERR"],
    ["under half a MAC", { tamper: withMac((mac) => mac.subarray(0, 15)) }, "FORMERR"],
    ["too long a MAC", { tamper: withMac((mac) => Uint8Array.of(...mac, 0)) }, "FORMERR"],
    ["half a wrong MAC", { tamper: withMac((mac) => mac.subarray(16)) }, "NOTAUTH BADSIG"],
    ["half the right MAC", { tamper: withMac((mac) => mac.subarray(0, 16)) }, "NOTAUTH BADTRUNC"],
  ])("%s", async (_, options, verdict) => {
    const reply = await ask(requestFor(Type.AXFR), { ...options, udp: false });
    expect([reply.verdict, reply.records]).toEqual([verdict, []]);
    expect(reply.tsig?.mac.length ?? 0).toBe(verdict.endsWith("BADTRUNC") ? 32 : 0);
  });

  test("BADTIME is signed, with the client's time, and tells ours", async () => {
    expect((await ask(query, { clock: new FakeClock(clock.now() - 300) })).verdict).toBe("NOERROR signed");
    const { verdict, tsig } = await ask(query, { clock: new FakeClock(clock.now() + 301) });
    expect([verdict, Buffer.from(tsig.other).readUIntBE(0, 6)]).toEqual(["NOTAUTH BADTIME signed", clock.now()]);
  });

  test("the log names the address, the key and the cause, and never the secret", async () => {
    await ask(requestFor(Type.AXFR), { key: keyNamed("stranger"), from: "127.0.0.9", udp: false });
    expect(log.at(-1)).toMatch(
      /\[example.org.\] AXFR, outgoing, remote 127.0.0.9@\d+, key stranger., refused with BADKEY/,
    );
    expect(log.join()).not.toContain(SECRET);
  });
});

test("mangled TSIG data is read or refused as bad input", async () => {
  const { rdata } = (await ask(query)).replies[0].tsig.record;
  const mangled = fc.tuple(fc.nat(rdata.length - 1), fc.nat(255), fc.nat(2 * rdata.length));
  const property = fc.property(mangled, ([at, byte, length]) => {
    try {
      readTsig(rdata.with(at, byte).subarray(0, length));
      expect(length).toBeGreaterThan(16);
    } catch (error) {
      expect(error).toBeInstanceOf(InputError);
    }
  });
  await fc.assert(property, { seed: 8945, numRuns: 2000 });
});
