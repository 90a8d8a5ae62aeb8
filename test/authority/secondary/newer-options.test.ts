import "../../support/portable-udp.ts";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { control } from "../../admin/control/controlling.ts";
import { serialAt } from "../../support/dns-client.ts";
import { startInProcess } from "../../support/gateway.ts";
import { configWith, OPEN_ACL, update } from "../update/updating.ts";
import {
  answer,
  ixfrFrom,
  notifyFor,
  remoteConfig,
  scriptedPeer,
  send,
  soa,
  startSecondary,
  ZONE,
  zoneText,
} from "./peers.ts";

const txt = (name) => `${name} 300 TXT x`;
const rcodeOf = async ({ server }, name) => (await server.ask(`${name}.${ZONE} TXT`)).rcode;
const open = (zone) => ({ before: OPEN_ACL, zone: `acl: local\n    ${zone}` });
/** Each list is one message. */
const replyWith =
  (...messages) =>
  (request) =>
    messages.map((lines) => answer(request, `${lines.join("\n")}\n`));
const serialsIn = ({ records }) =>
  records.flatMap((record) => /SOA\s+\S+ \S+ (\d+)/.exec(record)?.[1] ?? []).map(Number);

test.each([
  ["on", ["AXFR", "SOA", "IXFR"]],
  ["off", ["AXFR", "SOA", "IXFR", "AXFR"]],
])("with ixfr-benevolent %s, the removal of what is absent takes %j", async (value, seen) => {
  const primary = await scriptedPeer({ IXFR: replyWith([soa(2), soa(1), txt("absent"), soa(2), txt("new"), soa(2)]) });
  const secondary = await startSecondary(primary, { zone: `ixfr-benevolent: ${value}` });
  Object.assign(primary, { serial: 2, more: txt("new") });
  await secondary.refresh();
  expect([primary.seen, await rcodeOf(secondary, "new")]).toEqual([seen, "NOERROR"]);
});

test.each([
  ["on", [4, 2, 3, 3, 4, 4]],
  ["off", [4, 4]],
])("with ixfr-by-one %s, an IXFR from the middle of three changes has the serials %j", async (value, serials) => {
  const IXFR = replyWith(
    [soa(4), soa(1), soa(2), txt("a")],
    [txt("b"), soa(2), txt("a"), soa(3), soa(3)],
    [soa(4), txt("c"), soa(4)],
  );
  const primary = await scriptedPeer({ IXFR });
  const secondary = await startSecondary(primary, open(`ixfr-by-one: ${value}`));
  primary.serial = 4;
  await secondary.refresh();
  expect(await Promise.all(["a", "b", "c"].map((name) => rcodeOf(secondary, name)))).toEqual([
    "NXDOMAIN",
    "NOERROR",
    "NOERROR",
  ]);
  expect(serialsIn(await send(secondary.server, ixfrFrom(2)))).toEqual(serials);
});

test("a whole zone in reply to an IXFR is passed on as a difference, which is why ixfr-from-axfr has no effect", async () => {
  const primary = await scriptedPeer();
  const secondary = await startSecondary(primary, open(""));
  Object.assign(primary, { serial: 2, more: txt("new") });
  await secondary.refresh();
  expect(serialsIn(await send(secondary.server, ixfrFrom(1)))).toEqual([2, 1, 2, 2]);
});

describe("master-pin-tolerance", () => {
  async function startPinned() {
    const [first, second] = [await scriptedPeer(), await scriptedPeer()];
    const config = `${remoteConfig("first", first)}${remoteConfig("second", second)}
zone:\n  - domain: ${ZONE}\n    master: [first, second]\n    master-pin-tolerance: 60\n`;
    const secondary = await startSecondary(first, { config });
    second.serial = 2;
    await secondary.refresh();
    expect([await secondary.serial(), second.seen]).toEqual([1, ["SOA"]]);
    return { first, second, secondary };
  }

  test("switches by AXFR once the lag has lasted, across a restart, and then stays with the new one", async () => {
    const { first, second, secondary } = await startPinned();
    await secondary.restart(30);
    await secondary.pass(29);
    expect(await secondary.serial()).toBe(1);
    await secondary.pass(1);
    expect([await secondary.serial(), second.seen]).toEqual([2, ["SOA", "SOA", "AXFR"]]);
    first.serial = 3;
    await secondary.refresh();
    expect(await secondary.serial()).toBe(2);
  });

  test("stays with a primary that catches up in time", async () => {
    const { first, second, secondary } = await startPinned();
    first.serial = 2;
    await secondary.pass(60);
    expect([await secondary.serial(), second.seen, (await secondary.timers()).refresh]).toEqual([2, ["SOA"], 1000]);
  });
});

test("update-delay holds back the refresh for NOTIFYs, which a restart does not lose", async () => {
  const primary = await scriptedPeer();
  const secondary = await startSecondary(primary, { zone: "update-delay: 10" });
  primary.serial = 2;
  for (const _ of [1, 2]) await send(secondary.server, notifyFor());
  await secondary.pass(9);
  expect(primary.seen).toEqual(["AXFR"]);
  await secondary.pass(1);
  expect(primary.seen).toEqual(["AXFR", "SOA", "IXFR"]);
  primary.serial = 3;
  await send(secondary.server, notifyFor());
  await secondary.restart(0);
  await expect.poll(secondary.serial).toBe(3);
});

test("update-delay gathers updates into one version", async () => {
  const { server, clock } = await startInProcess({
    zones: { [ZONE]: zoneText(1) },
    config: configWith({ "update-delay": 5 }),
  });
  const updates = [];
  for (const name of ["a", "b"]) {
    updates.push(update(server, `add ${txt(name)}`));
    for (const _ of [1, 2, 3]) expect((await server.ask(`${name}.${ZONE} TXT`, { tcp: true })).rcode).toBe("NXDOMAIN");
  }
  await clock.advance(5);
  expect([await Promise.all(updates), await serialAt(server, ZONE)]).toEqual([["NOERROR", "NOERROR"], 2]);
});

test("zone-refresh works on a frozen zone, where a NOTIFY waits", async () => {
  const primary = await scriptedPeer();
  const secondary = await startSecondary(primary);
  await control(secondary.gateway, "zone-freeze");
  primary.serial = 2;
  await send(secondary.server, notifyFor());
  expect(await serialAt(secondary.server, ZONE)).toBe(1);
  await control(secondary.gateway, "zone-refresh");
  expect(await serialAt(secondary.server, ZONE)).toBe(2);
});

test('with ddns-master "", a secondary that signs applies an update, and keeps it through an IXFR', async () => {
  const primary = await scriptedPeer({ IXFR: replyWith([soa(2), soa(1), soa(2), txt("theirs"), soa(2)]) });
  const secondary = await startSecondary(primary, open('dnssec-signing: on\n    ddns-master: ""'));
  expect(await update(secondary.server, `add ${txt("ours")}`)).toBe("NOERROR");
  await secondary.restart(0);
  primary.serial = 2;
  await secondary.refresh();
  expect([await rcodeOf(secondary, "ours"), await rcodeOf(secondary, "theirs")]).toEqual(["NOERROR", "NOERROR"]);
  expect(primary.seen).toEqual(["AXFR", "SOA", "IXFR"]);
});

describe("NOTIFY", () => {
  async function startPrimary(options = {}, sections = "") {
    const peer = await scriptedPeer();
    const config = configWith({ notify: "peer", ...options }, sections + remoteConfig("peer", peer));
    const started = await startInProcess({ zones: { [ZONE]: zoneText(1) }, config });
    const told = () =>
      started.log.flatMap((line) => /NOTIFY, outgoing.* serial (\d+)/.exec(line)?.[1] ?? []).map(Number);
    return { ...started, told };
  }

  test("notify-delay makes one of several changes", async () => {
    const { server, clock, told } = await startPrimary({ "notify-delay": 5 });
    for (const name of ["a", "b"]) await update(server, `add ${txt(name)}`);
    await clock.advance(5);
    await expect.poll(told).toEqual([3]);
  });

  test.each([
    ["shutdown", [1, 2]],
    ["immediate", [1, 2]],
    ["never", [1, 1, 2]],
  ])("with timer-db-sync %s, a restart and an update announce %j", async (sync, serials) => {
    const { gateway, server, clock, start, told } = await startPrimary({}, `database:\n    timer-db-sync: ${sync}\n`);
    await expect.poll(told).toEqual([1]);
    await clock.advance(60);
    await expect.poll(() => existsSync(join(server.directory, "timers"))).toBe(sync === "immediate");
    await gateway.stop();
    await start();
    await expect.poll(told).toEqual(serials.slice(0, -1));
    await update(server, `add ${txt("a")}`);
    await expect.poll(told).toEqual(serials);
  });
});

test("serial-modulo holds at a load and an update, even one that names a serial", async () => {
  const options = {
    "dnssec-signing": "on",
    "zonefile-load": "difference-no-serial",
    "journal-content": "all",
    "serial-modulo": "3/10",
  };
  const { server } = await startInProcess({ zones: { [ZONE]: zoneText(1) }, config: configWith(options) });
  const serials = [await serialAt(server, ZONE)];
  for (const record of [txt("a"), soa(100)]) {
    await update(server, `add ${record}`);
    serials.push(await serialAt(server, ZONE));
  }
  expect(serials).toEqual([3, 13, 103]);
});

test("serial-modulo shifts the time that a serial is made from", async () => {
  const config = configWith({ "serial-policy": "unixtime", "serial-modulo": "-500" });
  const { server, clock } = await startInProcess({ zones: { [ZONE]: zoneText(1) }, config });
  await update(server, `add ${txt("a")}`);
  expect(await serialAt(server, ZONE)).toBe(clock.now() - 500);
});

test("zonefile-skip leaves types out of what is read and what is written", async () => {
  const config = configWith({ "dnssec-signing": "on", "zonefile-skip": "[dnssec, txt]" });
  const zones = { [ZONE]: zoneText(1, `${txt("a")}\nsub 300 NS ns\nsub 300 DS 1 13 2 ${"00".repeat(32)}`) };
  const started = await startInProcess({ zones, config });
  expect(await rcodeOf(started, "a")).toBe("NXDOMAIN");
  await control(started.gateway, "zone-flush");
  const written = readFileSync(join(started.server.directory, `${ZONE}.zone`), "utf8");
  expect(written.match(/\b(SOA|DS|RRSIG|NSEC|C?DNSKEY|CDS)\b/g)).toEqual(["SOA", "DS"]);
  expect(written).toContain(" 2 1000 ");
});
