import { primarySerialIn } from "./signed-gateway.ts";
import "../../support/portable-udp.ts";
import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { extraFindings } from "../../../gateway/zone/zone-file-checks.ts";
import { command, control } from "../../admin/control/controlling.ts";
import { servedLines, servedZone } from "../../support/operator.ts";
import { scriptedPeer, secondaryConfig, startSecondary } from "../secondary/peers.ts";
import { OPEN_ACL } from "../update/updating.ts";
import { optionLines, startSigning } from "./signed-gateway.ts";

const settings = (options) => ({ zone: optionLines({ "dnssec-signing": "on", ...options }).trim() });
const NOTHING_STORED = { "journal-content": "none", "zonefile-sync": -1 };

async function resign(secondary, times) {
  for (let i = 0; i < times; i++) await command(secondary.gateway, "zone-sign example.org");
}

describe("the serial of a secondary that signs", () => {
  test.each([
    ["neither journal nor file", NOTHING_STORED, 14],
    ["only its file", { "journal-content": "none" }, 14],
  ])("goes on after a restart with %s", async (_, options, serial) => {
    const primary = await scriptedPeer({ serial: 10 });
    const secondary = await startSecondary(primary, settings(options));
    await resign(secondary, 3);
    Object.assign(primary, { serial: 11, more: "new 300 TXT x" });
    await secondary.restart(1);
    await secondary.pass(0);
    expect([await secondary.serial(), primarySerialIn(secondary.log)]).toEqual([serial, 11]);
  });

  test("goes on from a file that lags, and is stored before it is served", async () => {
    const primary = await scriptedPeer({ serial: 10 });
    const secondary = await startSecondary(primary, settings(NOTHING_STORED));
    const [timers, atCrash] = ["timers", "at-crash"].map((name) => join(secondary.server.directory, name));
    await control(secondary.gateway, "zone-flush example.org");
    await resign(secondary, 3);
    cpSync(timers, atCrash, { recursive: true });
    await secondary.gateway.stop();
    rmSync(timers, { recursive: true });
    cpSync(atCrash, timers, { recursive: true });
    primary.down = true;
    await secondary.restart(1);
    expect(await secondary.serial()).toBe(14);
  });

  test("goes on after expiry without a journal", async () => {
    const primary = await scriptedPeer({ serial: 10 });
    const secondary = await startSecondary(primary, settings(NOTHING_STORED));
    primary.down = true;
    await secondary.pass(5000);
    expect(await secondary.serial()).toBeUndefined();
    primary.down = false;
    await secondary.refresh();
    expect(await secondary.serial()).toBe(11);
  });

  test("follows serial-policy from the first version", async () => {
    const secondary = await startSecondary(await scriptedPeer(), settings({ "serial-policy": "unixtime" }));
    expect(await secondary.serial()).toBe(secondary.clock.now());
  });

  test("gives way to the primary's when signing is turned off", async () => {
    const primary = await scriptedPeer({ serial: 10 });
    const secondary = await startSecondary(primary, settings({}));
    await resign(secondary, 3);
    primary.serial = 11;
    secondary.server.write({ config: secondaryConfig(primary) });
    await secondary.gateway.reload();
    await secondary.pass(0);
    expect([await secondary.serial(), (await servedLines(secondary.gateway)).length]).toEqual([11, 3]);
    await secondary.pass(1000);
    expect(primary.seen).toEqual(["AXFR", "AXFR", "SOA"]);
  });
});

describe("a secondary that signs, of a primary that signs too", () => {
  async function startBoth(options = {}, before = "") {
    const zone = { acl: "local", "zonemd-generate": "zonemd-sha384" };
    const primary = await startSigning({ before: OPEN_ACL, zone, policy: { nsec3: "on" } });
    const secondary = await startSecondary(primary.server, { ...settings(options), before });
    const lines = () => servedLines(secondary.gateway);
    const signerLines = /IN (C?DNSKEY|CDS|RRSIG|NSEC3|NSEC3PARAM|ZONEMD) /;
    const inherited = async () => {
      const own = await lines();
      return (await servedLines(primary.gateway)).filter((line) => signerLines.test(line) && own.includes(line));
    };
    const faults = async () =>
      extraFindings(
        await servedZone(secondary.gateway),
        { now: secondary.clock.now(), dnssec: "require", zonemd: "warn" },
        5,
      );
    return { primary, secondary, lines, inherited, faults };
  }

  test("serves its own DNSSEC records alone, after AXFR and after an IXFR with new keys", async () => {
    const { primary, secondary, lines, inherited, faults } = await startBoth();
    expect([await secondary.serial(), await inherited(), await faults()]).toEqual([await primary.serial(), [], []]);
    await command(primary.gateway, "zone-ksk-submitted example.org");
    await command(primary.gateway, "zone-key-rollover example.org zsk");
    await primary.add("new 300 TXT x");
    await secondary.refresh();
    expect(secondary.log.filter((line) => line.includes("XFR")).at(-1)).toMatch(/IXFR.*finished, serial \d+ -> \d+, /);
    expect([(await lines()).includes('new.example.org. 300 IN TXT "x"'), await inherited(), await faults()]).toEqual([
      true,
      [],
      [],
    ]);
  });

  test("checks the primary's digest on the zone as it came", async () => {
    const { primary, secondary, inherited } = await startBoth({ "zonemd-verify": "on" });
    await resign(secondary, 3);
    await primary.add("new 300 TXT x");
    await secondary.refresh();
    expect([primarySerialIn(secondary.log), await inherited()]).toEqual([await primary.serial(), []]);
    await primary.reconfigure({ before: OPEN_ACL, zone: { acl: "local" }, policy: { nsec3: "on" } });
    await primary.add("undigested 300 TXT x");
    await expect(secondary.refresh()).rejects.toThrow("turn zonemd-verify off");
  });

  test("keeps the primary's keys beside its own where the policy shares the zone", async () => {
    const policy = "policy:\n  - id: shared\n    dnskey-management: incremental";
    const { primary, inherited } = await startBoth({ "dnssec-policy": "shared" }, policy);
    expect((await inherited()).filter((line) => line.includes(" IN DNSKEY "))).toEqual(await primary.lines("DNSKEY"));
  });
});
