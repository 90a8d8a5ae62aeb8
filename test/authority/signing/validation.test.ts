import "../../support/portable-udp.ts";
import { expect, test } from "vitest";
import { startInProcess } from "../../support/gateway.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { runSheetbend } from "../../support/sheetbend.ts";
import { linesOf } from "../../support/zones.ts";
import { DAY, hosts, optionLines, SMALL, startSigning } from "./signed-gateway.ts";

const textOf = ({ zone }) => `${linesOf(zone.contents).join("\n")}\n`;
const without = (pattern) => (text) => text.replaceAll(new RegExp(`^.*${pattern}.*\n`, "gm"), "");
const alter = (text) => text.replace("192.0.2.80", "192.0.2.81");

/** A gateway that serves example.org as it is given. `load` returns the error that a new file causes. */
async function startChecking(options, text) {
  const config = `zone:\n  - domain: example.org\n${optionLines({ "zonefile-sync": -1, ...options })}`;
  const started = await startInProcess({ config, zones: { "example.org": text } });
  const { gateway, server, log } = started;
  const zone = gateway.zones.get("example.org.");
  const load = async (next) => {
    log.length = 0;
    server.write({ zones: { "example.org": next } });
    await zone.reload(true);
    return log.find((line) => line.startsWith("error"));
  };
  return { ...started, zone, load };
}

test.each(["NSEC", "NSEC3"])("dnssec-validation keeps the last good version of a zone with %s", async (chain) => {
  const signing = await startSigning({ policy: { nsec3: chain === "NSEC3" } });
  const { gateway, zone, load, clock } = await startChecking({ "dnssec-validation": "on" }, textOf(signing));
  const [good, events] = [zone.contents, []];
  gateway.events.on("dnssec-invalid", (name) => events.push(name));
  await signing.add("new 60 TXT x");
  const faults = [
    [alter, /www.example.org. has no valid signature for A: .* does not match/],
    [without("RRSIG TXT"), /new.example.org. has no valid signature for TXT: there is none/],
    [without(`( ${chain} .*TXT|^new.* RRSIG NSEC )`), /new.example.org. has no NSEC3? record/],
    [without("DNSKEY 256"), /is not a DNSKEY of the zone/],
    [without("(DNSKEY|RRSIG|NSEC)"), /has no DNSKEY record/],
  ];
  for (const [damage, message] of faults) expect(await load(damage(textOf(signing)))).toMatch(message);
  await clock.jump(15 * DAY);
  expect(await load(textOf(signing))).toContain("ended at");
  expect(zone.contents).toBe(good);
  expect(events).toEqual(Array(faults.length + 1).fill("example.org."));
  await clock.jump(-15 * DAY);
  expect(await load(textOf(signing))).toBeUndefined();
  expect(zone.contents.serial).toBe(good.serial + 1);
});

test("a large zone is validated throughout, in a thread", async () => {
  const text = textOf(await startSigning({ text: SMALL + hosts(600) }));
  const { zone, log, load } = await startChecking({ "dnssec-validation": "on" }, alter(text));
  expect([zone.contents, log.join()]).toEqual([undefined, expect.stringContaining("www.example.org. has no valid")]);
  expect(await load(text)).toBeUndefined();
});

test("zonemd-generate follows every change and the config, and zonemd-verify holds a zone to it", async () => {
  const signing = await startSigning({ zone: { "zonemd-generate": "zonemd-sha384" } });
  const { zone, load } = await startChecking({ "zonemd-verify": "on" }, textOf(signing));
  const good = zone.contents;
  await signing.add("new 60 TXT x");
  expect(await load(alter(textOf(signing)))).toContain("has a ZONEMD record that does not match");
  expect(await load(without("ZONEMD")(textOf(signing)))).toContain("has no ZONEMD record");
  expect(zone.contents).toBe(good);
  expect(await load(textOf(signing))).toBeUndefined();

  await signing.reconfigure({ zone: { "zonemd-generate": "zonemd-sha512" } });
  await expect.poll(() => signing.lines("ZONEMD")).toEqual([expect.stringMatching(/ 1 2 [0-9A-F]{128}$/i)]);
  await signing.pass(8 * DAY, DAY);
  expect(signing.faults("require")).toEqual([]);
  await signing.reconfigure({ zone: { "zonemd-generate": "remove" } });
  await expect.poll(() => textOf(signing)).not.toContain("ZONEMD");
  expect(signing.faults()).toEqual([]);
});

test("an unsigned zone gets a ZONEMD too, and loading the same file again makes no new version", async () => {
  const generating = await startChecking({ "zonemd-generate": "zonemd-sha384" }, SMALL);
  const first = generating.zone.contents;
  await generating.load(SMALL);
  expect(generating.zone.contents).toBe(first);
  await generating.load(alter(SMALL).replace(" 1 ", " 5 "));
  const { zone } = await startChecking({ "zonemd-verify": "on" }, textOf(generating));
  expect(zone.contents.serial).toBe(5);
});

test("`sheetbend check` warns of faults, and fails on them when asked to", async () => {
  const signing = await startSigning({ zone: { "zonemd-generate": "zonemd-sha384" } });
  const cwd = scratchDirectory({ good: textOf(signing), bad: alter(textOf(signing)), plain: SMALL });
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
