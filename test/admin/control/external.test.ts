import { lockJournal } from "../../support/outside.ts";
import "../../support/portable-udp.ts";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { encodeMessage } from "../../../engine/wire/message.ts";
import { configWith, update, updateMessage, zoneText } from "../../authority/update/updating.ts";
import { decodeReply, serialAt } from "../../support/dns-client.ts";
import { startInProcess } from "../../support/gateway.ts";
import { TcpConnection } from "../../support/transports.ts";
import { control, exchange } from "./controlling.ts";

const EXTERNAL = `external:\n  - id: e\n    timeout: 60
    dump-new-zone: "%s.new"\n    dump-removals: removed\n    dump-additions: added\n`;
const CONFIG = configWith({ "external-validation": "e", "journal-content": "all" }, EXTERNAL);

async function startValidated(sections = "") {
  const config = sections + CONFIG;
  const started = await startInProcess({ zones: { "example.org": zoneText(1) }, config });
  const { server, gateway, log } = started;
  const serial = () => serialAt(server, "example.org");
  expect(await serial()).toBeUndefined();
  await control(gateway, "zone-commit example.org");
  expect(await serial()).toBe(1);
  const asked = (count) =>
    expect.poll(() => log.filter((line) => /serial \d+ is waiting/.test(line)).length).toBe(1 + count);
  return { ...started, serial, asked, dump: (name) => readFileSync(join(server.directory, name), "utf8") };
}

test("an update is written out and waits for zone-commit, and the next one for its own verdict", async () => {
  const { server, gateway, serial, asked, dump } = await startValidated();
  const first = update(server, "delete ns A", "add ns 300 A 192.0.2.54");
  await asked(1);
  const second = update(server, "add other 300 TXT x");
  expect([dump("removed"), dump("added")]).toEqual([
    expect.stringContaining("192.0.2.53"),
    expect.stringContaining("192.0.2.54"),
  ]);
  expect(dump("example.org.new").trim().split("\n")).toHaveLength(3);
  expect((await control(gateway, "zone-diff example.org")).join()).toMatch(
    /-ns.example.org.*\.53.*\+ns.example.org.*\.54/s,
  );
  expect((await control(gateway, "zone-get example.org ns")).join()).toContain("192.0.2.54");
  await expect(control(gateway, "zone-begin example.org")).rejects.toThrow("waiting for external validation");
  expect(await serial()).toBe(1);

  await control(gateway, "zone-commit example.org");
  expect([await serial(), await first]).toEqual([2, "NOERROR"]);
  await asked(2);
  await control(gateway, "zone-abort example.org");
  expect([await second, await serial()]).toEqual(["SERVFAIL", 2]);
});

test("a reload ends while its change waits, and the timeout aborts that", async () => {
  const { server, gateway, clock, log, serial, asked } = await startValidated();
  server.write({ zones: { "example.org": zoneText(5) } });
  await control(gateway, "reload", "reload");
  await asked(1);
  await clock.advance(60);
  await expect.poll(() => log.join()).toContain("no verdict came within 60 s");
  expect(await serial()).toBe(1);
});

test("a control transaction needs no verdict, and no other change gets in while it is open", async () => {
  const { server, gateway, serial } = await startValidated();
  await control(gateway, "zone-begin example.org", "zone-set example.org a 60 TXT x");
  expect(await update(server, "add b 60 TXT x")).toBe("SERVFAIL");
  await control(gateway, "zone-commit example.org");
  expect(await serial()).toBe(2);
});

test("a stop aborts the change, and the accepted version is served at the next start unasked", async () => {
  const { server, gateway, start, serial, asked } = await startValidated();
  const waiting = update(server, "add a 60 TXT x").catch(() => undefined);
  await asked(1);
  await gateway.stop();
  expect(await waiting).not.toBe("NOERROR");
  await start();
  expect(await serial()).toBe(1);
});

test("Knot's reload is answered before the zones have loaded, and with -b afterwards", async () => {
  const config = configWith({ "journal-content": "all" });
  const { gateway, server } = await startInProcess({ config, zones: { "example.org": zoneText(1) } });
  const unlock = lockJournal(gateway);
  server.write({ zones: { "example.org": zoneText(2) } });
  await exchange(gateway, { command: "reload" });
  expect(await serialAt(server, "example.org")).toBe(1);
  unlock();
  server.write({ zones: { "example.org": zoneText(3) } });
  await exchange(gateway, { command: "reload", flags: "B" });
  expect(await serialAt(server, "example.org")).toBe(3);
});

test("a reload that changes the zone's settings takes effect at once, and drops the change that waited", async () => {
  const { server, gateway, serial, asked } = await startValidated();
  const waiting = update(server, "add a 60 TXT x");
  await asked(1);
  await gateway.reload();
  expect((await control(gateway, "zone-diff example.org")).join()).toContain("a.example.org");
  server.write({ config: CONFIG.replace("address: 127.0.0.1", "address: 127.0.0.9") });
  await gateway.reload();
  expect((await server.ask("example.org AXFR", { tcp: true })).rcode).toBe("NOTAUTH");
  expect([await waiting, await serial()]).toEqual(["SERVFAIL", 1]);
});

test("updates behind one that waits leave room for other TCP clients, and go when their own do", async () => {
  const { server, log, asked } = await startValidated("server:\n    tcp-max-clients: 8\n");
  const send = async (name) => {
    const connection = await TcpConnection.open(server);
    connection.send(Buffer.from(encodeMessage(updateMessage([`add ${name} 60 TXT x`]))));
    return connection;
  };
  await send("first");
  await asked(1);
  const others = [await send("second"), await send("third")];
  const [rcode, admitted] = await Promise.race(
    others.map(async (one, i) => [decodeReply(await one.receive()).rcode, others[1 - i]]),
  );
  expect(rcode).toBe("SERVFAIL");
  admitted.socket.resetAndDestroy();
  await expect.poll(() => log.join()).toContain("the client has gone");
});
