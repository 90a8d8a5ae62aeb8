import { alterJournal } from "../../support/outside.ts";
import "../../support/portable-udp.ts";
import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { frame } from "../../../engine/wire/stream.ts";
import { command, control, exchange } from "../../admin/control/controlling.ts";
import { servedSerial } from "../../support/operator.ts";
import {
  notifyFor,
  recordsIn,
  refusal,
  remoteConfig,
  scriptedPeer,
  secondaryConfig,
  send,
  soa,
  startSecondary,
  ZONE,
} from "./peers.ts";

const notify = ({ server }, serial, from = undefined) =>
  send(server, notifyFor(ZONE, { answers: serial ? recordsIn(soa(serial)) : [] }), { udp: true, from });
const rcodeAt = async ({ server }) => (await server.ask(`ns.${ZONE} A`)).rcode;
const refuse = (request) => [refusal(request)];

/** Keeps back the peer's next reply of this kind. Resolves, once it has been asked for, with the way to send it. */
function holdBack(peer, kind) {
  return new Promise<() => void>((resolve) => {
    peer.script[kind] = (request, { socket, usual }) => {
      const replies = usual(request);
      delete peer.script[kind];
      resolve(() => replies.map((reply) => socket.write(frame(reply))));
      return [];
    };
  });
}

describe("with two primaries", () => {
  async function startWithTwo() {
    const [first, second] = [await scriptedPeer(), await scriptedPeer()];
    const config = `server:\n    automatic-acl: on\n${remoteConfig("first", first)}${remoteConfig("second", second)}
acl:\n  - id: other\n    address: 127.0.0.9\n    action: notify
zone:\n  - domain: ${ZONE}\n    master: [first, second]\n    acl: other\n`;
    return { first, second, secondary: await startSecondary(first, { config }) };
  }

  test.each([
    ["5 and 4", [5, 4]],
    ["4 and 5", [4, 5]],
    ["left out", [undefined, undefined]],
    ["5 and 4, from an address that is no master's", [5, 4], "127.0.0.9"],
  ])("NOTIFYs during a transfer end at the later version, with serials %s", async (_, serials, from = undefined) => {
    const { first, second, secondary } = await startWithTwo();
    const held = holdBack(first, "IXFR");
    first.serial = 2;
    await notify(secondary, 2);
    const release = await held;
    [first.serial, second.serial] = [4, 5];
    for (const serial of serials) await notify(secondary, serial, from);
    release();
    await expect.poll(async () => [await secondary.serial(), (await secondary.timers()).refresh]).toEqual([5, 1000]);
  });

  test("a version that the first failed to send is tried for again, though the second sent an earlier one", async () => {
    const { first, second, secondary } = await startWithTwo();
    Object.assign(first, { serial: 5, script: { AXFR: refuse, IXFR: refuse } });
    second.serial = 4;
    await secondary.pass(1000);
    expect([await secondary.serial(), (await secondary.timers()).refresh]).toEqual([4, 100]);
    first.script = {};
    await secondary.pass(100);
    expect(await secondary.serial()).toBe(5);
  });

  test("a notifier that the other has overtaken is no failure", async () => {
    const { first, second, secondary } = await startWithTwo();
    [first.serial, second.serial] = [5, 4];
    await notify(secondary);
    await expect.poll(async () => [await secondary.serial(), (await secondary.timers()).refresh]).toEqual([5, 1000]);
  });
});

describe("a NOTIFY whose refresh gets no reply", () => {
  async function startSilent(zone = "") {
    const primary = await scriptedPeer();
    const secondary = await startSecondary(primary, { zone, before: "    tcp-remote-io-timeout: 200" });
    Object.assign(primary, { serial: 2, script: { SOA: () => [] } });
    await notify(secondary, 2);
    await secondary.pass(0);
    return { primary, secondary };
  }

  test("is followed by a few early tries, and then by the retry timer", async () => {
    const { primary, secondary } = await startSilent();
    primary.down = true;
    const waits = [];
    while (waits.length < 6) await secondary.pass(waits[waits.push((await secondary.timers()).refresh) - 1]);
    expect(waits).toEqual([2, 4, 8, 16, 100, 100]);
  });

  test("brings its version with the first try that succeeds, no sooner than retry-min-interval", async () => {
    const { primary, secondary } = await startSilent("retry-min-interval: 3");
    primary.script = {};
    expect((await secondary.timers()).refresh).toBe(3);
    await secondary.pass(3);
    expect([await secondary.serial(), (await secondary.timers()).refresh]).toEqual([2, 1000]);
  });
});

test("a NOTIFY that has not been acted on outlasts a restart", async () => {
  const primary = await scriptedPeer();
  const secondary = await startSecondary(primary);
  await command(secondary.gateway, "zone-freeze example.org");
  primary.serial = 2;
  await notify(secondary, 2);
  await secondary.restart(1);
  await secondary.pass(0);
  expect(await secondary.serial()).toBe(2);
});

describe("a frozen zone", () => {
  test("keeps no other zone from its transfer, when it is frozen in the middle of its own", async () => {
    const primary = await scriptedPeer();
    const config = `${secondaryConfig(primary, { before: "    transfers: 1" })}  - domain: b.test\n    master: primary\n`;
    const secondary = await startSecondary(primary, { config });
    const { gateway, server } = secondary;
    await server.waitForZone("b.test", 1);
    const held = holdBack(primary, "IXFR");
    primary.serial = 2;
    const refreshed = secondary.refresh();
    const release = await held;
    await command(secondary.gateway, "zone-freeze example.org");
    release();
    await exchange(gateway, { command: "zone-refresh", zone: "b.test" });
    await expect.poll(async () => [await secondary.serial(), await servedSerial(gateway, "b.test.")]).toEqual([1, 2]);
    await command(secondary.gateway, "zone-thaw example.org");
    await refreshed;
    expect(await secondary.serial()).toBe(2);
  });

  test("is refreshed again after a fault at its thaw", async () => {
    const primary = await scriptedPeer();
    const secondary = await startSecondary(primary);
    await command(secondary.gateway, "zone-freeze example.org");
    await control(secondary.gateway, `zone-purge +expire ${ZONE}`);
    alterJournal(secondary.gateway, "ALTER TABLE heads RENAME TO away");
    const refreshed = secondary.refresh();
    await command(secondary.gateway, "zone-thaw example.org");
    await expect(refreshed).rejects.toThrow("no such table: heads");
    alterJournal(secondary.gateway, "ALTER TABLE away RENAME TO heads");
    await notify(secondary, 1);
    await expect.poll(secondary.serial).toBe(1);
  });
});

test("a zone that is removed gives up its transfer slot", async () => {
  const [stalled, other] = [await scriptedPeer(), await scriptedPeer()];
  const before = "    transfers: 1\n    tcp-remote-io-timeout: 0";
  const secondary = await startSecondary(stalled, { before });
  const held = holdBack(stalled, "SOA");
  const refreshed = secondary.refresh().catch(({ message }) => message);
  await held;
  secondary.server.write({ config: secondaryConfig(other, { before }).replace(ZONE, "b.test") });
  await secondary.gateway.reload();
  await expect.poll(() => servedSerial(secondary.gateway, "b.test.")).toBe(1);
  expect(await refreshed).toBe("the zone is no longer refreshed; check that a primary answers and allows transfers");
});

test("a new master takes over from one that never replies", async () => {
  const [stalled, other] = [await scriptedPeer(), await scriptedPeer({ serial: 2 })];
  const before = "    tcp-remote-io-timeout: 0";
  const secondary = await startSecondary(stalled, { before });
  const held = holdBack(stalled, "SOA");
  await notify(secondary, 2);
  await held;
  secondary.server.write({ config: secondaryConfig(other, { before }) });
  await secondary.gateway.reload();
  await expect.poll(secondary.serial).toBe(2);
});

test("a copy expires on time while a transfer is being committed, and the transfer then stays", async () => {
  const primary = await scriptedPeer();
  const secondary = await startSecondary(primary);
  secondary.server.write({
    config: secondaryConfig(primary, {
      before: "external:\n  - id: pause\n    timeout: 0",
      zone: "external-validation: pause",
    }),
  });
  await secondary.gateway.reload();
  primary.serial = 2;
  const refreshed = secondary.refresh();
  await expect.poll(() => secondary.log.join()).toContain("serial 2 is waiting");
  primary.down = true;
  await secondary.clock.advance(5000);
  const meanwhile = await rcodeAt(secondary);
  await command(secondary.gateway, "zone-commit example.org");
  await refreshed;
  await secondary.pass(0);
  expect([meanwhile, await rcodeAt(secondary), await secondary.serial()]).toEqual(["SERVFAIL", "NOERROR", 2]);
});

test("an IXFR that the validator aborts is not fetched again by AXFR", async () => {
  const primary = await scriptedPeer();
  const secondary = await startSecondary(primary);
  secondary.server.write({
    config: secondaryConfig(primary, { before: "external:\n  - id: e", zone: "external-validation: e" }),
  });
  await secondary.gateway.reload();
  primary.serial = 2;
  primary.seen.length = 0;
  const refreshed = secondary.refresh().catch(String);
  await expect.poll(() => secondary.log.join()).toContain("serial 2 is waiting");
  await command(secondary.gateway, "zone-abort example.org");
  await expect.poll(() => secondary.log.join()).toMatch(/failed, next try.*the validator has aborted it/);
  await refreshed;
  expect([primary.seen, await secondary.serial()]).toEqual([["SOA", "IXFR"], 1]);
});

describe("a zone file that is deleted", () => {
  async function startWithoutFile(zone = "") {
    const primary = await scriptedPeer({ serial: 5 });
    const secondary = await startSecondary(primary, { zone });
    const path = join(secondary.server.directory, `${ZONE}.zone`);
    await control(secondary.gateway, "zone-flush example.org");
    rmSync(path);
    const filed = () => existsSync(path) && Number(readFileSync(path, "utf8").match(/SOA\s+\S+ \S+ (\d+)/)[1]);
    return { primary, secondary, filed };
  }

  test.each([
    ["a restart", (secondary) => secondary.restart(1)],
    ["a reload", ({ gateway }) => gateway.reload()],
    ["zone-reload", ({ gateway }) => control(gateway, `zone-reload ${ZONE}`)],
  ])("is fetched and written again at %s", async (_, load) => {
    const { primary, secondary, filed } = await startWithoutFile();
    await load(secondary);
    await expect.poll(filed).toBe(5);
    expect(primary.seen).toEqual(["AXFR", "AXFR"]);
  });

  test("gives way to the primary's version whatever its serial, and is served until that comes", async () => {
    const { primary, secondary, filed } = await startWithoutFile();
    Object.assign(primary, { serial: 3, down: true });
    await secondary.restart(1);
    await secondary.pass(0);
    expect(await secondary.serial()).toBe(5);
    primary.down = false;
    await secondary.pass(100);
    await expect.poll(filed).toBe(3);
  });

  test("is not missed where files are not written", async () => {
    const { primary, secondary } = await startWithoutFile("zonefile-sync: -1");
    await secondary.restart(1);
    await secondary.pass(0);
    expect(primary.seen).toEqual(["AXFR"]);
  });
});
