import "../../support/portable-udp.ts";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { DAY, startSigned } from "../../authority/dnssec/keys/support.ts";
import { startInProcess } from "../../support/gateway.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { command, control, exchange } from "./controlling.ts";

const ZONE = "@ 60 SOA ns h 5 2 3 4 5\n@ NS ns\nns A 192.0.2.1\n";
const serve = (options = "") =>
  startInProcess({ config: `template:\n  - id: default\n    ${options}\n`, zones: { "a.test": ZONE } });

test("zone-serial-set shows and raises the serial, which outlives a restart, and never lowers it", async () => {
  const { gateway, start } = await serve();
  expect(await control(gateway, "zone-serial-set a.test")).toEqual(["[a.test.] 5"]);
  expect(await control(gateway, "zone-serial-set a.test 100", "zone-serial-set a.test +10")).toEqual(["[a.test.] 110"]);
  await expect(control(gateway, "zone-serial-set a.test 7")).rejects.toThrow("7 is not later than the serial 110");
  await expect(control(gateway, "zone-serial-set a.test soon")).rejects.toThrow("not a number");
  await control(gateway, "zone-begin a.test", "zone-serial-set a.test +5");
  expect(await control(gateway, "zone-read a.test @ SOA")).toEqual([expect.stringContaining(" 110 ")]);
  await control(gateway, "zone-commit a.test");
  await gateway.stop();
  expect(await control(await start(), "zone-serial-set a.test")).toEqual(["[a.test.] 115"]);
});

test("only a benevolent transaction passes over edits that change nothing", async () => {
  const { gateway } = await serve();
  const edits = ["zone-set a.test ns 60 A 192.0.2.1", "zone-unset a.test gone", "zone-unset a.test ns A 192.0.2.9"];
  expect(await control(gateway, "zone-begin a.test +benevolent", ...edits, "zone-diff a.test")).toEqual([]);
  await expect(control(gateway, "zone-abort a.test", "zone-begin a.test", edits[0])).rejects.toThrow("there already");
});

test("default-ttl is for the file and for zone-set", async () => {
  const { gateway, log } = await serve("default-ttl: 2m");
  const read = await control(gateway, "zone-begin a.test", "zone-set a.test ns TXT x", "zone-get a.test ns");
  expect(read).toEqual(["[a.test.] ns.a.test. 120 A 192.0.2.1", '[a.test.] ns.a.test. 120 TXT "x"']);
  expect(log.join()).not.toContain("$TTL");
});

test("zone-validate passes a signed zone, and names what is wrong with a copy that was edited", async () => {
  const { gateway } = await startSigned();
  await control(gateway, "zone-validate example.org");
  const records = (await control(gateway, "zone-read example.org")).map((line) => line.replace("[example.org.] ", ""));
  const copy = await startInProcess({
    zones: { "example.org": records.join("\n").replace("192.0.2.1", "192.0.2.2"), "a.test": ZONE },
  });
  await expect(control(copy.gateway, "zone-validate example.org")).rejects.toThrow(/validation failed: ns.example.org/);
  await expect(control(copy.gateway, "zone-validate a.test")).rejects.toThrow("a.test. is not signed");
});

test("after zone-ksk-submitted +ttl the old KSK stays that long, and +keysonly saves no records", async () => {
  const signed = await startSigned({ "zsk-lifetime": 0 });
  const { gateway } = signed;
  await control(gateway, "zone-ksk-submitted example.org", "zone-key-rollover example.org ksk");
  await signed.pass(DAY);
  await expect(control(gateway, "zone-ksk-submitted example.org +ttl")).rejects.toThrow("TTL is not valid");
  await control(gateway, `zone-ksk-submitted example.org +ttl ${2 * DAY}`);
  await signed.pass(DAY);
  expect(await signed.states()).toContain("KSK retire-active");
  await signed.pass(2 * DAY);
  await signed.expectStates("ZSK active", "KSK active");
  const backup = join(scratchDirectory(), "backup");
  await control(gateway, `zone-backup +keysonly +backupdir ${backup}`);
  expect(readdirSync(backup).sort()).toEqual(["keys", "sheetbend-backup.json"]);
});

test("the letters and fields are those of Knot 3.5's libknot, and a later one's filter purges nothing", async () => {
  const { gateway, clock } = await startInProcess({
    config: "template:\n  - id: default\n    zonefile-sync: 100\n",
    zones: { "a.test": ZONE },
  });
  const ask = (verb, fields = {}) => exchange(gateway, { command: verb, ...fields });
  await control(gateway, "zone-begin a.test", "zone-unset a.test ns", "zone-set a.test ns 60 A 192.0.2.2");
  expect((await ask("zone-diff")).map(({ filter }) => filter)).toEqual(["-", "+"]);
  await control(gateway, "zone-commit a.test", "conf-begin", "conf-set server.identity x");
  expect(await ask("conf-diff")).toMatchObject([{ filter: "+", data: "x" }]);
  expect(await ask("conf-list", { filter: "z" })).toMatchObject([{ section: "zone", id: "a.test." }]);
  const flush = (await ask("zone-status", { filter: "u" })).find(({ type }) => type === "flush");
  expect(Number(flush?.data)).toBe(Math.floor(clock.now()) + 100);

  const data = scratchDirectory();
  await ask("zone-backup", { flags: "B", filter: "doKQ", data });
  expect(JSON.parse(readFileSync(join(data, "sheetbend-backup.json"), "utf8")).holds).toEqual(["keys"]);
  for (const verb of ["zone-purge", "zone-restore"])
    expect(await ask(verb, { flags: "BFW", filter: "y", data })).toMatchObject([
      { error: expect.stringContaining('"y" is not known') },
    ]);
  expect(await control(gateway, "zone-serial-set a.test")).toEqual(["[a.test.] 6"]);
});

test("the TLS key is restored only with +quic, and only a forced backup replaces another", async () => {
  const [old, fresh] = [await startSigned(), await startSigned()];
  const pinOf = ({ gateway }) => control(gateway, "status cert-key");
  const at = `+backupdir ${scratchDirectory()}`;
  const [oldPin, freshPin] = [await pinOf(old), await pinOf(fresh)];
  await control(old.gateway, `zone-backup +noquic ${at}`);
  await expect(control(fresh.gateway, `zone-restore +quic ${at}`)).rejects.toThrow("has no TLS key");
  await control(old.gateway, "zone-begin --", "zone-set example.org new 60 TXT x", "zone-commit --");
  await expect(command(old.gateway, `zone-backup ${at}`)).rejects.toThrow("holds a backup already");
  await control(old.gateway, `zone-backup ${at}`);
  expect(await control(fresh.gateway, `zone-restore ${at}`, "zone-read example.org new TXT")).toHaveLength(1);
  expect(await pinOf(fresh)).toEqual(freshPin);
  await control(fresh.gateway, `zone-restore +quic ${at}`);
  expect(await pinOf(fresh)).toEqual(oldPin);
});
