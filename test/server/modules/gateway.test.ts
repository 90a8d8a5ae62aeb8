import { createSocket } from "node:dgram";
import { once } from "node:events";
import { copyFileSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { connect } from "node:tls";
import { afterEach, describe, expect, test, vi } from "vitest";
import { Responder } from "../../../engine/answer/responder.ts";
import { moduleProblems } from "../../../gateway/server/module/check.ts";
import { sumTraffic } from "../../../gateway/server/serve/traffic.ts";
import { zoneText } from "../../../gateway/zone/zone-text.ts";
import { control } from "../../admin/control/controlling.ts";
import { ask, decodeReply, encodeQuery } from "../../support/dns-client.ts";
import { startInProcess } from "../../support/gateway.ts";
import { servedZone } from "../../support/operator.ts";
import { answering, buildParts, overUdp } from "../../support/parts.ts";
import { freePort } from "../../support/ports.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { runSheetbend } from "../../support/sheetbend.ts";
import { exchangeUdp, framed } from "../../support/transports.ts";
import { APEX } from "../../support/zones.ts";

const zones = { "a.test": `${APEX}\nwww 60 A 192.0.2.1\n` };
const global = (modules) => `template:\n  - id: default\n    global-module: [${modules}]\n`;
const onZone = (modules) => `zone:\n  - domain: a.test\n    module: [${modules}]\n`;
const geoip = (id, file = id) => `mod-geoip:\n  - id: ${id}\n    config-file: ${file}\n`;
const view = (address) => `www.a.test:\n  - net: 127.0.0.0/8\n    A: ${address}\n`;
const addressAt = async (server, options) => (await server.ask("www.a.test A", options)).answer[0]?.split(" ").at(-1);

afterEach(() => vi.unstubAllEnvs());

describe("order and reloads", () => {
  const files = { one: view("192.0.2.11"), two: view("192.0.2.22") };

  test("global modules come first, then the zone's in order, on every thread", async () => {
    const entries = geoip("one") + geoip("two");
    const { gateway, server } = await startInProcess({ zones, files, config: entries });
    for (const [config, address] of [
      [onZone("mod-geoip/one, mod-geoip/two"), "192.0.2.11"],
      [onZone("mod-geoip/two, mod-geoip/one"), "192.0.2.22"],
      [global("mod-geoip/one") + onZone("mod-geoip/two"), "192.0.2.11"],
      ["", "192.0.2.1"],
    ]) {
      server.write({ config: entries + config });
      await gateway.reload();
      expect([await addressAt(server), await addressAt(server, { tcp: true })]).toEqual([address, address]);
    }
  });

  test("a reload that takes the last module away leaves none to ask", async () => {
    const { snapshots, reload } = await buildParts(
      { zones, files, config: geoip("one") + onZone("mod-geoip/one") },
      answering,
    );
    expect(snapshots.current.hasModules).toBe(true);
    await reload({ config: geoip("one") });
    expect(snapshots.current.hasModules).toBe(false);
  });

  test("the responder names the module that made the answer", async () => {
    const { snapshots } = await buildParts({ zones, files, config: geoip("one") + onZone("mod-geoip/one") }, answering);
    const responder = new Responder();
    const client = { transport: "udp", address: Uint8Array.of(127, 0, 0, 1), port: 1 };
    const makers = ["www.a.test A", "a.test SOA"].map((question) => {
      const query = encodeQuery(question);
      responder.respond(query, query.length, client, snapshots.current, new DataView(new ArrayBuffer(65535)));
      return responder.module;
    });
    expect(makers).toEqual(["mod-geoip/one", undefined]);
  });

  test("a geoip file is read again, in any encoding, and a bad one leaves the last good answers", async () => {
    const { gateway, server, log } = await startInProcess({
      zones,
      files,
      config: geoip("one") + onZone("mod-geoip/one"),
    });
    const blockList = "\uFEFFWWW.A.Test.: # the site\r\n- net: 127.0.0.0/8\r\n  a:\r\n    - 192.0.2.33";
    server.write({ files: { one: Buffer.from(blockList, "utf16le") } });
    await control(gateway, "zone-reload a.test");
    expect(await addressAt(server)).toBe("192.0.2.33");
    for (const [text, problem] of [
      [view("192.0.2"), "one:3: "],
      [view("192.0.2.1").replace("/8", "/33"), 'one:2: "127.0.0.0/33" is not a subnet'],
      [view("192.0.2.1").replace("net", "geo"), 'one:2: mode subnet has no use for "geo"'],
      [`${view("192.0.2.1")}    CNAME: x\n`, "one:4: a CNAME is not alone"],
      ["www.a.test:\n  A: 192.0.2.1", "one:2: the record is in no view"],
    ]) {
      server.write({ files: { one: text } });
      await gateway.reload();
      expect(log.findLast((line) => line.startsWith("error"))).toContain(problem);
      expect(await moduleProblems(gateway.config)).toMatchObject([{ cause: expect.stringContaining(problem) }]);
      expect(await addressAt(server)).toBe("192.0.2.33");
    }
  });
});

test("rrl, under its old names: a burst of four seconds, then the rate, for each network", async () => {
  const config = "server:\n    rate-limit: 5\n    rate-limit-slip: 0\n    rate-limit-size: 1000\n";
  const parts = await buildParts({ zones, config }, answering);
  const { clock, modules, dispatcher } = parts;
  const answered = (address) =>
    Array.from({ length: 50 }, () => overUdp(parts, "www.a.test A", {}, address)).filter(Boolean).length;
  expect(
    [
      [192, 0, 2, 1],
      [192, 0, 2, 2],
      [192, 0, 3, 1],
    ].map(answered),
  ).toEqual([20, 0, 20]);
  await clock.advance(2);
  expect(answered([192, 0, 2, 1])).toBe(10);
  expect(modules.counters().find(({ item }) => item === "dropped").value).toBe(150);
  expect(sumTraffic(dispatcher.traffic).queries).toContainEqual({ transport: "udp", rcode: "none", count: 150 });
});

test("rrl also limits the replies that a UDP thread hands over", async () => {
  const config = `mod-rrl:\n  - id: low\n    rate-limit: 1\n${global("mod-rrl/low")}`;
  const { server } = await startInProcess({ zones, config });
  const truncated = [];
  while (truncated.length < 6) truncated.push((await server.ask("a.test IXFR")).flags.includes("TC"));
  expect(truncated).toEqual([false, false, false, false, true, true]);
});

describe("cookies", () => {
  const withCookie = (data) => ({ edns: { options: [{ code: 10, data }] } });
  const entry = (options) => `mod-cookies:\n  - id: own\n    ${options}\n${global("mod-cookies/own")}`;

  test("a cookie outlives one new secret, but not two", async () => {
    const { clock, ...parts } = await buildParts({ zones, config: entry("secret-lifetime: 10") }, answering);
    const cookie = overUdp(parts, "www.a.test A", withCookie(Buffer.alloc(8))).edns.options[0].data;
    const rcodes = [];
    for (const seconds of [0, 10, 10]) {
      await clock.advance(seconds);
      rcodes.push(overUdp(parts, "www.a.test A", withCookie(cookie)).rcode);
    }
    expect(rcodes).toEqual(["NOERROR", "NOERROR", "BADCOOKIE"]);
  });

  test("the cookie is that of RFC 9018, A.1, and lasts an hour", async () => {
    const config = entry("secret: 0xe5e973e5a6b2a43f48e7dc849e37bfcf\n    badcookie-slip: 2");
    const { clock, ...parts } = await buildParts({ zones, config }, answering);
    const send = (hex) => overUdp(parts, "www.a.test A", withCookie(Buffer.from(hex, "hex")), [198, 51, 100, 100]);
    await clock.jump(1559731985 - clock.now());
    const cookie = send("2464c4abcf10c957").edns.options[0].data.toString("hex");
    expect(cookie).toBe("2464c4abcf10c957010000005cf79f111f8130c3eee29480");
    await clock.advance(3601);
    expect([send(cookie), send(cookie)?.rcode]).toEqual([undefined, "BADCOOKIE"]);
  });
});

test.each(["batched", "portable"])(
  "queryacl knows the address that a wildcard was asked at, with %s UDP",
  async (kind) => {
    vi.stubEnv("SHEETBEND_UDP", kind);
    const port = await freePort();
    const config = `server:\n    listen: 0.0.0.0@${port}
mod-queryacl:\n  - id: here\n    interface: 127.0.0.1\n  - id: other\n    interface: 127.0.0.2\n`;
    const { gateway, server } = await startInProcess({ zones, config: config + onZone("mod-queryacl/here") });
    expect((await ask({ port }, "www.a.test A")).rcode).toBe("NOERROR");
    server.write({ config: config + onZone("mod-queryacl/other") });
    await gateway.reload();
    expect((await ask({ port }, "www.a.test A")).rcode).toBe("NOTAUTH");
  },
);

test("plugins change answers in order, a long one is truncated, and a failure costs one query", async () => {
  const source = `export default ({ id }) => ({
    answer({ name }, reply) {
      if (name.startsWith("bad")) throw new Error("no luck");
      return { answer: [...reply.answer, "@ 1 TXT " + id.repeat(name.startsWith("long") ? 80 : 1)] };
    },
  });`;
  const { server, log } = await startInProcess({
    zones,
    files: { "add.mjs": source },
    config: `module:\n  - id: one\n    file: add.mjs\n    timeout: 20s\n  - id: two\n    file: add.mjs\n    timeout: 20s\n${onZone("two, one")}`,
  });
  expect((await server.ask("bad.a.test A")).rcode).toBe("SERVFAIL");
  expect(log.join()).toContain("no luck");
  expect((await server.ask("www.a.test A")).answer.map((line) => line.split(" ").at(-1))).toEqual([
    "192.0.2.1",
    '"two"',
    '"one"',
  ]);
  expect((await server.ask("long.a.test A")).flags).toContain("TC");
  expect((await server.ask("long.a.test A", { tcp: true })).answer).toHaveLength(2);
});

test("modules see the client that a trusted proxy names", async () => {
  const { server } = await startInProcess({
    zones,
    config: `server:\n    proxy-allowlist: 127.0.0.1\n${onZone("mod-whoami")}`,
  });
  const header = Buffer.from("0d0a0d0a000d0a515549540a2112000cc00002077f00000130390035", "hex");
  const reply = decodeReply(await exchangeUdp(server, Buffer.concat([header, encodeQuery("a.test A")])));
  expect(reply.answer[0]).toContain("A 192.0.2.7");
});

test("dnsproxy goes on to the remote's next address when one is silent past the timeout", async () => {
  const silent = createSocket("udp4");
  await once(silent.bind(0, "127.0.0.1"), "listening");
  const heard = once(silent, "message");
  const far = await startInProcess({ zones });
  const { server, clock } = await startInProcess({
    config: `remote:\n  - id: far\n    address: [127.0.0.1@${silent.address().port}, 127.0.0.1@${far.server.port}]
mod-dnsproxy:\n  - id: out\n    remote: far\n    timeout: 1500\n${global("mod-dnsproxy/out")}`,
  });
  const address = addressAt(server);
  await heard;
  await clock.advance(1.5);
  expect(await address).toBe("192.0.2.1");
  silent.close();
});

test("geoip signs in a zone that was signed beforehand only with dnssec: on and the policy's keys", async () => {
  const files = { one: view("192.0.2.11") };
  const config = (options, zone = "") =>
    `policy:\n  - id: kept\n    manual: on\n${geoip("one")}    ${options}\n${onZone("mod-geoip/one")}    ${zone}\n`;
  const { gateway, server } = await startInProcess({
    zones,
    files,
    config: config("dnssec: off", "dnssec-signing: on"),
  });
  const types = async () => (await server.ask("www.a.test A", { dnssec: true })).packet.answers.map(({ type }) => type);
  expect(await types()).toEqual(["A"]);
  const signed = [...zoneText((await servedZone(gateway, "a.test.")).records())].join("");
  for (const [options, expected] of [
    ["policy: kept", ["A"]],
    ["policy: kept\n    dnssec: on", ["A", "RRSIG"]],
  ]) {
    server.write({ config: config(options), zones: { "a.test": signed } });
    await gateway.reload();
    expect(await types()).toEqual(expected);
  }
});

describe("rosedb", () => {
  const config = (directory) => `mod-rosedb:\n  - id: db\n    dbdir: ${directory}\n${global("mod-rosedb/db")}`;

  test("a running server follows the commands", async () => {
    const directory = join(scratchDirectory(), "db");
    const { server, clock } = await startInProcess({ zones, config: config(directory) });
    const rosedb = async (verb, ...args) => {
      const outcome = await runSheetbend(["rosedb", verb, directory, ...args]);
      await clock.advance(1);
      return outcome;
    };
    await rosedb("add", "WWW.a.test", "a", "30", "192.0.2.99");
    expect(await addressAt(server)).toBe("192.0.2.99");
    expect((await rosedb("list")).stdout).toMatch(/^www.a.test.\s+30\s.*A\s+192.0.2.99\n$/);
    expect(await rosedb("add", "x", "A", "192.0.2.1", "30")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("is not a TTL"),
    });
    expect((await rosedb("delete", "www.a.test", "MX")).code).toBe(1);
    await rosedb("delete", "www.a.test");
    expect(await addressAt(server)).toBe("192.0.2.1");
  });

  test("a database of format 1 answers for its names and all below them", async () => {
    const directory = join(scratchDirectory(), "db");
    mkdirSync(directory);
    copyFileSync(
      join(import.meta.dirname, "../../fixtures/rosedb-1.sqlite"),
      join(directory, "sheetbend-rosedb.sqlite"),
    );
    const { server } = await startInProcess({ zones, config: config(directory) });
    expect(await server.ask("deep.below.ads.example A")).toMatchObject({
      flags: ["AA"],
      answer: ["deep.below.ads.example. 300 A 192.0.2.1"],
    });
    expect(await server.ask("ads.example AAAA")).toMatchObject({
      rcode: "NXDOMAIN",
      authority: [expect.stringContaining("ads.example. 300 SOA")],
    });
    expect((await server.ask("example A")).rcode).toBe("REFUSED");
  });
});

test.each(["www.a.test", "elsewhere.test"])(
  "the reply for %s is padded after modules have added to it",
  async (name) => {
    const chain = `resolver:
  - id: own
    type: authoritative
  - id: closed
    type: forward
    protocol: tcp
    host: 127.0.0.1@${await freePort()}
`;
    const port = await freePort();
    await startInProcess({
      zones,
      config: `server:\n    listen-tls: 127.0.0.1@${port}\n${chain}${global("mod-cookies")}${onZone("mod-onlinesign")}`,
    });
    const options = [
      { code: 10, data: Buffer.alloc(8) },
      { code: 12, length: 9 },
    ];
    const socket = connect({ host: "127.0.0.1", port, rejectUnauthorized: false });
    socket.write(framed(encodeQuery(name, { dnssec: true, edns: { options } })));
    const reply = (await once(socket, "data"))[0].subarray(2);
    socket.destroy();
    const codes = decodeReply(reply).edns.options.map(({ code }) => code);
    expect([reply.length, codes.slice(-2)]).toEqual([468, [10, 12]]);
  },
);
