import "../../support/portable-udp.ts";
import { describe, expect, test } from "vitest";
import { Flag, Rcode, Type } from "../../../engine/protocol.ts";
import { readTsig } from "../../../engine/tsig/record.ts";
import { frame } from "../../../engine/wire/stream.ts";
import { TsigChain } from "../../../gateway/client/remote/tsig-chain.ts";
import { command } from "../../admin/control/controlling.ts";
import { FakeClock } from "../../support/clock.ts";
import { apiGet } from "../../support/operator.ts";
import {
  answer,
  ixfrFrom,
  keyConfig,
  keyNamed,
  recordsIn,
  refusal,
  requestFor,
  scriptedPeer,
  send,
  soa,
  startSecondary,
  ZONE,
  zoneText,
} from "./peers.ts";

const [OLD, NEW] = ["www 300 A 192.0.2.10", "www 300 A 192.0.2.20"];
const addressAt = async ({ server }) => (await server.ask(`www.${ZONE} A`)).packet.answers.map(({ data }) => data);
const lines = (...parts) => parts.join("\n");
const opening = (request) => answer(request, zoneText(2, NEW));
const closing = (request) => answer(request, soa(2));

describe("a broken transfer leaves the old version serving", async () => {
  const primary = await scriptedPeer({ more: OLD });
  const secondary = await startSecondary(primary, { zone: "zone-max-size: 2000" });
  const hangUpAfter = (bytes, socket) => socket.end(bytes) && [];
  const withRecord = (change) => (request) => [
    opening(request),
    answer(request, [{ ...recordsIn(NEW)[0], ...change }]),
    closing(request),
  ];

  test.each([
    ["cut off between messages", (r, { socket }) => hangUpAfter(frame(opening(r)), socket), "before the last message"],
    ["cut off in a message", (r, { socket }) => hangUpAfter(frame(opening(r)).subarray(0, 60), socket), "middle of"],
    ["a message that is too short", (r) => [opening(r), closing(r).subarray(0, -20)], "cut short"],
    ["an error half way", (r) => [opening(r), refusal(r, Rcode.SERVFAIL)], "SERVFAIL"],
    ["another id", (r) => [opening(r), closing({ ...r, id: r.id ^ 1 })], "wrong id"],
    ["TC", (r) => [answer(r, zoneText(2), { flags: Flag.QR | Flag.TC })], "truncated"],
    ["an empty message", (r) => [opening(r), answer(r, [])], "no records"],
    ["no opening SOA", (r) => [answer(r, NEW), closing(r)], "not the SOA"],
    ["another closing SOA", (r) => [opening(r), answer(r, soa(3))], "serial 3"],
    ["records after the end", (r) => [opening(r), answer(r, lines(soa(2), NEW))], "follow the last SOA"],
    ["an older serial", (r) => [answer(r, zoneText(0, NEW) + soa(0))], "not later"],
    ["bad RDATA", withRecord({ rdata: Uint8Array.of(1, 2, 3) }), "bad A record"],
    ["a type that is no data", withRecord({ type: 255 }), "not a type of data"],
    ["another class", withRecord({ class: 3 }), "class"],
    ["a CNAME beside other data", (r) => [opening(r), answer(r, "www 300 CNAME ns"), closing(r)], "CNAME"],
    ["no end", (r) => [opening(r), ...Array(200).fill(answer(r, NEW))], "zone-max-size"],
    [
      "too large once names are expanded",
      (r) => [opening(r), answer(r, "$GENERATE 1-80 h$ 300 A 192.0.2.1"), closing(r)],
      "zone-max-size",
    ],
  ])("%s", async (_, replies, cause) => {
    Object.assign(primary, { serial: 2, script: { AXFR: replies, IXFR: replies } });
    await expect(secondary.refresh()).rejects.toThrow(cause);
    expect([await secondary.serial(), await addressAt(secondary)]).toEqual([1, ["192.0.2.10"]]);
  });
});

describe("a zone that is assembled while it comes in", async () => {
  const padding = `"${"x".repeat(250)}" `.repeat(200);
  const body = (request) => Array.from({ length: 24 }, (_, i) => answer(request, `h${100 + i} 300 TXT ${padding}`));
  const first = (r) => [answer(r, zoneText(1)), ...body(r), answer(r, lines(OLD, soa(1)))];
  const primary = await scriptedPeer({ AXFR: first });
  const secondary = await startSecondary(primary);

  test("is there after a restart without its primary", async () => {
    primary.down = true;
    await secondary.restart(0);
    expect([await secondary.serial(), await addressAt(secondary)]).toEqual([1, ["192.0.2.10"]]);
    primary.down = false;
  });

  test.each([
    ["an error near its end", (r) => [opening(r), ...body(r), refusal(r, Rcode.SERVFAIL)], "SERVFAIL"],
    ["another zone's SOA", (r) => [answer(r, `a${soa(2).slice(1)}`), ...body(r), closing(r)], "not the zone's"],
  ])("is refused for %s, and the old version serves", async (_, replies, cause) => {
    Object.assign(primary, { serial: 2, script: { AXFR: replies, IXFR: (r) => [refusal(r)] } });
    await expect(secondary.refresh()).rejects.toThrow(cause);
    expect([await secondary.serial(), await addressAt(secondary)]).toEqual([1, ["192.0.2.10"]]);
  });
});

describe("IXFR", async () => {
  const primary = await scriptedPeer({ more: OLD });
  const secondary = await startSecondary(primary);
  /** Offers the next serial, with `ixfr(request, ours, next)` as the reply to IXFR. Gives the requests made. */
  async function offer(ixfr) {
    const ours = primary.serial++;
    Object.assign(primary, { seen: [], script: { IXFR: (request) => [ixfr(request, soa(ours), soa(ours + 1))] } });
    await secondary.refresh();
    expect(await secondary.serial()).toBe(primary.serial);
    return primary.seen;
  }

  test.each([
    ["is refused", (request) => refusal(request)],
    ["is not implemented", (request) => refusal(request, Rcode.NOTIMP)],
    ["removes what we lack", (request, ours, next) => answer(request, lines(next, ours, NEW, next, next))],
    ["starts at another serial", (request, _, next) => answer(request, lines(next, soa(99), next, NEW, next))],
  ])("that %s is followed by AXFR", async (_, ixfr) => {
    expect([await offer(ixfr), await addressAt(secondary)]).toEqual([["SOA", "IXFR", "AXFR"], ["192.0.2.10"]]);
  });

  test("applies several changes in order", async () => {
    const passing = "www 300 A 192.0.2.15";
    const ixfr = (request, ours, next) =>
      answer(request, lines(next, ours, OLD, soa(77), passing, soa(77), passing, next, NEW, next));
    expect([await offer(ixfr), await addressAt(secondary)]).toEqual([["SOA", "IXFR"], ["192.0.2.20"]]);
  });
});

test("transfers are counted, with refusals as failures", async () => {
  const primary = await scriptedPeer({ IXFR: (request) => [refusal(request)] });
  const before = "acl:\n  - id: one\n    address: 127.0.0.2\n    action: transfer";
  const { gateway, server, refresh } = await startSecondary(primary, { before, zone: "acl: one", api: true });
  primary.serial++;
  await refresh();
  await send(server, requestFor(Type.AXFR));
  await send(server, requestFor(Type.AXFR), { key: keyNamed("stranger") });
  await send(server, ixfrFrom(1), { from: "127.0.0.2" });
  await expect
    .poll(() =>
      apiGet(gateway, "/metrics").then((text) =>
        Array.from(text.matchAll(/transfers_total\{\w+="(.*)",\w+="(.*)",\w+="(.*)"\} (\d+)/g), ([, ...row]) =>
          row.join(" "),
        ),
      ),
    )
    .toEqual([
      ...["AXFR ok 2", "AXFR failed 0", "IXFR ok 0", "IXFR failed 1"].map((row) => `incoming ${row}`),
      ...["AXFR ok 0", "AXFR failed 2", "IXFR ok 1", "IXFR failed 0"].map((row) => `outgoing ${row}`),
    ]);
});

test("a secondary that signs follows the primary's serials, also after a restart", async () => {
  const primary = await scriptedPeer({ more: OLD });
  const secondary = await startSecondary(primary, { zone: "dnssec-signing: on" });
  await secondary.restart(1);
  Object.assign(primary, { serial: 2, seen: [] });
  primary.script.IXFR = (request) => [answer(request, lines(soa(2), soa(1), OLD, soa(2), NEW, soa(2)))];
  await secondary.refresh();
  await secondary.refresh();
  expect(primary.seen).toEqual(["SOA", "IXFR", "SOA"]);
  const reply = await secondary.server.ask(`www.${ZONE} A`, { dnssec: true });
  expect(reply.answer).toEqual([`www.${ZONE}. 300 A 192.0.2.20`, expect.stringContaining("RRSIG")]);
});

test("a serial may wrap, and one that falls back is taken only by a retransfer", async () => {
  const primary = await scriptedPeer({ serial: 2 ** 32 - 1 });
  const secondary = await startSecondary(primary);
  primary.serial = 5;
  await secondary.refresh();
  primary.serial = 4;
  await expect(secondary.refresh()).rejects.toThrow("serial 4, which is not later than our 5");
  await command(secondary.gateway, "zone-retransfer example.org");
  expect(await secondary.serial()).toBe(4);
});

describe("a chain of signatures", async () => {
  const clock = new FakeClock();
  let pattern = "SS";
  /** A message for each letter: Signed, Unsigned, or Changed on the way, which the next signature shows. */
  const AXFR = (request, { wire }) => {
    const chain = new TsigChain(keyNamed("shared"), clock);
    chain.verify(wire, request.tsig.offset, readTsig(request.tsig.record.rdata));
    return [...pattern].map((letter, index) => {
      const text = index === 0 ? zoneText(primary.serial) : index < pattern.length - 1 ? OLD : soa(primary.serial);
      if (letter === "S") return chain.sign(answer(request, text));
      chain.passUnsigned(answer(request, text));
      return answer(request, letter === "C" ? NEW : text);
    });
  };
  const primary = await scriptedPeer({ AXFR });
  const secondary = await startSecondary(primary, { clock, before: keyConfig("shared"), remote: "key: shared" });

  test.each([
    ["may leave 99 messages in a row unsigned", `SUS${"U".repeat(99)}S`, undefined],
    ["may not leave 100", `S${"U".repeat(100)}S`, "must be signed"],
    ["starts with the first message", "USS", "must be signed"],
    ["reaches the last message", "SSU", "last message is not signed"],
    ["covers the unsigned messages", "SCS", "BADSIG"],
  ])("%s", async (_, letters, cause) => {
    pattern = letters;
    const before = await secondary.serial();
    primary.serial++;
    const failure = await command(secondary.gateway, "zone-retransfer example.org").then(
      () => undefined,
      (error) => error.message,
    );
    expect([failure, await secondary.serial()]).toEqual(
      cause ? [expect.stringContaining(cause), before] : [undefined, primary.serial],
    );
  });
});
