import "../../support/portable-udp.ts";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { configWith, update, zoneText } from "../../authority/update/updating.ts";
import { startInProcess } from "../../support/gateway.ts";
import { servedSerial, zoneReport } from "../../support/operator.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { CHECKOUT } from "../../support/sheetbend.ts";
import { control, exchange } from "./controlling.ts";

const config = configWith({ "dnssec-signing": "on" });
const zones = { "example.org": zoneText() };
const keysOf = async (gateway) => (await zoneReport(gateway)).keys.map(({ id, role }) => `${role} ${id}`);

test("an empty host gets the same records, serial and keys, and signs on with them", async () => {
  const [old, fresh] = [
    await startInProcess({ api: true, config, zones }),
    await startInProcess({ api: true, config }),
  ];
  const directory = scratchDirectory();
  await update(old.server, "add www 60 A 192.0.2.1");
  await control(old.gateway, `zone-backup +backupdir ${directory}`);
  await control(fresh.gateway, `zone-restore +backupdir ${directory}`);
  const records = await control(old.gateway, "zone-read --");
  expect(await control(fresh.gateway, "zone-read --")).toEqual(records);

  await fresh.gateway.stop();
  const restarted = await fresh.start();
  expect(await control(restarted, "zone-read --")).toEqual(records);
  expect(await update(fresh.server, "add new 60 A 192.0.2.2")).toBe("NOERROR");
  expect(await keysOf(restarted)).toHaveLength(2);
  expect(await keysOf(restarted)).toEqual(await keysOf(old.gateway));
});

test("a backup taken among updates holds one whole version", async () => {
  const [old, fresh] = [await startInProcess({ config, zones }), await startInProcess({ config })];
  const directory = scratchDirectory();
  const first = await servedSerial(old.gateway);
  let count = 0;
  let isSaved = false;
  const addPair = () => update(old.server, `add a${++count} 60 A 192.0.2.1`, `add b${count} 60 A 192.0.2.1`);
  await addPair();
  const updating = (async () => {
    while (!isSaved && count < 200) await addPair();
  })();
  await control(old.gateway, `zone-backup +backupdir ${directory}`).finally(() => (isSaved = true));
  await updating;
  await control(fresh.gateway, `zone-restore +backupdir ${directory}`);
  const pairs = (await servedSerial(fresh.gateway)) - first;
  const added = (text) => text.match(/^\S* ?[ab]\d+\S*\s+60\s+(IN\s+)?A\s/gm);
  expect(added((await control(fresh.gateway, "zone-read --")).join("\n"))).toHaveLength(2 * pairs);
  expect(added(readFileSync(fresh.gateway.config.zone.get("example.org.").file, "utf8"))).toHaveLength(2 * pairs);
});

test("filters leave keys out of a backup, and a zone that it lacks is left alone", async () => {
  const both = {
    config: `${config}  - domain: other.org\n    dnssec-signing: on\n`,
    zones: { ...zones, "other.org": zoneText() },
  };
  const { gateway, server, log } = await startInProcess(both);
  const at = `+backupdir ${scratchDirectory()}`;
  const other = await control(gateway, "zone-read other.org");
  await control(gateway, `zone-backup example.org +nokaspdb ${at}`);
  await update(server, "add www 60 A 192.0.2.1");
  await expect(control(gateway, `zone-restore +kaspdb ${at}`)).rejects.toThrow("the backup has no keys");
  await expect(control(gateway, `zone-restore other.org ${at}`)).rejects.toThrow("none of these zones");
  expect(await control(gateway, `zone-restore ${at}`, "zone-read other.org")).toEqual(other);
  await expect(control(gateway, "zone-read example.org www")).rejects.toThrow("no name");
  expect(log.join()).toContain("[other.org.] not restored");
});

test("a backup that is unfinished, newer or Knot's is refused", async () => {
  const { gateway } = await startInProcess({ config, zones });
  const restore = (directory) => control(gateway, `zone-restore +backupdir ${directory}`);
  const blocked = scratchDirectory({ zonefiles: "a file where a directory must go" });
  await expect(control(gateway, `zone-backup +backupdir ${blocked}`)).rejects.toThrow("zonefiles");
  await expect(restore(blocked)).rejects.toThrow("was never finished");
  writeFileSync(join(blocked, "sheetbend-backup.json"), '{"format":2}');
  await expect(restore(blocked)).rejects.toThrow("has format 2");
  await expect(restore(scratchDirectory({ "knot_backup.label": "" }))).rejects.toThrow("made by Knot");
});

test("only one backup runs at a time, and a stop waits for it", async () => {
  const { gateway } = await startInProcess({ config, zones });
  const directory = scratchDirectory();
  const save = (data) => ({ command: "zone-backup", flags: "W", data });
  // The status between them makes them two commands, and neither blocks.
  const replies = await exchange(gateway, save(directory), { command: "status" }, save(scratchDirectory()));
  expect(replies.map(({ error }) => error)).toEqual([expect.stringContaining("under way")]);
  await gateway.stop();
  expect(JSON.parse(readFileSync(join(directory, "sheetbend-backup.json"), "utf8"))).toHaveProperty("finishedAt");
});

test("format 1 of a backup restores", async () => {
  const directory = scratchDirectory();
  cpSync(join(CHECKOUT, "test/fixtures/backup-format-1"), directory, { recursive: true });
  const { gateway, server } = await startInProcess({ config: configWith() });
  expect(await control(gateway, `zone-restore +backupdir ${directory}`, "zone-read example.org www")).toEqual([
    "[example.org.] www.example.org. 300 A 192.0.2.1",
  ]);
  await server.waitForZone("example.org", 7);
});

test("an empty host gets a catalog's members too, and purges no orphan before it knows them", async () => {
  const following = `template:
  - id: members
    dnssec-signing: on
zone:
  - domain: catalog.test
    catalog-role: interpret
    catalog-template: members
`;
  const catalog = zoneText(1, 'version TXT "2"\nm.zones PTR example.org.\ngroup.m.zones TXT blue');
  const old = await startInProcess({ api: true, config: following, zones: { ...zones, "catalog.test": catalog } });
  const fresh = await startInProcess({ api: true, config: following });
  const at = `+backupdir ${scratchDirectory()}`;
  await expect(control(fresh.gateway, "zone-purge -- +orphan")).rejects.toThrow("would be taken for orphans");
  await control(old.gateway, `zone-backup ${at}`);
  expect(await control(fresh.gateway, `zone-restore ${at}`, "zone-status +serial +catalog")).toEqual([
    "[catalog.test.] serial: 1 | catalog: interpret",
    `[example.org.] serial: ${await servedSerial(old.gateway)} | catalog: catalog.test.#blue`,
  ]);
  expect(await keysOf(fresh.gateway)).toEqual(await keysOf(old.gateway));
});

test("a restore names each zone of the backup that is not served here", async () => {
  const old = await startInProcess({ zones: { ...zones, "other.org": zoneText() } });
  const { gateway, log } = await startInProcess({ zones });
  const at = `+backupdir ${scratchDirectory()}`;
  await control(old.gateway, `zone-backup ${at}`);
  await control(gateway, `zone-restore ${at}`);
  expect(log.filter((line) => line.includes("not restored"))).toEqual([expect.stringContaining("[other.org.]")]);
});
