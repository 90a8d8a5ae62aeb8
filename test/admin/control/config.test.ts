import { startGateway } from "../../support/gateway.ts";
import "../../support/portable-udp.ts";
import { globSync, mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { requireConfigDatabase, writeConfigDatabase } from "../../../gateway/platform/config/database.ts";
import { configText } from "../../../gateway/platform/config/export.ts";
import { loadConfig, resolveWritten } from "../../../gateway/platform/config/load.ts";
import { ConfigTree } from "../../../gateway/platform/config/tree.ts";
import { zoneText } from "../../authority/update/updating.ts";
import { atEnd } from "../../support/cleanup.ts";
import { startInProcess } from "../../support/gateway.ts";
import { NameServer } from "../../support/name-server.ts";
import { zoneNames } from "../../support/operator.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { CHECKOUT, gateway as software } from "../../support/sheetbend.ts";
import { control } from "./controlling.ts";

const SETUP = { zones: { "example.org": zoneText() }, files: { "new.org.zone": zoneText(7) } };
const ADD_ZONE = ["conf-begin", "conf-set zone[new.org]", "conf-commit"];
const domains = (gateway) => zoneNames(gateway);

async function startFromDatabase() {
  const server = await NameServer.prepare(software, SETUP);
  const configPath = join(server.directory, "confdb");
  await writeConfigDatabase(configPath, new ConfigTree(loadConfig(server.configPath).written).written());
  const start = async () => {
    const gateway = await startGateway({ configPath, logSink: () => {} });
    atEnd(() => gateway.stop());
    return gateway;
  };
  return { gateway: await start(), start, configPath };
}

test("with a config file, a commit holds until the next reload", async () => {
  const { gateway, server } = await startInProcess(SETUP);
  await control(gateway, "zone-begin example.org", ...ADD_ZONE, "zone-abort example.org");
  await server.waitForZone("new.org", 7);
  await control(gateway, "reload");
  expect(await domains(gateway)).toEqual(["example.org."]);
});

test("with a configuration database, a commit outlives a reload and a restart", async () => {
  const { gateway, start, configPath } = await startFromDatabase();
  await control(gateway, ...ADD_ZONE, "reload", "conf-begin", "conf-unset zone[example.org]");
  await gateway.stop();
  expect(await domains(await start())).toEqual(["example.org.", "new.org."]);
  expect(statSync(join(configPath, "confdb.json")).mode & 0o777).toBe(0o600);
});

test("a commit that cannot be stored changes nothing, and can be tried again", async () => {
  const { gateway, configPath } = await startFromDatabase();
  const obstacle = join(configPath, ".confdb.json.new.tmp");
  mkdirSync(obstacle);
  await expect(control(gateway, ...ADD_ZONE)).rejects.toThrow("cannot write the configuration database");
  expect(await domains(gateway)).toEqual(["example.org."]);
  rmSync(obstacle, { recursive: true });
  await control(gateway, "conf-commit");
  expect(loadConfig(configPath).config.zone.size).toBe(2);
});

test("a refused commit names the entry, and can be mended", async () => {
  const { gateway } = await startInProcess(SETUP);
  await expect(control(gateway, "conf-begin", "conf-set remote[r]", "conf-commit")).rejects.toThrow(
    /^remote\[r\]: remote "r" has no address/,
  );
  expect(await control(gateway, "conf-read remote")).toEqual([]);
  await control(gateway, "conf-set remote[r].address 127.0.0.1@1", "conf-commit");
  expect(gateway.config.remote.get("r").address[0].port).toBe(1);
});

test("a reload by signal aborts the transaction, which would undo it", async () => {
  const { gateway, log } = await startInProcess(SETUP);
  await control(gateway, "conf-begin");
  await gateway.reload();
  await expect(control(gateway, "conf-commit")).rejects.toThrow("no config transaction is open");
  expect(log).toContain("warning: the reload aborts the open config transaction");
});

test("an include adds a whole file or nothing", async () => {
  const files = { "a.conf": "zone:\n  - domain: a.org\n", "b.conf": "zone:\n  - domain: b.org\n  - domain: A.org.\n" };
  const { gateway } = await startInProcess({ files });
  await control(gateway, "conf-begin", "conf-set include a.conf");
  await expect(control(gateway, "conf-set include b.conf")).rejects.toThrow(
    'b.conf:3: zone "a.org." is already defined',
  );
  await expect(control(gateway, "conf-set include c.conf")).rejects.toThrow("no such file");
  expect(await control(gateway, "conf-diff")).toEqual(["+zone.domain = a.org."]);
});

test("no secret reaches the log, even when it is set in the wrong place", async () => {
  const { gateway, log } = await startInProcess(SETUP);
  const secret = "c2VjcmV0c2VjcmV0";
  await control(gateway, "conf-begin", "conf-set key[k]", "conf-set key[k].algorithm hmac-sha256");
  for (const wrong of [`key[k].algorithm ${secret}`, `key[k].secret ${secret}!`, `zone[example.org].acl ${secret}`]) {
    await expect(control(gateway, `conf-set ${wrong}`)).rejects.toThrow(/is not a known value|base64|there is no acl/);
  }
  await control(gateway, `conf-set key[k].secret ${secret}`, "conf-commit");
  expect(await control(gateway, "conf-read key.secret")).toEqual([`key[k.].secret = ${secret}`]);
  expect(log.filter((line) => line.includes("conf-set failed"))).toHaveLength(3);
  expect(log.join()).not.toContain(secret);
});

const AWKWARD = String.raw`
server:
  version:
  identity: 'say "hi" \" #, it''s \'
  nsid: 0x00AB
  asynchronous-start: True
remote:
  - id: 010
    address: 127.0.0.1
    address: "::1"
template:
  - id: default
    notify: 010
zone:
  - domain: Z\046b.example
    notify: []
    comment: kept
  - domain: a.example
    zonefile-sync: -1
`;
const examples = globSync(join(CHECKOUT, "docs/*.md")).flatMap((page) =>
  Array.from(readFileSync(page, "utf8").matchAll(/^```yaml\n(.*?)^```/gms), ([, text]) => text),
);

test("a config means the same after a transaction, the database and an export", async () => {
  const directory = scratchDirectory();
  const [file, database] = ["knot.conf", "confdb"].map((name) => join(directory, name));
  expect(examples.length).toBeGreaterThan(5);
  for (const text of [AWKWARD, ...examples]) {
    writeFileSync(file, text);
    const { config, written } = loadConfig(file);
    expect(config, text).toBeDefined();
    const edited = new ConfigTree(written).written();
    expect(resolveWritten(edited).config, text).toEqual(config);
    await writeConfigDatabase(database, edited);
    writeFileSync(file, configText(loadConfig(database).written));
    expect(loadConfig(file).config, text).toEqual(config);
  }
});

test("conf-set accepts whatever a config file does", () => {
  for (const text of examples) {
    const { written } = loadConfig(join(scratchDirectory({ "knot.conf": text }), "knot.conf"));
    const tree = new ConfigTree(written);
    for (const setting of [...tree.select({})].filter(({ section, id }) => id || section === "server")) {
      for (const value of setting.values) tree.set(setting, value);
    }
    expect([...tree.changesFrom(new ConfigTree(written), {})]).toEqual([]);
  }
});

test("format 1 of the database opens", () => {
  const { config } = loadConfig(join(CHECKOUT, "test/fixtures/confdb-format-1"));
  const zone = config.zone.get("example.org.");
  expect([zone.file, zone.notify[0].address.length, config.server.identity]).toEqual([
    "/etc/knot/zones/example.org.zone",
    2,
    "ns1",
  ]);
});

test.each([
  ['{"format":2}', "has format 2, and this release reads formats up to 1"],
  ['{"format":1,"directory":"/","items":[["key","k","secret","c2Vj', "is damaged"],
  ['{"format":1,"directory":"/","items":[7]}', "is damaged"],
  ["null", "is damaged"],
])("the database %s is refused", (text, cause) => {
  expect(loadConfig(scratchDirectory({ "confdb.json": text })).problems).toMatchObject([
    { cause: expect.stringContaining(cause) },
  ]);
});

test("Knot's own database is refused, with the way to bring it over", () => {
  expect(() => requireConfigDatabase(scratchDirectory({ "data.mdb": "" }))).toThrow("knotc conf-export");
});
