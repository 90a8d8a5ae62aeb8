import "../../support/portable-udp.ts";
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test, vi } from "vitest";
import { encodeMessage } from "../../../engine/wire/message.ts";
import { Journal } from "../../../gateway/authority/store/journal.ts";
import { loadConfig } from "../../../gateway/platform/config/load.ts";
import { Unwritable } from "../../../gateway/platform/system-error.ts";
import { control } from "../../admin/control/controlling.ts";
import { decodeReply, serialAt } from "../../support/dns-client.ts";
import { startInProcess } from "../../support/gateway.ts";
import { scratchDirectory, writeFiles } from "../../support/scratch.ts";
import { exchangeTcp } from "../../support/transports.ts";
import { APEX } from "../../support/zones.ts";
import { catalogText } from "../catalog/configs.ts";
import { OPEN_ACL, updateMessage } from "../update/updating.ts";

const V4 = "2.0.192.in-addr.arpa";
const V6 = "8.b.d.0.1.0.0.2.ip6.arpa";
const configOf = (zones) =>
  `${OPEN_ACL}zone:\n${Object.entries<string[]>(zones)
    .map(([name, lines]) => `  - domain: ${[name, "acl: local", ...lines].join("\n    ")}\n`)
    .join("")}`;
const change = async (server, zone, ...lines) =>
  decodeReply(await exchangeTcp(server, Buffer.from(encodeMessage(updateMessage(lines, zone))))).rcode;
const dataAt = async (server, question) =>
  (await server.ask(question)).answer.map((line) => line.replace(/^\S+ /, "")).sort();

describe("reverse-generate", () => {
  const zones = {
    [V4]: `${APEX}1 3600 PTR fixed.test.\n9 3600 CNAME 9.other.test.\n`,
    [V6]: APEX,
    "a.test": `${APEX}www 300 A 192.0.2.1\nwww 300 AAAA 2001:db8::1\nfar 300 A 198.51.100.1\n* 300 A 192.0.2.1\nx 300 A 192.0.2.9\n`,
    "b.test": `${APEX}mail 60 A 192.0.2.2\n`,
  };
  const start = (...more) =>
    startInProcess({
      zones,
      config: configOf({
        [V4]: ["reverse-generate: [a.test, b.test]", ...more],
        [V6]: ["reverse-generate: a.test"],
        "a.test": [],
        "b.test": [],
      }),
    });

  test("gives each address a PTR beside the zone's own, follows updates, and leaves the file alone", async () => {
    const { server } = await start("dnssec-signing: on");
    expect(await dataAt(server, `1.${V4} PTR`)).toEqual(["300 PTR fixed.test.", "300 PTR www.a.test."]);
    expect(await dataAt(server, `1${".0".repeat(23)}.${V6} PTR`)).toEqual(["300 PTR www.a.test."]);
    const v6Serial = await serialAt(server, V6);

    await change(server, "a.test", "delete www A", "add www 30 A 192.0.2.2");
    await expect.poll(() => dataAt(server, `2.${V4} PTR`)).toEqual(["30 PTR mail.b.test.", "30 PTR www.a.test."]);
    expect(await dataAt(server, `1.${V4} PTR`)).toEqual(["3600 PTR fixed.test."]);
    expect((await server.ask(`2.${V4} PTR`, { dnssec: true })).answer.at(-1)).toContain("RRSIG");
    expect(await serialAt(server, V6)).toBe(v6Serial);
    expect(await change(server, V4, "add 7 60 PTR no.test.")).toBe("REFUSED");
    expect(readFileSync(join(server.directory, `${V4}.zone`), "utf8")).toBe(zones[V4]);
  });

  test("keeps its serial over a restart, and drops what went while the server was down", async () => {
    const { server, gateway, start: restart } = await start();
    await change(server, "a.test", "add new 300 A 192.0.2.7");
    await expect.poll(() => serialAt(server, V4)).toBe(2);
    await gateway.stop();
    await (await restart()).stop();
    server.write({ files: { "b.test.zone": APEX.replace(" 1 ", " 2 ") } });
    await restart();
    expect([
      await serialAt(server, V4),
      await dataAt(server, `2.${V4} PTR`),
      await dataAt(server, `7.${V4} PTR`),
    ]).toEqual([3, [], ["300 PTR new.a.test."]]);
  });

  test("stays as it was while a source cannot be loaded, and catches up afterwards", async () => {
    const { server, gateway, start: restart, log } = await start();
    await gateway.stop();
    rmSync(join(server.directory, "b.test.zone"));
    const restarted = await restart();
    expect(await dataAt(server, `2.${V4} PTR`)).toEqual(["60 PTR mail.b.test."]);
    expect(log.join()).toContain("b.test. is not loaded");
    server.write({ files: { "b.test.zone": `${APEX}post 60 A 192.0.2.2\n` } });
    await control(restarted, "zone-reload b.test");
    await expect.poll(() => dataAt(server, `2.${V4} PTR`)).toEqual(["60 PTR post.b.test."]);
  });

  test("catches up by itself after a change that could not be stored", async () => {
    const { server, clock, log } = await start();
    const append = Journal.prototype.append;
    const failing = vi.spyOn(Journal.prototype, "append").mockImplementation(function (name, ...rest) {
      if (name === `${V4}.`) throw new Unwritable({ cause: "the disk is full", fix: "make room" });
      return append.call(this, name, ...rest);
    });
    await change(server, "a.test", "add new 300 A 192.0.2.7");
    await expect.poll(() => log.join()).toContain("not derived again");
    failing.mockRestore();
    await clock.advance(60);
    await expect.poll(() => dataAt(server, `7.${V4} PTR`)).toEqual(["300 PTR new.a.test."]);
  });

  test("keeps another zone from writing a file that they share", async () => {
    const { server, log } = await startInProcess({
      zones: { "a.test": APEX },
      config: configOf({ [V4]: ["reverse-generate: a.test", "file: a.test.zone"], "a.test": [] }),
    });
    await change(server, "a.test", "add new 300 A 192.0.2.7");
    await expect.poll(() => log.join()).toMatch(/is also the file of|zone file written/);
    expect(readFileSync(join(server.directory, "a.test.zone"), "utf8")).toBe(APEX);
  });

  test("waits for update-delay and for a thaw, and a reload can take a source away", async () => {
    const { server, gateway, clock } = await start("update-delay: 10");
    await clock.advance(10);
    await change(server, "b.test", "add one 60 A 192.0.2.3");
    await clock.advance(9);
    await control(gateway, `zone-freeze ${V4}`);
    await clock.advance(1);
    await change(server, "b.test", "add two 60 A 192.0.2.3");
    expect(await serialAt(server, V4)).toBe(1);
    await control(gateway, `zone-thaw ${V4}`);
    await expect.poll(() => dataAt(server, `3.${V4} PTR`)).toHaveLength(2);
    expect(await serialAt(server, V4)).toBe(2);
    server.write({ config: configOf({ [V4]: ["reverse-generate: a.test"], "a.test": [] }) });
    await gateway.reload();
    expect(await dataAt(server, `3.${V4} PTR`)).toEqual([]);
  });
});

test("include-from folds subzones in without their delegations, signatures or apex, and follows them", async () => {
  const hosts = Array.from({ length: 600 }, (_, i) => `h${i} 60 TXT x\n`).join("");
  const { server, gateway } = await startInProcess({
    zones: {
      test: `${APEX}a 60 NS ns.a\na 60 DS 1 13 2 ${"00".repeat(32)}\nns.a 60 A 192.0.2.99\n`,
      "a.test": `${APEX}@ 60 TXT apex\nns 60 A 192.0.2.1\nb 60 NS ns\naway 60 NS ns.other.\n${hosts}`,
      "b.a.test": `${APEX}www 60 A 192.0.2.2\n`,
    },
    config: configOf({ test: ["include-from: [b.a.test, a.test]"], "a.test": ["dnssec-signing: on"], "b.a.test": [] }),
  });
  const read = async () =>
    (await control(gateway, "zone-read test")).map((line) => line.replace(/^\[test.\] /, "").trim());
  const others = async () => (await read()).filter((line) => !/^(h\d|test\.)/.test(line));
  expect(await others()).toEqual([
    'a.test. 60 TXT "apex"',
    "away.a.test. 60 NS ns.other.",
    "www.b.a.test. 60 A 192.0.2.2",
    "ns.a.test. 60 A 192.0.2.1",
    "ns.a.test. 60 A 192.0.2.99",
  ]);
  expect(await read()).toHaveLength(607);
  await change(server, "a.test", "delete away", "delete @ TXT", "add ns 60 AAAA ::1");
  await expect
    .poll(others)
    .toEqual([
      "www.b.a.test. 60 A 192.0.2.2",
      "ns.a.test. 60 A 192.0.2.1",
      "ns.a.test. 60 A 192.0.2.99",
      "ns.a.test. 60 AAAA ::1",
    ]);
});

describe("zones that are not primaries of the config", () => {
  const origin = ({ server }) => `remote:\n  - id: origin\n    address: 127.0.0.1@${server.port}\n`;
  const TRANSFERS = "acl:\n  - id: all\n    address: 127.0.0.1\n    action: [transfer, update]\n";
  const startPrimary = (zones) =>
    startInProcess({ zones, config: `${TRANSFERS}template:\n  - id: default\n    acl: all\n` });

  test.each(["off", "on"])("a secondary with signing %s follows its primary by IXFR, and its source", async (signs) => {
    const primary = await startPrimary({
      test: `${APEX}a 60 NS ns.a\nown 60 TXT one\n`,
      "a.test": `${APEX}www 60 A 192.0.2.1\n`,
    });
    const secondaries = (...more) =>
      origin(primary) +
      configOf({ test: ["master: origin", `dnssec-signing: ${signs}`, ...more], "a.test": ["master: origin"] });
    const { server, gateway, start, log } = await startInProcess({ config: secondaries("include-from: a.test") });
    await control(gateway, "zone-refresh");
    const read = (running = gateway) => control(running, "zone-read test").then((lines) => lines.join("\n"));
    await expect.poll(() => read()).toContain("www.a.test. 60 A");

    // The delegation is not in our copy, and the IXFR removes it.
    const [first, logged] = [await serialAt(server, "test"), log.length];
    await change(primary.server, "test", "delete a NS", "add @ 60 TXT apex", "delete own", "add own 60 TXT two");
    await gateway.reload();
    await control(gateway, "zone-refresh test");
    expect([await dataAt(server, "test TXT"), await dataAt(server, "own.test TXT")]).toEqual([
      ['60 TXT "apex"'],
      ['60 TXT "two"'],
    ]);
    await change(primary.server, "a.test", "add new 60 A 192.0.2.2");
    await control(gateway, "zone-refresh a.test");
    await expect.poll(() => read()).toContain("new.a.test. 60 A");
    expect(await serialAt(server, "test")).toBe(first + 2);
    expect(log.slice(logged).join("\n")).not.toContain("AXFR");
    if (signs === "on") await control(gateway, "zone-validate test");

    await gateway.stop();
    await change(primary.server, "a.test", "delete www");
    const restarted = await start();
    await control(restarted, "zone-refresh");
    await expect.poll(() => read(restarted)).not.toContain("www.a.test. 60 A");
    expect(await read(restarted)).toContain("new.a.test. 60 A");

    server.write({ config: secondaries() });
    await restarted.reload();
    await expect.poll(() => read(restarted)).not.toContain("new.a.test. 60 A");
  });

  test("a secondary that has expired comes back by a transfer, and not by a change of its source", async () => {
    const primary = await startPrimary({ [V4]: APEX });
    const { server, gateway, clock } = await startInProcess({
      zones: { "a.test": `${APEX}www 60 A 192.0.2.1\n` },
      config: origin(primary) + configOf({ [V4]: ["master: origin", "reverse-generate: a.test"], "a.test": [] }),
    });
    await control(gateway, `zone-refresh ${V4}`);
    const serial = await serialAt(server, V4);
    await primary.gateway.stop();
    await clock.advance(86_401);
    await change(server, "a.test", "add mail 60 A 192.0.2.2");
    await control(gateway, `zone-reload ${V4}`);
    expect((await server.ask(`1.${V4} PTR`)).rcode).toBe("SERVFAIL");
    await primary.start();
    await control(gateway, `zone-refresh ${V4}`);
    expect(await dataAt(server, `2.${V4} PTR`)).toEqual(["60 PTR mail.a.test."]);
    expect(await serialAt(server, V4)).toBe(serial + 1);
  });

  test("a catalog's members are sources and targets, each taking what fits it from their template", async () => {
    const primary = await startPrimary({
      "catalog.invalid": catalogText(1, `1.zones PTR a.test.\n2.zones PTR ${V4}.`),
      "a.test": `${APEX}www 60 A 192.0.2.1\n`,
      [V4]: APEX,
    });
    const { server, gateway } = await startInProcess({
      config: `${origin(primary)}template:
  - id: member
    master: origin
    reverse-generate: a.test
zone:
  - domain: catalog.invalid
    master: origin
    catalog-role: interpret
    catalog-template: member
`,
    });
    await expect.poll(() => dataAt(server, `1.${V4} PTR`)).toEqual(["60 PTR www.a.test."]);
    await change(primary.server, "a.test", "add mail 60 A 192.0.2.2");
    await control(gateway, "zone-refresh a.test");
    await expect.poll(() => dataAt(server, `2.${V4} PTR`)).toEqual(["60 PTR mail.a.test."]);
  });

  test("so are the files of a provider's folder, and a restart neither warns nor makes a version", async () => {
    const { server, gateway, start, log } = await startInProcess({
      files: { "folder/a.test.zone": `${APEX}www 60 A 192.0.2.1\n`, [`folder/${V4}.zone`]: APEX, "v6.zone": APEX },
      config: `${OPEN_ACL}template:
  - id: listed
    acl: local
    reverse-generate: a.test
provider:
  - id: files
    type: directory
    path: folder
    template: listed
zone:
  - domain: ${V6}
    file: v6.zone
    reverse-generate: [a.test]
`,
    });
    await change(server, "a.test", "add www 60 AAAA 2001:db8::1", "add mail 60 A 192.0.2.2");
    const pointers = async () => [
      ...(await dataAt(server, `2.${V4} PTR`)),
      ...(await dataAt(server, `1${".0".repeat(23)}.${V6} PTR`)),
    ];
    await expect.poll(pointers).toEqual(["60 PTR mail.a.test.", "60 PTR www.a.test."]);
    const serials = async () => [await serialAt(server, V4), await serialAt(server, V6)];
    const before = await serials();
    await gateway.stop();
    await control(await start(), "zone-reload");
    expect(await serials()).toEqual(before);
    expect(await pointers()).toHaveLength(2);
    expect(log.join("\n")).not.toContain("is not loaded");
  });
});

test("a database's zones cannot be derived", () => {
  const directory = scratchDirectory({
    "knot.conf": `template:\n  - id: default\n    include-from: a.test\nprovider:\n  - id: db\n    type: sql\n    url: sqlite:zones.db\n`,
  });
  expect(loadConfig(join(directory, "knot.conf")).problems).toMatchObject([
    { severity: "error", cause: expect.stringContaining("cannot be derived") },
  ]);
});

test.each([
  [{ "a.test": ["include-from: b.test"] }, "b.test. is not below this zone"],
  [{ "a.test": ["reverse-generate: b.test"] }, "under in-addr.arpa or ip6.arpa"],
  [{ arpa: [`include-from: ${V4}`], [V4]: ["reverse-generate: arpa"] }, "derived from itself"],
  [{ [V4]: ["reverse-generate: a.test", "journal-content: none"] }, "serial in the journal"],
])("%j is refused", (zones, cause) => {
  const directory = scratchDirectory();
  writeFiles(directory, { "knot.conf": configOf(zones) });
  expect(loadConfig(join(directory, "knot.conf")).problems[0]).toMatchObject({
    severity: "error",
    cause: expect.stringContaining(cause),
  });
});
