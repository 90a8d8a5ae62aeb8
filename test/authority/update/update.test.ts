import { describe, expect, test } from "vitest";
import { encodeMessage } from "../../../engine/wire/message.ts";
import { UpdateService } from "../../../gateway/authority/update/service.ts";
import { given } from "../../../gateway/platform/context.ts";
import { command } from "../../admin/control/controlling.ts";
import { decodeReply } from "../../support/dns-client.ts";
import { alterJournal } from "../../support/outside.ts";
import { answering, buildParts } from "../../support/parts.ts";
import { TcpConnection } from "../../support/transports.ts";
import { historyOf, serveZone } from "../store/serving.ts";
import { CASES, changesBetween, ZONE } from "./cases.ts";
import { BULK, configWith, updateMessage, zoneText } from "./updating.ts";

const NO_SYNC = { "zonefile-sync": -1 };

/** Sends the updates in one write. Gives the connection, and a way to wait for their rcodes. */
async function sendAll(server, updates) {
  const connection = await TcpConnection.open(server);
  connection.send(...updates.map((lines, id) => encodeMessage({ ...updateMessage(lines), id })));
  return async () => {
    const rcodes = [];
    for (const _ of updates) {
      const { packet } = decodeReply(await connection.receive());
      rcodes[packet.id] = packet.rcode;
    }
    connection.close();
    return rcodes;
  };
}

test.each(CASES)("$title: $rcode", async ({ lines, rcode, changes, serial }) => {
  const served = await serveZone(NO_SYNC, { text: ZONE });
  const before = await served.lines();
  expect(await served.update(...lines)).toBe(rcode);
  expect([changesBetween(before, await served.lines()), await served.serial()]).toEqual([changes, serial]);
});

test("the log says why an add was skipped and why an update was refused", async () => {
  const served = await serveZone(NO_SYNC, { text: ZONE });
  await served.update("add alias 300 TXT x");
  await served.update("absent www");
  expect(served.logged()).toContain("alias.example.org. TXT is not added, since the name has a CNAME");
  expect(served.logged()).toContain("YXDOMAIN: a prerequisite is that www.example.org. is absent");
});

test("neither a set nor the zone grows past its limit", async () => {
  const served = await serveZone({ ...NO_SYNC, "zone-max-size": "100K" });
  const fill = (name, mark) =>
    Array.from({ length: 200 }, (_, i) => `add ${name} 300 TXT ${mark}${i}${"x".repeat(240)}`);
  expect(await served.update(...fill("a", "first"))).toBe("NOERROR");
  expect(await served.update(...fill("a", "second"))).toBe("REFUSED");
  expect(await served.update(...fill("b", "first"))).toBe("REFUSED");
  expect(served.logged()).toMatch(/would not fit in a message.*raise zone-max-size/s);
  expect(await served.serial()).toBe(2);
});

test("a signed zone signs what is added, and keeps its DNSSEC records to itself", async () => {
  const served = await serveZone({ ...NO_SYNC, "dnssec-signing": "on" });
  expect(await served.update("add a 300 TXT x", "delete @")).toBe("NOERROR");
  expect((await served.lines()).join("\n")).toMatch(/IN DNSKEY .*\na\.example\.org\. 300 IN RRSIG TXT/s);
  expect(await served.update("delete a RRSIG")).toBe("REFUSED");
  expect(await served.update("delete @ DNSKEY")).toBe("REFUSED");
  expect(await served.update("delete a", "absent b")).toBe("NOERROR");
  expect((await served.lines()).join("\n")).not.toContain("a.example.org.");
});

test("an update of a large zone stores its change and no more", async () => {
  const served = await serveZone(NO_SYNC, { text: zoneText(1, BULK) });
  await served.update("add bulk1200x 300 TXT x");
  expect((await historyOf(served.gateway)).bytes).toBeLessThan(300);
});

test("an update of a large zone copies little of it in memory", async () => {
  const setup = { config: configWith(), zones: { "example.org": zoneText(1, BULK) } };
  const { zones, dispatcher } = await buildParts(setup, (context) => {
    const server = answering(context);
    return { ...server, updates: new UpdateService(given(context, server)) };
  });
  const layout = () => zones.get("example.org.").contents.layout;
  const before = layout();
  const client = { transport: "tcp", address: Uint8Array.of(127, 0, 0, 1), port: 1 };
  await dispatcher.dispatch(encodeMessage(updateMessage(["add bulk1200x 300 TXT x"])), client, async () => {});
  expect(layout().recordCount).toBe(before.recordCount + 1);
  expect(layout().end - before.end).toBeLessThan(before.wireSize / 10);
});

describe("updates that arrive together", () => {
  test("share a serial, see each other in order, and fail alone", async () => {
    const served = await serveZone(NO_SYNC);
    const lock = (owner) => ["absent lock", `add lock 300 TXT ${owner}`];
    const updates = [lock("first"), lock("second"), ["add a 300 TXT x", "add x.test. 300 TXT x"], ["add b 300 TXT x"]];
    expect(await (await sendAll(served.server, updates))()).toEqual(["NOERROR", "YXDOMAIN", "NOTZONE", "NOERROR"]);
    expect([await served.serial(), await served.ask("lock TXT"), await served.ask("a TXT")]).toEqual([
      2,
      ['"first"'],
      [],
    ]);
  });

  test("cannot both pass a test of the serial", async () => {
    const served = await serveZone(NO_SYNC);
    const guarded = (name) => ["present @ SOA ns admin 1 3600 600 86400 60", `add ${name} 300 TXT x`];
    expect(await (await sendAll(served.server, [guarded("a"), guarded("b")]))()).toEqual(["NOERROR", "NXRRSET"]);
  });

  test("fail alone when a later step of the commit objects", async () => {
    const served = await serveZone({ ...NO_SYNC, "journal-content": "all" });
    const isBad = "instr(NEW.data, CAST('bad' AS BLOB))";
    alterJournal(
      served.gateway,
      `CREATE TRIGGER bad BEFORE INSERT ON changes WHEN ${isBad} BEGIN SELECT RAISE(ABORT, 'bad'); END`,
    );
    const updates = ["a", "bad", "c"].map((name) => [`add ${name} 300 TXT x`]);
    expect(await (await sendAll(served.server, updates))()).toEqual(["NOERROR", "SERVFAIL", "NOERROR"]);
  });

  test("get SERVFAIL at once when a thousand are waiting", async () => {
    const served = await serveZone(NO_SYNC);
    await command(served.gateway, "zone-freeze example.org");
    const batch = (prefix) => Array.from({ length: 50 }, (_, i) => [`add ${prefix}-${i} 300 TXT x`]);
    const waits = await Promise.all(Array.from({ length: 21 }, (_, i) => sendAll(served.server, batch(`h${i}`))));
    await expect.poll(() => served.log.filter((line) => line.includes("1000 updates are waiting")).length).toBe(50);
    await command(served.gateway, "zone-thaw example.org");
    const rcodes = (await Promise.all(waits.map((wait) => wait()))).flat();
    expect(rcodes.filter((rcode) => rcode === "NOERROR")).toHaveLength(1000);
    expect(await served.lines()).toHaveLength(1003);
  });
});

test("a secondary passes updates to ddns-master, or else its first master", async () => {
  const [first, chosen] = [await serveZone(), await serveZone()];
  const remote = (id, { server }) => `  - id: ${id}\n    address: 127.0.0.1@${server.port}\n`;
  const setup = { sections: `remote:\n${remote("first", first)}${remote("chosen", chosen)}`, text: null };
  const plain = await serveZone({ master: "[first, chosen]" }, setup);
  const directed = await serveZone({ master: "first", "ddns-master": "chosen" }, setup);
  expect(await plain.update("add a 300 TXT plain")).toBe("NOERROR");
  expect(await directed.update("add a 300 TXT directed")).toBe("NOERROR");
  expect([await first.ask("a TXT"), await chosen.ask("a TXT")]).toEqual([['"plain"'], ['"directed"']]);
  expect(await directed.update("absent a")).toBe("YXDOMAIN");
  await chosen.gateway.stop();
  expect(await directed.update("add b 300 TXT x")).toBe("SERVFAIL");
  expect(directed.logged()).toContain("not forwarded to chosen");
});
