import { expect, onTestFinished, test } from "vitest";
import { readMembers } from "../../../engine/catalog/members.ts";
import { sameRecords } from "../../../engine/image/diff.ts";
import { importZones } from "../../../gateway/cli/import/zones.ts";
import { editZone, servedZone, zoneNames } from "../../support/operator.ts";
import { scratchDirectory, writeFiles } from "../../support/scratch.ts";
import { zoneOf } from "../../support/zones.ts";
import { consumerOf, PRODUCER } from "../catalog/configs.ts";
import { OPEN_ACL, update, zoneText } from "../update/updating.ts";
import { type DatabaseServer, recordRow, rowsOf, sqlProvider, withTables, zoneRow } from "./databases.ts";
import { serve } from "./serving.ts";

const OPEN = `${OPEN_ACL}template:\n  - id: default\n    acl: local\n`;
const WWW = recordRow(1, "www", "A", "192.0.2.1");
const ODD_RECORDS = String.raw`john\.doe 5 TXT "a\"b\\" "\200ü" ""
\@ A 192.0.2.1
a\032b.* TYPE999 \# 2 abcd
key TXT "${"k".repeat(255)}" "more"
@ HTTPS 1 . alpn=h2,h3`;
const setWww = (content: string) => `UPDATE records SET content = '${content}' WHERE name = 'www'`;

/** What must hold on every database. */
export function sqlSuite(databases: DatabaseServer): void {
  async function start(statements: string[], config = OPEN) {
    const database = await withTables(databases, ...statements);
    const running = await serve({ config: config + sqlProvider(database) });
    const edit = async (...changes: string[]) => {
      await database.query(changes.join(";"));
      await running.poll();
    };
    return Object.assign(running, { database, edit, rows: (sql: string) => rowsOf(database, sql) });
  }

  test("rows are served, and each edit reloads its own zone alone", async () => {
    const text = recordRow(1, "@", "txt", '"grüße; it\'\'s" "two"', 30);
    const { server, answer, edit, serial, rows, logged, clock, database } = await start([
      zoneRow(1, "example.org."),
      zoneRow(2, "Example.NET", false),
      WWW,
      text,
    ]);
    expect((await server.ask("www.example.org A")).answer).toEqual(["www.example.org. 900 A 192.0.2.1"]);
    const [{ data, ttl }] = (await server.ask("example.org TXT")).packet.answers;
    expect([ttl, ...data.map(String)]).toEqual([30, "grüße; it's", "two"]);
    expect((await server.ask("example.org SOA")).bytes.includes("\x06jo.doe")).toBe(true);

    await edit(setWww("192.0.2.2"));
    expect([await answer("www.example.org A"), await serial()]).toEqual(["192.0.2.2", 11]);
    expect(await rows("SELECT serial FROM zones WHERE zoneID = 1")).toEqual(["11"]);
    expect(logged("[example.net.] loaded")).toHaveLength(1);

    await edit(recordRow(2, "www", "A", "192.0.2.3"));
    expect([await answer("www.example.net A"), await serial("example.net."), await serial()]).toEqual([
      "192.0.2.3",
      10,
      11,
    ]);

    await edit(zoneRow(3, "example.com."), "UPDATE zones SET enabled = false WHERE zoneID = 2");
    expect([await answer("ns.example.com A"), await answer("ns.example.net A")]).toEqual(["192.0.2.53", "REFUSED"]);

    await database.query("UPDATE zones SET serial = 4294967295 WHERE zoneID = 3; DELETE FROM zones WHERE zoneID = 1");
    await clock.advance(10);
    await expect.poll(() => answer("www.example.org A")).toBe("REFUSED");
  });

  test("an imported folder is served record for record, and a second import changes nothing", async () => {
    const database = await databases.create();
    const folder = scratchDirectory({ "example.org.zone": zoneText(7, ODD_RECORDS) });
    await importZones(folder, { to: database.url });
    writeFiles(folder, { "a.test": zoneText() });
    await expect(importZones(folder, { to: database.url })).rejects.toThrow("has example.org. already; use --replace");
    const { gateway, poll } = await serve({ config: sqlProvider(database) });
    const isSame = async (text: string) => sameRecords(await servedZone(gateway), zoneOf(text, "example.org"));
    expect([(await zoneNames(gateway)).length, await isSame(zoneText(7, ODD_RECORDS))]).toEqual([1, true]);
    writeFiles(folder, { "example.org.zone": zoneText(8) });
    await importZones(folder, { to: database.url, replace: true });
    await poll();
    expect([(await zoneNames(gateway)).length, await isSame(zoneText(8))]).toEqual([2, true]);
  });

  test("a bad row is logged with its id, and its zone keeps the last good version, also over a restart", async () => {
    const { answer, edit, rows, logged, restart } = await start([
      zoneRow(1, "example.org."),
      zoneRow(2, "example.net."),
      WWW,
    ]);
    await edit(setWww("192.0.2.256"), recordRow(2, "www", "A", "192.0.2.3"));
    const [id] = await rows("SELECT recordID FROM records WHERE content = '192.0.2.256'");
    expect(logged(`error: [example.org.] recordID ${id}: `)).toHaveLength(1);
    await restart();
    expect([await answer("www.example.org A"), await answer("www.example.net A")]).toEqual(["192.0.2.1", "192.0.2.3"]);
    await edit(
      "UPDATE records SET content = '192.0.2.4' WHERE content = '192.0.2.256'",
      recordRow(1, "www", "CNAME", "ns"),
    );
    expect(await answer("www.example.org A")).toBe("192.0.2.1");
    await edit("DELETE FROM records WHERE type = 'CNAME'");
    expect(await answer("www.example.org A")).toBe("192.0.2.4");
  });

  test("an update is in the rows before it is acknowledged, beside an edit that no poll has seen", async () => {
    const { server, database, answer, rows, poll, serial } = await start([zoneRow(1, "example.org."), WWW]);
    await database.query(recordRow(1, "panel", "A", "192.0.2.7"));
    const hostile = `"x');DROP/**/TABLE/**/records;--?"`;
    expect(await update(server, "delete www A", `add note 60 TXT ${hostile}`, "add ns 120 A 192.0.2.54")).toBe(
      "NOERROR",
    );
    expect(await rows("SELECT name, ttl, content FROM records WHERE type <> 'NS' ORDER BY name, content")).toEqual([
      `note 60 ${hostile}`,
      "ns 120 192.0.2.53",
      "ns 120 192.0.2.54",
      "panel null 192.0.2.7",
    ]);
    expect(await rows("SELECT serial FROM zones")).toEqual(["11"]);
    await poll();
    expect([await answer("www.example.org A"), await answer("panel.example.org A")]).toEqual(["NXDOMAIN", "192.0.2.7"]);
    await poll();
    expect(await serial()).toBe(12);
  });

  test("a control change to the SOA reaches the zone's row, and leaves the other records their TTL", async () => {
    const { gateway, server, rows, poll, serial } = await start([zoneRow(1, "example.org."), WWW]);
    await editZone(gateway, "zone-set", "@ 50 SOA ns2 admin 20 7200 600 86400 60");
    expect(await rows("SELECT primaryDNS, serial, refresh, ttl FROM zones")).toEqual(["ns2.example.org. 20 7200 50"]);
    await poll();
    expect([await serial(), ...(await server.ask("www.example.org A")).answer]).toEqual([
      20,
      "www.example.org. 900 A 192.0.2.1",
    ]);
  });

  test("polls that race with updates undo none of them", async () => {
    const { server, database, answer, poll } = await start([zoneRow(1, "example.org."), WWW]);
    for (let i = 0; i < 10; i++) {
      await database.query(setWww(`192.0.2.${100 + i}`));
      const [rcode] = await Promise.all([update(server, `add h${i} 60 A 192.0.2.9`), poll()]);
      expect([rcode, await answer(`h${i}.example.org A`)]).toEqual(["NOERROR", "192.0.2.9"]);
    }
    await poll();
    expect(await answer("www.example.org A")).toBe("192.0.2.109");
  });

  test("aliases follow the rows, each signed on its own, and no signature reaches the rows", async () => {
    const { server, answer, edit, rows } = await start(
      [zoneRow(1, "example.org."), WWW, "INSERT INTO zonealiases VALUES (1, 'example.net')"],
      `${OPEN}    dnssec-signing: on\n`,
    );
    expect(await update(server, "add new 60 A 192.0.2.8")).toBe("NOERROR");
    await edit(setWww("192.0.2.2"));
    const { packet } = await server.ask("www.example.net A", { dnssec: true });
    expect(packet.answers.map(({ data }) => data.signersName ?? data)).toEqual(["192.0.2.2", "example.net"]);
    expect(await answer("new.example.net A")).toBe("192.0.2.8");
    expect(await answer("example.net DNSKEY")).not.toBe(await answer("example.org DNSKEY"));
    expect(await rows("SELECT DISTINCT type FROM records ORDER BY type")).toEqual(["A", "NS"]);
    await edit("DELETE FROM zonealiases");
    expect(await answer("www.example.net A")).toBe("REFUSED");
  });

  test("a secondary row is fetched, written back, kept fresh, and served from the rows by a new gateway", async () => {
    const primary = await serve({ config: OPEN, zones: { "example.org": zoneText(5, "www A 192.0.2.1") } });
    const { database, answer, rows, clock, gateway } = await start([
      `INSERT INTO zones (name, dclass, primaryDNS, secondary, autoGenerateSerial, enabled)
       VALUES ('example.org.', 'IN', '127.0.0.1@${primary.server.port}', true, false, true)`,
    ]);
    const stored = () => rows("SELECT serial, refresh FROM zones WHERE downloaded IS NOT NULL");
    await expect.poll(stored).toEqual(["5 3600"]);
    expect(await answer("www.example.org A")).toBe("192.0.2.1");
    await update(primary.server, "delete www A", "add www 60 A 192.0.2.2");
    await clock.advance(3600);
    await expect.poll(stored).toEqual(["6 3600"]);
    expect(await rows("SELECT content FROM records WHERE name = 'www'")).toEqual(["192.0.2.2"]);

    await Promise.all([gateway.stop(), primary.gateway.stop()]);
    const fresh = await serve({ config: sqlProvider(database) });
    expect(await fresh.answer("www.example.org A")).toBe("192.0.2.2");
  });

  test("a second gateway replicates the zones into its own database, additions and removals included", async () => {
    const first = await start([zoneRow(1, "example.org."), WWW, zoneRow(2, "example.net.")], PRODUCER);
    const second = await start([zoneRow(900, "own.test.")], consumerOf(first.server, "    catalog-provider: db\n"));
    const replicas = () => second.rows("SELECT name, serial FROM zones WHERE downloaded IS NOT NULL ORDER BY name");
    await expect.poll(replicas).toEqual(["example.net. 10", "example.org. 10"]);

    await first.edit(setWww("192.0.2.2"), zoneRow(3, "example.com."), "DELETE FROM zones WHERE zoneID = 2");
    const members = async () => [...readMembers(await servedZone(first.gateway, "catalog.invalid.")).keys()].sort();
    await expect.poll(members).toEqual(["example.com.", "example.org."]);
    await first.clock.jump(3600);
    await second.clock.jump(3600);
    await expect.poll(replicas).toEqual(["example.com. 10", "example.org. 11"]);
    expect(await second.rows("SELECT content FROM records WHERE name = 'www'")).toEqual(["192.0.2.2"]);
    await second.restart(() => first.gateway.stop());
    const answers = ["www.example.org A", "ns.example.net A", "ns.own.test A"].map(second.answer);
    expect(await Promise.all(answers)).toEqual(["192.0.2.2", "REFUSED", "192.0.2.53"]);
  });

  test("through an outage, even at a start, the last good zones are served and updates are refused", async () => {
    const running = await start([zoneRow(1, "example.org."), WWW, "INSERT INTO zonealiases VALUES (1, 'example.net')"]);
    const { server, answer, poll, logged, restart, edit, log } = running;
    await databases.stop();
    let restarted: Promise<void> | undefined;
    onTestFinished(() => restarted ?? databases.start());
    await poll();
    await poll();
    expect(logged("error: provider db, not read")).toHaveLength(1);
    expect(await update(server, "add new 60 A 192.0.2.8")).toBe("SERVFAIL");
    await restart();
    expect([await answer("www.example.org A"), await answer("www.example.net A")]).toEqual(["192.0.2.1", "192.0.2.1"]);
    expect(await answer("new.example.org A")).toBe("NXDOMAIN");
    restarted = databases.start();
    await restarted;
    await edit(setWww("192.0.2.2"));
    expect(await answer("www.example.net A")).toBe("192.0.2.2");
    expect(log.join("\n")).not.toMatch(/p@ss|p%40ss/);
  });
}
