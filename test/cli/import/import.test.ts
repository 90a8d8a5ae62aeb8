import { startGateway } from "../../support/gateway.ts";
import "../../support/portable-udp.ts";
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { convertFile } from "../../../gateway/cli/import/eagle/run.ts";
import { importZones } from "../../../gateway/cli/import/zones.ts";
import { rowsOf, sqliteServer, withTables, zoneRow } from "../../authority/provider/databases.ts";
import { serve } from "../../authority/provider/serving.ts";
import { zoneText } from "../../authority/update/updating.ts";
import { load } from "../../platform/config/loading.ts";
import { FakeClock } from "../../support/clock.ts";
import { ask } from "../../support/dns-client.ts";
import { freePort } from "../../support/ports.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { runSheetbend } from "../../support/sheetbend.ts";
import { eagleXml, part } from "./eagle-xml.ts";

const OWN = part("Resolver", "Own", "AuthoritativeResolver");
const convert = (xml) => convertFile(join(scratchDirectory({ "config.xml": xml }), "config.xml"));
const withPassword = (password: string) =>
  eagleXml("", part("ZoneProvider", "DB", "DBZoneProvider", { url: "jdbc:mysql://db/dns", username: "u", password }));

async function serveImported(parts: string[], port: number, host = "127.0.0.1", files = {}) {
  const system = `<Address>${host}</Address><Port>${port}</Port><DefaultResponse>NOERROR</DefaultResponse>`;
  const home = scratchDirectory({ "conf/config.xml": eagleXml(system, OWN, ...parts), ...files });
  const configPath = join(home, "sheetbend.conf");
  writeFileSync(configPath, convertFile(join(home, "conf/config.xml")).text.replace(/^log:\n.*\n.*\n/m, ""));
  const gateway = await startGateway({ configPath, clock: new FakeClock(), logSink() {} });
  onTestFinished(() => gateway.stop());
  return { host, port, home, gateway };
}

test("an imported config serves its folder, forwards, answers by default and keeps its totals", async () => {
  const upstream = await serve({ zones: { "far.test": zoneText() } });
  const parts = [
    part("ZoneProvider", "Files", "FileZoneProvider", { zoneFileDirectory: "my 'zones' #1" }),
    part("Resolver", "Next", "ForwardingResolver", { server: "127.0.0.1", port: upstream.server.port, tcp: true }),
    part("Plugin", "Totals", "QueryStatsPlugin", { filePath: "totals.xml" }),
  ];
  const server = await serveImported(parts, await freePort(), "127.0.0.1", { "my 'zones' #1/near.test": zoneText() });
  const replies = await Promise.all(
    ["near", "far", "none"].map((zone) => ask(server, `ns.${zone}.test A`, { flags: 256 })),
  );
  expect(replies.map(({ rcode, answer }) => `${rcode} ${answer.length}`)).toEqual([
    "NOERROR 1",
    "NOERROR 1",
    "NOERROR 0",
  ]);
  await server.gateway.stop();
  expect(readFileSync(join(server.home, "totals.xml"), "utf8")).toContain("<UDPQueryCount>3<");
});

test("the two ends of a replication, imported apart, replicate", async () => {
  const [sqlite, port] = [sqliteServer(), await freePort()];
  const [from, to] = [await withTables(sqlite, zoneRow(1, "a.test.")), await withTables(sqlite)];
  const plugin = (kind: string, { url }) =>
    part("Plugin", kind, `Replication${kind}Plugin`, {
      url: `jdbc:${url}`,
      rmiPassword: "ours",
      serverAddress: "localhost",
    });
  await serveImported([plugin("Server", from)], port);
  await serveImported([plugin("Client", to)], port, "127.0.0.2");
  await expect.poll(() => rowsOf(to, "SELECT name, serial FROM zones")).toEqual(["a.test. 10"]);
});

test("settings carry over, and what has no equivalent is listed", () => {
  const failover = { maxerrors: 7, errorWindowsSize: 40, validationQuery: "a.test", validationInterval: 9, timeout: 2 };
  const { text, notes } = convert(
    eagleXml(
      "<Address>::1</Address><Address>192.0.2.1</Address><Port>54</Port><RequireZones>TRUE</RequireZones><Odd>1</Odd>",
      part("ZoneProvider", "Ž", "FileZoneProvider", {
        zoneFileDirectory: "/z",
        autoReloadZones: true,
        pollingInterval: 2500,
      }),
      part("ZoneProvider", "Z", "DBZoneProvider", {
        url: "jdbc:postgresql://db/dns?user=u&amp;ssl=true",
        password: "a@b",
      }),
      part("ZoneProvider", "Old", "DBZoneProvider", { url: "jdbc:oracle:thin:u/hidden@db" }),
      part("Resolver", "A", "ForwardingResolver", { server: "2001:db8::1", ...failover }),
      part("Resolver", "B", "ForwardingResolver", { server: "dns.test", maxerrors: 1, colour: "red" }),
      part("Resolver", "Mine\nzone:", "org.example.ForwardingResolver"),
    ),
  );
  const { config } = load(text);
  expect(config.server).toMatchObject({ "require-zones": true, "tcp-remote-io-timeout": 60_000 });
  expect(config.server.listen.map(({ host, port }) => `${host} ${port}`)).toEqual(["::1 54", "192.0.2.1 54"]);
  expect([...config.provider.values()]).toMatchObject([
    { id: "z", path: "/z", "poll-interval": 3 },
    { id: "z-2", url: "postgres://u:a%40b@db/dns?sslmode=verify-full" },
  ]);
  expect([...config.resolver.values()]).toMatchObject([
    { "mark-down": true, "max-errors": 7, "error-window": 40, "probe-interval": 9, timeout: 2 },
    { "mark-down": false, host: [{ host: "dns.test", port: 53 }] },
  ]);
  const listed = notes.join("\n");
  for (const word of ['"Odd"', '"colour"', '"org.example.ForwardingResolver"', '"Old": left out'])
    expect(listed).toContain(word);
  expect(listed).not.toMatch(/hidden|a@b|a%40b/);
});

test.each([
  ["a mark and CRLF", `\ufeff${withPassword("é&amp;1").replaceAll("\n", "\r\n")}`],
  ["UTF-16", Buffer.from(`\ufeff<?xml version="1.0" encoding="UTF-16"?>${withPassword("é&amp;1")}`, "utf16le")],
  ["Latin-1", Buffer.from(`<?xml version="1.0" encoding="ISO-8859-1"?>${withPassword("é&amp;1")}`, "latin1")],
  ["character references", withPassword("\n &#xe9;&#38;1 ")],
  ["CDATA", withPassword("<![CDATA[é&1]]>")],
])("a file with %s is read like a plain one", (_, xml) => {
  expect(convert(xml).text).toContain("mysql://u:%C3%A9%261@db/dns");
});

test.each([
  [`<!DOCTYPE Config [<!ENTITY a "text">]>${withPassword("&a;")}`, 'the entity "&a;" is not expanded'],
  [`<!DOCTYPE Config [<!ENTITY a SYSTEM "config.xml">]>${withPassword("&a;")}`, /entit/i],
  [`<Config>${"<a>".repeat(5000)}${"</a>".repeat(5000)}</Config>`, /nested/i],
  [" ".repeat(2 ** 20 + 1), "up to 1 MiB"],
  [Buffer.from(withPassword("é"), "latin1"), "save it as UTF-8"],
  ["<Config>\n<System>\n</Config>", "line 3 is not XML"],
  ["<html/>", "no <Config> element"],
  [eagleXml("<Port>65536</Port>"), 'Port of <System> is "65536"; write a whole number up to 65535'],
  [eagleXml("<Address>no where</Address>"), "no where"],
  [eagleXml("", part("Resolver", "A", "ForwardingResolver")), 'Resolver "A" has no server'],
])("bad input %# is refused with the cause", (xml, cause) => {
  expect(() => convert(xml)).toThrow(cause);
});

test("import eagle writes a private file, and never over another", async () => {
  const cwd = scratchDirectory({ "config.xml": withPassword("hidden") });
  const run = () => runSheetbend(["import", "eagle", "config.xml", "-o", "new.conf"], { cwd });
  expect(await run()).toMatchObject({ code: 0, stdout: "", stderr: expect.stringContaining("password-file") });
  expect(statSync(join(cwd, "new.conf")).mode & 0o777).toBe(0o600);
  expect(await run()).toMatchObject({ code: 1, stderr: expect.stringContaining("new.conf exists already") });
});

test("import zones names a bad line and imports nothing, and shows no progress in a pipe", async () => {
  const cwd = scratchDirectory({ "z/a.test": zoneText(), "z/b.test": zoneText(1, "www A x"), "z/notes": "hello" });
  const run = () => runSheetbend(["import", "zones", "z", "--to", "sqlite:zones.db"], { cwd });
  expect(await run()).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/b\.test:5: .*notes: warning.*nothing was/s),
  });
  expect(existsSync(join(cwd, "zones.db"))).toBe(false);
  expect(await runSheetbend(["create-tables", "sqlite:zones.db"], { cwd })).toMatchObject({ code: 0 });
  writeFileSync(join(cwd, "z/b.test"), zoneText());
  const stderr = expect.not.stringContaining("2 of 2");
  expect(await run()).toMatchObject({ code: 0, stdout: "imported 2 zones, 6 records\n", stderr });
});

test("each file is listed with its zone, or with why it is skipped", async () => {
  const text = "$TTL 60\n@ SOA ns.test. h.test. 1 2 3 4 5\n@ NS ns.test.\n";
  const names = ["a.test (1).txt", "b.test", "b.test (1).txt", "db.127", "c.test_dns_data.txt", "db.10.1", "db.local"];
  const folder = scratchDirectory({
    ...Object.fromEntries([...names, "b.test.bak", "hosts"].map((name) => [name, text])),
    "named.conf.local":
      '// zone "old" { file "db.local"; };\nzone "localhost" { allow-query { any; }; file "/x/db.local"; };',
    "d.test": "\0\0\0\x02\0\0\0\x01",
  });
  const { stdout, stderr } = await runSheetbend(["import", "zones", folder, "--to", `sqlite:${scratchDirectory()}/db`]);
  expect(stdout).toBe("imported 5 zones, 10 records\n");
  expect(stderr.replaceAll(`${folder}/`, "").trim().split("\n").sort()).toEqual([
    "a.test (1).txt: zone a.test.",
    expect.stringMatching(/^b.test \(1\).txt: warning: skipped, as b.test holds b.test. too/),
    expect.stringMatching(/^b.test.bak: notice: skipped/),
    "b.test: zone b.test.",
    "c.test_dns_data.txt: zone c.test.",
    expect.stringMatching(/^d.test: .*raw format.*named-compilezone .* d.test. d.test$/),
    expect.stringMatching(/^db.10.1: warning: skipped.*"\$ORIGIN 1.10.in-addr.arpa."/),
    "db.127: zone 127.in-addr.arpa.",
    "db.local: zone localhost.",
    expect.stringMatching(/^hosts: .*nothing says which zone/),
    expect.stringMatching(/^named.conf.local: .*BIND's config/),
  ]);
});

test("a database that refuses the last row is left with none", async () => {
  const database = await withTables(sqliteServer(), "CREATE UNIQUE INDEX one_each ON records (name)");
  const folder = scratchDirectory({ "a.test": zoneText(), "b.test": zoneText() });
  await expect(importZones(folder, { to: database.url })).rejects.toThrow("UNIQUE");
  expect(await rowsOf(database, "SELECT name FROM zones UNION SELECT name FROM records")).toEqual([]);
});
