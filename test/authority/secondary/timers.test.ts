import "../../support/portable-udp.ts";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { describe, expect, test } from "vitest";
import { Rcode, Type } from "../../../engine/protocol.ts";
import { ASK_FOR_EXPIRE, expireIn, withExpire } from "../../../engine/transfer/expire-option.ts";
import { decodeMessage, encodeMessage } from "../../../engine/wire/message.ts";
import { readTimers, timerDatabase } from "../../../gateway/authority/secondary/timer-store.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import {
  answer,
  edns,
  notifyFor,
  recordsIn,
  refusal,
  remoteConfig,
  requestFor,
  scriptedPeer,
  secondaryConfig,
  send,
  soa,
  startSecondary,
  ZONE,
} from "./peers.ts";

const rcodeAt = async ({ server }) => (await server.ask(`ns.${ZONE} A`)).rcode;
const refuse = (request) => [refusal(request)];

test("refresh, retry and expire follow the SOA, and an expired zone returns with its primary", async () => {
  const primary = await scriptedPeer();
  const secondary = await startSecondary(primary);
  expect(await secondary.timers()).toEqual({ refresh: 1000, expire: 5000 });
  await secondary.pass(999);
  expect(primary.seen).toEqual(["AXFR"]);
  await secondary.pass(1);
  expect([primary.seen, await secondary.timers()]).toEqual([["AXFR", "SOA"], { refresh: 1000, expire: 5000 }]);

  primary.down = true;
  await secondary.pass(1000);
  expect(await secondary.timers()).toEqual({ refresh: 100, expire: 4000 });
  await secondary.pass(3999);
  expect(await rcodeAt(secondary)).toBe("NOERROR");
  await secondary.pass(1);
  expect(await rcodeAt(secondary)).toBe("SERVFAIL");
  expect(secondary.log.join("\n")).toContain("error: [example.org.] expired");

  primary.down = false;
  await secondary.pass((await secondary.timers()).refresh);
  expect([await rcodeAt(secondary), await secondary.timers()]).toEqual(["NOERROR", { refresh: 1000, expire: 5000 }]);
});

test("a zone that has never arrived is SERVFAIL, and is asked for less and less often", async () => {
  const secondary = await startSecondary(await scriptedPeer({ AXFR: refuse }));
  for (const wait of [2, 4, 8]) {
    expect((await secondary.timers()).refresh).toBe(wait);
    await secondary.pass(wait);
  }
  expect(await rcodeAt(secondary)).toBe("SERVFAIL");
});

test.each([
  ["min", { "refresh-min-interval": 2000, "retry-min-interval": 200, "expire-min-interval": 9000 }],
  ["max", { "refresh-max-interval": 50, "retry-max-interval": 10, "expire-max-interval": 600 }],
])("the %s intervals bound the SOA's times", async (_, bounds) => {
  const primary = await scriptedPeer();
  const [refresh, retry, expire] = Object.values(bounds);
  const zone = Object.entries(bounds).map(([option, time]) => `${option}: ${time}`);
  const secondary = await startSecondary(primary, { zone: zone.join("\n    ") });
  expect(await secondary.timers()).toEqual({ refresh, expire });
  primary.down = true;
  await secondary.pass(refresh);
  expect(await secondary.timers()).toEqual({ refresh: retry, expire: expire - refresh });
});

test("a reload applies new bounds to the running timers", async () => {
  const primary = await scriptedPeer();
  const secondary = await startSecondary(primary);
  secondary.server.write({ config: secondaryConfig(primary, { zone: "refresh-max-interval: 60" }) });
  await secondary.gateway.reload();
  await secondary.pass(60);
  expect(primary.seen).toEqual(["AXFR", "SOA"]);
});

test("EDNS EXPIRE shortens a copy's life, never past the SOA's, and is passed on", async () => {
  let granted = 3000;
  const grant = (request, { usual }) =>
    usual(request).map((reply) => encodeMessage(withExpire(decodeMessage(reply), granted)));
  const secondary = await startSecondary(await scriptedPeer({ AXFR: grant, SOA: grant }));
  granted = 10;
  await secondary.pass(1000);
  const { replies } = await send(secondary.server, requestFor(Type.SOA, ZONE, { edns: edns(ASK_FOR_EXPIRE) }));
  expect([(await secondary.timers()).expire, expireIn(replies[0])]).toEqual([2000, 2000]);
  granted = 99_999;
  await secondary.pass(1000);
  expect((await secondary.timers()).expire).toBe(5000);
});

describe("NOTIFY", () => {
  test("starts a refresh, unless it names the serial that we have", async () => {
    const primary = await scriptedPeer();
    const secondary = await startSecondary(primary);
    const notify = (serial) =>
      send(secondary.server, notifyFor(ZONE, { answers: recordsIn(soa(serial)) }), { udp: true });
    expect((await notify(1)).verdict).toBe("NOERROR");
    await secondary.pass(0);
    expect(primary.seen).toEqual(["AXFR"]);
    primary.serial = 2;
    await notify(2);
    await expect.poll(secondary.serial).toBe(2);
  });

  test("that leads to a failed transfer is followed by a try on the retry timer", async () => {
    const primary = await scriptedPeer();
    const secondary = await startSecondary(primary);
    Object.assign(primary, { serial: 2, script: { AXFR: refuse, IXFR: refuse } });
    await send(secondary.server, notifyFor());
    await expect.poll(secondary.timers).toEqual({ refresh: 100, expire: 5000 });
    primary.script = {};
    await secondary.pass(100);
    expect(await secondary.serial()).toBe(2);
  });
});

describe("with two primaries", () => {
  async function startWithTwo() {
    const [first, second] = [await scriptedPeer(), await scriptedPeer()];
    const config = `server:\n    automatic-acl: on\n${remoteConfig("first", first)}${remoteConfig("second", second)}
remotes:\n  - id: both\n    remote: [first, second]\nzone:\n  - domain: ${ZONE}\n    master: both\n`;
    return { first, second, secondary: await startSecondary(first, { config }) };
  }

  test("the second stands in for a first that is down, lame or behind", async () => {
    const { first, second, secondary } = await startWithTwo();
    expect([first.seen, second.seen]).toEqual([["AXFR"], []]);
    const faults = [
      {},
      { script: { SOA: (request) => [refusal(request, Rcode.SERVFAIL)] } },
      { script: { SOA: (request) => [answer(request, soa(99), { flags: 0x8000 })] } },
      { down: true },
    ];
    for (const fault of faults) {
      Object.assign(first, fault);
      second.serial++;
      await secondary.refresh();
      expect([await secondary.serial(), (await secondary.timers()).refresh]).toEqual([second.serial, 1000]);
    }
  });

  test("one that is behind does not stand in for one that sent NOTIFY and then failed", async () => {
    const { first, secondary } = await startWithTwo();
    first.down = true;
    await send(secondary.server, notifyFor());
    await expect.poll(secondary.timers).toEqual({ refresh: 2, expire: 5000 });
  });

  test("one that is behind does not put off the retry of a transfer that failed", async () => {
    const { first, secondary } = await startWithTwo();
    Object.assign(first, { serial: 2, script: { AXFR: refuse, IXFR: refuse } });
    await secondary.clock.advance(500);
    await expect(secondary.refresh()).rejects.toThrow("REFUSED");
    expect(await secondary.timers()).toEqual({ refresh: 100, expire: 5000 });
  });
});

describe("across a restart", () => {
  test("the copy is served with its timers, and no primary is asked early", async () => {
    const primary = await scriptedPeer();
    const secondary = await startSecondary(primary);
    await secondary.restart(300);
    await secondary.pass(0);
    expect([await rcodeAt(secondary), await secondary.timers()]).toEqual(["NOERROR", { refresh: 700, expire: 4700 }]);
    primary.serial = 2;
    await secondary.pass(700);
    expect(primary.seen).toEqual(["AXFR", "SOA", "IXFR"]);
  });

  test("a copy that expired meanwhile is not served, then or after another restart", async () => {
    const primary = await scriptedPeer();
    const secondary = await startSecondary(primary);
    primary.down = true;
    for (const secondsDown of [5000, 1]) {
      await secondary.restart(secondsDown);
      expect(await rcodeAt(secondary)).toBe("SERVFAIL");
    }
  });
});

describe("the timer database", () => {
  const FILE = "sheetbend-timers.sqlite";
  const fixture = readFileSync(join(import.meta.dirname, "../../fixtures/timers-format-1.sqlite"));

  test("of format 1 is read", () => {
    const database = timerDatabase(scratchDirectory({ [FILE]: fixture }));
    expect(Object.fromEntries(readTimers(database))).toEqual({
      "example.org.": { triedAt: 1_800_000_100.5, failures: 1, confirmedAt: 1_800_000_000, expiresAt: 1_800_005_000 },
      "never.example.": { triedAt: 1_800_000_000, failures: 3 },
    });
    database.close();
  });

  test("of a newer format is refused", () => {
    const directory = scratchDirectory({ [FILE]: fixture });
    const newer = new DatabaseSync(join(directory, FILE));
    newer.exec("PRAGMA user_version = 2");
    newer.close();
    expect(() => readTimers(timerDatabase(directory))).toThrow(/has format 2.*upgrade/);
  });

  test("that is damaged is logged, and the zones are fetched", async () => {
    const files = { [`timers/${FILE}`]: "not a database ".repeat(100) };
    const secondary = await startSecondary(await scriptedPeer(), { files });
    expect([await secondary.serial(), secondary.log.join("\n")]).toEqual([
      1,
      expect.stringContaining("timers are lost"),
    ]);
  });
});
