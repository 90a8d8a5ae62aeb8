import { parseName } from "../../engine/name.ts";
import { ZoneTransactions } from "../../gateway/admin/operations/zone-transactions.ts";
import { TRANSFER } from "../../gateway/zone/intent.ts";
import { breakJournal } from "../support/outside.ts";
import { buildParts } from "../support/parts.ts";
import "../support/portable-udp.ts";
import { readFileSync } from "node:fs";
import { describe, expect, test, vi } from "vitest";
import { Draft } from "../../engine/image/draft.ts";
import { parseRecords } from "../../engine/zonefile/reader.ts";
import { changeRRsets } from "../../gateway/admin/operations/records.ts";
import { hashPage } from "../../gateway/zone/page-hash.ts";
import { control } from "../admin/control/controlling.ts";
import { apiSetup } from "../admin/http/api-client.ts";
import { serve } from "../authority/provider/serving.ts";
import { configWith, zoneText } from "../authority/update/updating.ts";
import { freePort } from "../support/ports.ts";
import { scratchDirectory } from "../support/scratch.ts";

const zones = { "example.org": zoneText() };
const texts = (count) => Array.from({ length: count }, (_, i) => `${i}${"x".repeat(246)}`);

describe.each([
  ["a set that fits in no message", {}, 400, "would not fit in a message"],
  ["a zone past zone-max-size", { "zone-max-size": "2K" }, 10, "raise zone-max-size"],
])("%s", (_, options, count, cause) => {
  test("is refused by the API", async () => {
    const { call, config, files } = await apiSetup();
    const { serial } = await serve({ config: configWith(options, config), zones, files });
    const body = { rrsets: [{ owner: "big", type: "TXT", ttl: 60, data: texts(count) }] };
    const reply = await call("PATCH /api/v1/zones/example.org/records", { body });
    expect([reply.status, JSON.stringify(reply.body), await serial()]).toEqual([
      422,
      expect.stringContaining(cause),
      1,
    ]);
  });

  test("is refused by zone-commit, but may shrink", async () => {
    const records = texts(count).map((text) => `big TXT ${text}`);
    const text = zoneText(1, records.join("\n"));
    const { gateway, serial } = await serve({ config: configWith(options), zones: { "example.org": text } });
    const commit = (edit) => control(gateway, "zone-begin example.org", edit, "zone-commit example.org");
    await expect(commit("zone-set example.org big TXT more")).rejects.toThrow(cause);
    await control(gateway, "zone-abort example.org");
    await commit(`zone-unset example.org ${records[0]}`);
    expect(await serial()).toBe(2);
  });
});

test("an operator's edits are refused when the zone becomes a secondary before their turn", async () => {
  const parts = await buildParts({ config: configWith(), zones });
  const [zone, transactions] = [parts.zones.get("example.org."), new ZoneTransactions()];
  const paused = Promise.withResolvers<void>();
  const busy = zone.exclusively(() => paused.promise);
  transactions.begin(zone);
  transactions.set(zone, { owner: "b", type: "A", ttl: 60, data: "192.0.2.2" });
  const patch = changeRRsets(zone, [{ owner: "b", type: "A", ttl: 60, data: ["192.0.2.3"] }]);
  const edits = Promise.allSettled([patch, transactions.commit(zone)]);
  const redeclared = vi.spyOn(zone, "redeclare");
  const remote = `remote:\n  - id: primary\n    address: 127.0.0.1@${await freePort()}\n`;
  const reloading = parts.reload({ config: configWith({ master: "primary" }, remote) });
  await expect.poll(() => redeclared).toHaveBeenCalled();
  paused.resolve();
  await Promise.all([reloading, busy]);
  expect((await edits).map(({ reason }) => reason?.cause)).toEqual(Array(2).fill("example.org. is a secondary zone"));
  expect(zone.contents.names.get(parseName("b.example.org"))).toBeUndefined();
});

test("a large transfer is checked by a background thread, and a small one on the spot", async () => {
  const parts = await buildParts({ config: configWith(), zones });
  const jobs = vi.spyOn(parts.background, "run");
  const transfer = (text) =>
    parts.zones.get("example.org.").commit({
      ...TRANSFER,
      make(current) {
        const draft = new Draft(current);
        for (const record of parseRecords(`${text}ns 60 CNAME other\n`, current.origin)) draft.add(record);
        return draft.finish(hashPage);
      },
    });
  await expect(transfer("")).rejects.toThrow("has a CNAME beside other data");
  expect(jobs).not.toHaveBeenCalled();
  const hosts = Array.from({ length: 6000 }, (_, i) => `h${i} 60 A 192.0.2.1\n`);
  await expect(transfer(hosts.join(""))).rejects.toThrow("has a CNAME beside other data");
  expect(jobs).toHaveBeenCalledOnce();
});

test.each([
  ["the validator", { "external-validation": "e" }, "no verdict came"],
  ["the journal", {}, "out of order"],
])("a restore that fails at %s leaves the zone file alone", async (_, options, cause) => {
  const { gateway, reload, clock } = await serve({ config: configWith({ "journal-content": "all" }), zones });
  const at = `+backupdir ${scratchDirectory()}`;
  await control(gateway, `zone-backup ${at}`);
  const edited = zoneText(2, "www A 192.0.2.1");
  await reload({ zones: { "example.org": edited } });
  await reload({
    config: configWith({ "journal-content": "all", ...options }, "external:\n  - id: e\n    timeout: 3\n"),
  });
  breakJournal(gateway, "out of order");
  void clock.untilWaiting(1, 3).then(() => clock.advance(3));
  await expect(control(gateway, `zone-restore ${at}`)).rejects.toThrow(cause);
  expect(readFileSync(gateway.config.zone.get("example.org.").file, "utf8")).toBe(edited);
});
