import { chmodSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { controlCommands } from "../../gateway/cli/control.ts";
import { zoneText } from "../authority/update/updating.ts";
import { NameServer } from "../support/name-server.ts";
import { outputOf } from "../support/program.ts";
import { scratchDirectory } from "../support/scratch.ts";
import { gateway, runSheetbend, SHEETBEND } from "../support/sheetbend.ts";

let server;
const sheetbend = (line) => runSheetbend(line.split(" "), { cwd: server.directory });
const json = async (line) => JSON.parse((await sheetbend(`${line} --json`)).stdout);

beforeAll(async () => {
  const commandLine = () => [...SHEETBEND, "serve", "-C", "db"];
  const setup = { zones: { "example.org": zoneText() }, files: { "new.org.zone": zoneText(7) } };
  server = await NameServer.prepare({ ...gateway, commandLine }, setup);
  expect((await sheetbend("conf-import -C db sheetbend.conf")).stdout).toBe("OK\n");
  await server.start();
});

test("every verb's help has an example of it", () => {
  for (const command of controlCommands()) {
    let help = "";
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    expect(help).toMatch(new RegExp(`--json.*\nExample:\n  sheetbend ${command.name()} -[cC] `, "s"));
  }
});

test("a zone added in a transaction is served after a kill, and exported", async () => {
  const lines = ["conf-begin", "conf-set zone[new.org]", "conf-set zone[new.org].zonefile-sync -1", "conf-commit"];
  for (const line of lines) expect(await sheetbend(`-C db ${line}`)).toMatchObject({ code: 0, stdout: "OK\n" });
  await server.stop("SIGKILL");
  await server.start();
  expect((await json("conf-read -C db zone.zonefile-sync")).results).toEqual([
    { section: "zone", id: "new.org.", item: "zonefile-sync", values: ["-1"] },
  ]);
  expect((await sheetbend("conf-export -C db")).stdout).toContain('  - domain: "new.org."\n    zonefile-sync: "-1"\n');
});

test("--json gives typed results, and errors beside them", async () => {
  const [status, zones, records, stats] = await Promise.all(
    ["status", "zone-status example.org nope.org", "zone-read example.org ns", "stats server.zone-count"].map((line) =>
      json(`-s knot.sock ${line}`),
    ),
  );
  expect(status).toMatchObject({
    ok: true,
    errors: [],
    results: [{ version: expect.any(String), zones: expect.any(Number) }],
  });
  expect(zones).toMatchObject({
    ok: false,
    results: [{ name: "example.org.", role: "primary", serial: 1, frozen: false }],
    errors: ["[nope.org] there is no zone nope.org.; check the name"],
  });
  expect(records.results).toEqual([
    { zone: "example.org.", owner: "ns.example.org.", ttl: 300, type: "A", data: "192.0.2.53" },
  ]);
  expect(stats.results).toEqual([{ section: "server", item: "zone-count", value: status.results[0].zones }]);
});

test.each([
  ["status -s none.sock", "no server listens on none.sock"],
  ["zone-purge -C db example.org", "add -f to confirm it"],
  ["zone-status -C db +colour", "zone-status has no filter +colour"],
  ["zone-commit -C db example.org", "[example.org] example.org. has no transaction; run zone-begin first"],
  ["conf-init -C db", "add -f to replace it"],
  ["serve -C none", "make one with conf-init or conf-import"],
])("%s fails with one line", async (line, message) => {
  const { code, stdout, stderr } = await sheetbend(line);
  expect([code, stdout, stderr.split("\n")]).toEqual([1, "", [expect.stringContaining(message), ""]]);
});

test("conf-init makes a database that passes conf-check", async () => {
  await sheetbend("conf-init -C empty");
  expect(await json("conf-check -C empty")).toEqual({ results: [], errors: [], ok: true });
});

test("zone-check fails on an error and, when forced, on a warning", async () => {
  const directory = scratchDirectory({
    "knot.conf": "template:\n  - id: default\n    storage: .\nzone:\n  - domain: warn.org\n  - domain: bad.org\n",
    "warn.org.zone": zoneText(1, "ns 5 A 192.0.2.1"),
    "bad.org.zone": zoneText(1, "www A nonsense"),
  });
  const check = (...args) => runSheetbend(["zone-check", "-c", join(directory, "knot.conf"), ...args]);
  const [all, warned, forced] = await Promise.all([check(), check("WARN.org"), check("-f", "warn.org")]);
  expect([all.code, warned.code, forced.code]).toEqual([1, 0, 1]);
  expect(all.stderr).toContain("bad.org.zone:5: ");
});

test("a server that may not write to its rundir says so once, and answers", async () => {
  const rundir = scratchDirectory();
  chmodSync(rundir, 0o555);
  const user = process.getuid() === 0 ? "server:\n    user: nobody\n" : "";
  const config = `${user}control:\n    listen: ${rundir}/knot.sock\n`;
  const limited = await NameServer.prepare(gateway, { config, zones: { "example.org": zoneText() } });
  chmodSync(limited.directory, 0o777);
  await limited.start();
  expect(limited.log.match(/.*control socket.*/g)).toEqual([expect.stringContaining("permission is denied; set")]);
  await limited.waitForZone("example.org", 1);
});

test("conf-check also reads the files of modules", async () => {
  const config =
    "mod-geoip:\n  - id: g\n    config-file: geo.conf\nzone:\n  - domain: a.org\n    module: mod-geoip/g\n";
  const { code, stderr } = await runSheetbend(["conf-check", "-c", join(scratchDirectory({ config }), "config")]);
  expect([code, stderr]).toEqual([1, expect.stringContaining("geo.conf")]);
});

test("on a terminal, an import shows its progress", async () => {
  const cwd = scratchDirectory({ "a.test": zoneText() });
  const line = [...SHEETBEND, "import", "zones", ".", "--to", `sqlite:${scratchDirectory()}/zones.db`];
  const quoted = line.map((word) => `'${word}'`).join(" ");
  expect(await outputOf(["script", "-qec", quoted, "/dev/null"], { cwd })).toContain("writing zones: 1 of 1");
});
