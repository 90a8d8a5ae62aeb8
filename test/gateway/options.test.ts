import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { readDnskey } from "../../engine/dnssec/keys/dnskey.ts";
import { Type } from "../../engine/protocol.ts";
import { Background } from "../../gateway/platform/threads/background.ts";
import { command, control, exchange, rawConnection } from "../admin/control/controlling.ts";
import { consumerOf, PRODUCER } from "../authority/catalog/configs.ts";
import { HOUR, startSigned } from "../authority/dnssec/keys/support.ts";
import { recordRow, sqliteServer, sqlProvider, withTables, zoneRow } from "../authority/provider/databases.ts";
import { serve } from "../authority/provider/serving.ts";
import { OPEN_ACL, update, zoneText } from "../authority/update/updating.ts";
import { ask } from "../support/dns-client.ts";
import { startInProcess } from "../support/gateway.ts";
import { servedZone, zoneNames } from "../support/operator.ts";
import { answering, buildParts, overUdp } from "../support/parts.ts";
import { freePort } from "../support/ports.ts";
import { startSheetbend } from "../support/sheetbend.ts";

// The effects of options that are too small for a test file of their own.

const RECORDS = `${[1, 2, 3].map((last) => `www A 192.0.2.${last}\n`).join("")}www TXT other
$GENERATE 1-100 big A 192.0.2.$`;
const zones = { "example.org": zoneText(1, RECORDS) };
const globalModule = (module) => `template:\n  - id: default\n    global-module: ${module}\n`;

describe("server", () => {
  test.each([
    ["udp-max-payload: 4096", [4096, 4096]],
    ["udp-max-payload-ipv4: 2000", [2000, 1232]],
    ["udp-max-payload-ipv6: 2000", [1232, 2000]],
  ])("%s gives IPv4 and IPv6 replies %j bytes", async (line, limits) => {
    const running = await buildParts({ zones, config: `server:\n    ${line}\n` }, answering);
    const replies = [Array(4).fill(1), Array(16).fill(1)].map((address) =>
      overUdp(running, "big.example.org A", { edns: { size: 4096 } }, address),
    );
    expect(replies.map(({ edns }) => edns.size)).toEqual(limits);
    expect(replies.map(({ flags }) => flags.includes("TC"))).toEqual(limits.map((limit) => limit === 1232));
  });

  test("answer-rotation lets each record come first", async () => {
    const running = await serve({ zones });
    const first = async (id) => (await running.server.ask("www.example.org A", { id })).answer[0];
    const firsts = async () => new Set(await Promise.all([0, 1, 2].map(first))).size;
    expect(await firsts()).toBe(1);
    await running.reload({ config: "server:\n    answer-rotation: on\n" });
    expect(await firsts()).toBe(3);
  });

  test("background-workers bounds the threads", async () => {
    const { reload, serial } = await serve({ config: "server:\n    background-workers: 1\n" });
    const [names, started] = [["a.test.", "b.test.", "c.test."], vi.fn()];
    const large = zoneText(1, `; ${"x".repeat(98)}\n`.repeat(10_000));
    process.on("worker", started);
    await reload({ zones: Object.fromEntries(names.map((name) => [name.slice(0, -1), large])) });
    process.off("worker", started);
    expect([started.mock.calls.length, await Promise.all(names.map(serial))]).toEqual([1, [1, 1, 1]]);
  });

  test("jobs past that bound wait", async () => {
    const background = new Background(1);
    onTestFinished(() => background.stop());
    const job = new URL('data:text/javascript,export const job = () => "done"');
    const jobs = [background.run(job), background.run(job), background.run(job)];
    expect(background.load).toEqual({ running: 1, pending: 2 });
    expect(await Promise.all(jobs)).toEqual(["done", "done", "done"]);
  });

  test("pidfile names the file", async () => {
    const { server } = await serve({ config: "server:\n    pidfile: own.pid\n" });
    expect(readFileSync(join(server.directory, "own.pid"), "utf8")).toBe(`${process.pid}\n`);
  });

  test.runIf(process.platform === "linux")("listen takes an address that the host does not have yet", async () => {
    const port = await freePort();
    const { logged } = await serve({ port, config: `server:\n    listen: 192.0.2.53@${port}\n` });
    expect(logged("does not have the address 192.0.2.53")).toHaveLength(1);
    const bound = `350200C0:${port.toString(16).toUpperCase()}`;
    for (const protocol of ["tcp", "udp"]) expect(readFileSync(`/proc/net/${protocol}`, "utf8")).toContain(bound);
  });
});

test("xdp.listen on loopback answers through sockets, with one warning", async () => {
  const port = await freePort();
  const { logged } = await serve({ zones, config: `xdp:\n    listen: 127.0.0.1@${port}\n` });
  for (const tcp of [false, true]) expect((await ask({ port }, "www.example.org A", { tcp })).answer).toHaveLength(3);
  expect(logged("XDP is not used on lo, which sockets serve: it is not an Ethernet device")).toHaveLength(1);
});

test("control.timeout drops a silent client", async () => {
  const { gateway, clock } = await serve({ config: "control:\n    timeout: 1m\n" });
  const silent = await rawConnection(gateway);
  await control(gateway, "status");
  await clock.advance(59);
  await control(gateway, "status");
  expect(silent.socket.closed).toBe(false);
  await clock.advance(1);
  expect(await silent.closed).toEqual([]);
});

test("log.control takes the messages about control, and no others", async () => {
  const config = "control:\n    listen: missing/knot.sock\nlog:\n  - target: control.log\n    control: debug\n";
  const server = await startSheetbend({ zones, config: `${config}  - target: stderr\n    any: info\n` });
  expect(readFileSync(join(server.directory, "control.log"), "utf8")).toMatch(/^.*warning: .*knot\.sock.*\n$/);
  await server.stop();
});

test("statistics.file names the file", async () => {
  const { server, clock } = await serve({ zones, config: "statistics:\n    timer: 5\n    file: own.yaml\n" });
  await clock.advance(5);
  await expect.poll(() => readFileSync(join(server.directory, "own.yaml"), "utf8")).toContain("zone-count: 1");
});

test("each kind of state goes to the directory that is named for it", async () => {
  const primary = await serve({ config: PRODUCER.concat("  - domain: example.org\n"), zones });
  const config = `database:
    timer-db: own/t
    catalog-db: own/c
    kasp-db: own/k
    provider-db: own/p
provider:
  - id: files
    type: directory
    path: zones
${consumerOf(primary.server, "  - domain: signed.test\n    dnssec-signing: on\n")}`;
  const files = { "signed.test.zone": zoneText(), "zones/provided.test": zoneText() };
  const { server, gateway } = await serve({ config, files });
  await server.waitForZone("example.org");
  await gateway.stop();
  const databaseIn = (name) => readdirSync(join(server.directory, "own", name)).find((file) => /\.sqlite$/.test(file));
  expect(["t", "c", "k", "p"].map(databaseIn)).toEqual([
    "sheetbend-timers.sqlite",
    "members.sqlite",
    "sheetbend-keys.sqlite",
    "providers.sqlite",
  ]);
  expect(["timers", "catalog", "keys", "providers"].filter((name) => existsSync(join(server.directory, name)))).toEqual(
    [],
  );
});

describe("provider", () => {
  const sqlite = sqliteServer();

  test("poll-interval is the time until an edit is seen", async () => {
    const database = await withTables(sqlite, zoneRow(1, "example.org."));
    const { answer, clock, gateway } = await serve({ config: sqlProvider(database, "    poll-interval: 3s\n") });
    await database.query(recordRow(1, "www", "A", "192.0.2.1"));
    expect([await answer("www.example.org A"), (await zoneNames(gateway)).length]).toEqual(["NXDOMAIN", 1]);
    await clock.advance(3);
    await expect.poll(() => answer("www.example.org A"), { timeout: 10_000 }).toBe("192.0.2.1");
  });

  test("template gives its zones their settings", async () => {
    const folder = `${OPEN_ACL}template:\n  - id: open\n    acl: local\nprovider:\n  - id: files\n    type: directory\n    path: zones\n`;
    const { server, reload } = await serve({ config: folder, files: { "zones/example.org": zoneText() } });
    expect(await update(server, "add www 60 A 192.0.2.1")).toBe("NOTAUTH");
    await reload({ config: `${folder}    template: open\n` });
    expect(await update(server, "add www 60 A 192.0.2.1")).toBe("NOERROR");
  });
});

describe("modules", () => {
  test.each([
    ["table-size: 10000", false],
    ["table-size: 4", true],
  ])("with mod-rrl's %s, some of 20 networks go untracked: %s", async (line, overflows) => {
    const config = `mod-rrl:\n  - id: low\n    rate-limit: 1\n    slip: 0\n    ${line}\n${globalModule("mod-rrl/low")}`;
    const running = await buildParts({ zones, config }, answering);
    const replies = Array.from({ length: 200 }, (_, i) =>
      overUdp(running, "www.example.org A", {}, [10, 0, i % 20, 1]),
    );
    // A network that is tracked gets a burst of four.
    expect(replies.filter(Boolean).length > 20 * 4).toBe(overflows);
  });

  test("each switch of mod-stats brings its own counters and no others", async () => {
    const NONE = {
      "request-protocol": "off",
      "server-operation": "off",
      "request-bytes": "off",
      "response-bytes": "off",
      "edns-presence": "off",
      "flag-presence": "off",
      "response-code": "off",
      "request-edns-option": "off",
      "response-edns-option": "off",
      "reply-nodata": "off",
      "query-type": "off",
      "query-size": "off",
      "reply-size": "off",
    };
    const running = await serve({ zones });
    for (const group of Object.keys(NONE)) {
      const lines = Object.entries({ ...NONE, [group]: "on" }).map(([name, value]) => `    ${name}: ${value}\n`);
      await running.reload({ config: `mod-stats:\n  - id: one\n${lines.join("")}${globalModule("mod-stats/one")}` });
      const nsid = { code: 3, data: Buffer.alloc(0) };
      await running.server.ask("www.example.org AAAA", { dnssec: true, edns: { options: [nsid] } });
      const counted = (await exchange(running.gateway, { command: "stats", section: "mod-stats" })).filter(
        ({ data }) => data !== "0",
      );
      expect([...new Set(counted.map(({ item }) => item))]).toEqual([group]);
    }
  });
});

test("ANY gets a minimal answer whatever disable-any says", async () => {
  const { server } = await serve({ zones, config: "zone:\n  - domain: example.org\n    disable-any: off\n" });
  for (const tcp of [false, true]) {
    const { packet } = await server.ask("www.example.org ANY", { tcp });
    expect(packet.answers.map(({ type }) => type)).toEqual(["A", "A", "A"]);
  }
});

describe("policy", () => {
  test("ksk-size and zsk-size are the sizes of new RSA keys", async () => {
    const signed = await startSigned({ algorithm: "rsasha256", "ksk-size": 1280, "zsk-size": 1024 });
    // RFC 3110 §2: the exponent 65537 and its length stand before the modulus.
    const zone = await servedZone(signed.gateway);
    const sizes = zone
      .rrset(zone.origin, Type.DNSKEY)
      .rdatas.map(readDnskey)
      .map(({ flags, publicKey }) => `${flags} ${8 * (publicKey.length - 4)}`);
    expect(sizes.sort()).toEqual(["256 1024", "257 1280"]);
  });

  test("zone-max-ttl, and not the zone's highest TTL, is how long a retired ZSK stays", async () => {
    const signed = await startSigned({ "zone-max-ttl": "9h", "dnskey-ttl": "1h", "propagation-delay": 0 });
    await command(signed.gateway, "zone-key-rollover example.org zsk");
    await signed.pass(HOUR);
    await signed.pass(9 * HOUR - 1);
    expect(await signed.states()).toContain("ZSK retired");
    await signed.pass(1);
    expect(await signed.states()).toEqual(["KSK ready", "ZSK active"]);
  });
});

test("a module and a plugin get their options, and a module's timeout ends its call", async () => {
  const source = `export default ({ options, log }) => {
    log(options.word);
    return { answer: () => new Promise(() => log("asked")) };
  };`;
  const entry = (word) => `  - id: own\n    file: own.mjs\n    options: word=${word}\n`;
  const { server, clock, log } = await startInProcess({
    config: `plugin:\n${entry("one")}module:\n${entry("two")}    timeout: 7s\n${globalModule("own")}`,
    zones,
    files: { "own.mjs": source },
  });
  const reply = server.ask("www.example.org A", { tcp: true });
  const lines = ["one", "two", "asked"].map((word) => `info: plugin own, ${word}`);
  await expect.poll(() => log).toEqual(expect.arrayContaining(lines));
  await clock.advance(7);
  expect((await reply).rcode).toBe("SERVFAIL");
  expect(log.join()).toContain("it took over 7 s");
});
