import { hearBus } from "../../support/outside.ts";
import "../../support/portable-udp.ts";
import { expect, test } from "vitest";
import { command } from "../../admin/control/controlling.ts";
import { startInProcess } from "../../support/gateway.ts";
import { servedLines, servedSerial, servedVersion, statusOf } from "../../support/operator.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { runSheetbend } from "../../support/sheetbend.ts";
import { DAY, hosts, optionLines, SMALL, startSigning } from "./signed-gateway.ts";

const textOf = async ({ gateway }) => `${(await servedLines(gateway)).join("\n")}\n`;
const without = (pattern) => (text) => text.replaceAll(new RegExp(`^.*${pattern}.*\n`, "gm"), "");
const alter = (text) => text.replace("192.0.2.80", "192.0.2.81");

/** A gateway that serves example.org as it is given. `load` returns the error that a new file causes. */
async function startChecking(options, text, before = "") {
  const config = `${before}zone:\n  - domain: example.org\n${optionLines({ "zonefile-sync": -1, ...options })}`;
  const started = await startInProcess({ config, zones: { "example.org": text } });
  const { gateway, server, log } = started;
  const load = async (next) => {
    log.length = 0;
    server.write({ zones: { "example.org": next } });
    await command(gateway, "zone-reload example.org").catch(() => "it is in the log");
    return log.find((line) => line.startsWith("error"));
  };
  return { ...started, load };
}

test.each(["NSEC", "NSEC3"])("dnssec-validation keeps the last good version of a zone with %s", async (chain) => {
  const signing = await startSigning({ policy: { nsec3: chain === "NSEC3" } });
  const signals = hearBus();
  const { gateway, load, clock } = await startChecking(
    { "dnssec-validation": "on" },
    await textOf(signing),
    "server:\n    dbus-event: dnssec-invalid\n    dbus-init-delay: 0\n",
  );
  const good = await statusOf(gateway);
  await signing.add("new 60 TXT x");
  const faults = [
    [alter, /www.example.org. has no valid signature for A: .* does not match/],
    [without("RRSIG TXT"), /new.example.org. has no valid signature for TXT: there is none/],
    [without(`( ${chain} .*TXT|^new.* RRSIG NSEC )`), /new.example.org. has no NSEC3? record/],
    [without("DNSKEY 256"), /is not a DNSKEY of the zone/],
    [without("(DNSKEY|RRSIG|NSEC)"), /has no DNSKEY record/],
  ];
  for (const [damage, message] of faults) expect(await load(damage(await textOf(signing)))).toMatch(message);
  await clock.jump(15 * DAY);
  expect(await load(await textOf(signing))).toContain("ended at");
  expect(await servedVersion(gateway)).toBe(good.version);
  expect(signals).toEqual(Array(faults.length + 1).fill(["zone_dnssec_invalid", "example.org."]));
  await clock.jump(-15 * DAY);
  expect(await load(await textOf(signing))).toBeUndefined();
  expect(await servedSerial(gateway)).toBe(good.serial + 1);
});

test("a large zone is validated throughout, in a thread", async () => {
  const text = await textOf(await startSigning({ text: SMALL + hosts(600) }));
  const { gateway, log, load } = await startChecking({ "dnssec-validation": "on" }, alter(text));
  expect([await servedSerial(gateway), log.join()]).toEqual([
    undefined,
    expect.stringContaining("www.example.org. has no valid"),
  ]);
  expect(await load(text)).toBeUndefined();
});

test("zonemd-generate follows every change and the config, and zonemd-verify holds a zone to it", async () => {
  const signing = await startSigning({ zone: { "zonemd-generate": "zonemd-sha384" } });
  const { gateway, load } = await startChecking({ "zonemd-verify": "on" }, await textOf(signing));
  const good = await statusOf(gateway);
  await signing.add("new 60 TXT x");
  expect(await load(alter(await textOf(signing)))).toContain("has a ZONEMD record that does not match");
  expect(await load(without("ZONEMD")(await textOf(signing)))).toContain("has no ZONEMD record");
  expect(await servedVersion(gateway)).toBe(good.version);
  expect(await load(await textOf(signing))).toBeUndefined();

  await signing.reconfigure({ zone: { "zonemd-generate": "zonemd-sha512" } });
  await expect.poll(() => signing.lines("ZONEMD")).toEqual([expect.stringMatching(/ 1 2 [0-9A-F]{128}$/i)]);
  await signing.pass(8 * DAY, DAY);
  expect(await signing.faults("require")).toEqual([]);
  await signing.reconfigure({ zone: { "zonemd-generate": "remove" } });
  await expect.poll(() => textOf(signing)).not.toContain("ZONEMD");
  expect(await signing.faults()).toEqual([]);
});

test("an unsigned zone gets a ZONEMD too, and loading the same file again makes no new version", async () => {
  const generating = await startChecking({ "zonemd-generate": "zonemd-sha384" }, SMALL);
  const first = await servedVersion(generating.gateway);
  await generating.load(SMALL);
  expect(await servedVersion(generating.gateway)).toBe(first);
  await generating.load(alter(SMALL).replace(" 1 ", " 5 "));
  const { gateway } = await startChecking({ "zonemd-verify": "on" }, await textOf(generating));
  expect(await servedSerial(gateway)).toBe(5);
});

test("`sheetbend check` warns of faults, and fails on them when asked to", async () => {
  const signing = await startSigning({ zone: { "zonemd-generate": "zonemd-sha384" } });
  const cwd = scratchDirectory({ good: await textOf(signing), bad: alter(await textOf(signing)), plain: SMALL });
  const cases = [
    ["good --dnssec on --zonemd", 0, /^$/],
    ["bad", 0, /^bad:\d+: .*www.example.org. has no valid signature.*\nbad:\d+: .*ZONEMD record that does not match/],
    ["bad --dnssec off --zonemd", 1, /^[^\n]*ZONEMD record that does not match[^\n]*\n$/],
    ["plain --dnssec on", 1, /has no DNSKEY record/],
    [`good --dnssec on --time ${signing.clock.now() + 15 * DAY}`, 1, /ended at/],
  ];
  const check = (words) => runSheetbend(["check", "-o", "example.org", ...words.split(" ")], { cwd });
  expect(await Promise.all(cases.map(([words]) => check(words)))).toMatchObject(
    cases.map(([, code, stderr]) => ({ code, stderr: expect.stringMatching(stderr) })),
  );
});
