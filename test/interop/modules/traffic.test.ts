import { mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { decodeReply, encodeQuery } from "../../support/dns-client.ts";
import { startInProcess } from "../../support/gateway.ts";
import { freePort } from "../../support/ports.ts";
import { outputOf, Program } from "../../support/program.ts";
import { scratchDirectory } from "../../support/scratch.ts";
import { startSheetbend } from "../../support/sheetbend.ts";
import { exchangeUdp } from "../../support/transports.ts";
import { startKnot } from "../peers/knot.ts";

const ZONE = `@ 300 SOA ns.test. admin.test. 1 1h 10m 1d 60\n@ 300 NS ns.test.\nwww 60 A 192.0.2.1
${Array.from({ length: 9 }, (_, i) => `big 60 TXT ${String(i).repeat(99)}\n`).join("")}`;
const GROUPS =
  "edns-presence flag-presence request-edns-option response-edns-option reply-nodata query-type query-size reply-size";
const MODULES = {
  "rrl.test": "mod-rrl/slip",
  "drop.test": "mod-rrl/drop",
  "cookies.test": "[mod-cookies/shared, mod-rrl/slip]",
  "stats.test": "mod-stats/all",
  "tap.test": "mod-dnstap/file",
  "probe.test": "mod-probe/local",
};

async function start(starter) {
  const directory = scratchDirectory();
  mkdirSync(join(directory, "probes"));
  const config = `server:
    nsid: one
    identity: one
statistics:
    timer: 1
mod-rrl:
  - id: slip
    rate-limit: 1
    whitelist: 127.0.9.0/24
  - id: drop
    rate-limit: 1
    slip: 0
mod-cookies:
  - id: shared
    secret: 0x000102030405060708090a0b0c0d0e0f
mod-stats:
  - id: all
${GROUPS.split(" ")
  .map((group) => `    ${group}: on\n`)
  .join("")}mod-dnstap:
  - id: file
    sink: ${directory}/log
    version: any
    identity: one
    responses-with-queries: on
mod-probe:
  - id: local
    path: ${directory}/probes
zone:
${Object.entries(MODULES)
  .map(([domain, module]) => `  - domain: ${domain}\n    module: ${module}\n`)
  .join("")}`;
  const probe = probeReader(`${directory}/probes`, "1");
  await probe.waitForLog("ready");
  const server = await starter({ config, zones: Object.fromEntries(Object.keys(MODULES).map((name) => [name, ZONE])) });
  return Object.assign(server, { tap: `${directory}/log`, probe });
}

const PROBE_READER = `import sys, libknot.probe as p
probe, data = p.KnotProbe(sys.argv[1], int(sys.argv[2])), p.KnotProbeDataArray(8)
print("ready")
while True:
    if probe.consume(data, 1000) > 0:
        for item in data: print(item.str(timestamp=False, color=False).replace("\\n", ""))`;

const probeReader = (...place) => new Program(["/usr/bin/python3", "-u", "-c", PROBE_READER, ...place]).spawn();

const servers = await Promise.all([start(startSheetbend), start(startKnot)]);
const both = (work) => Promise.all(servers.map(work));

/** Many questions at once, so that they fall within a second or two. */
const burst = (server, question, options) =>
  Promise.all(
    Array.from({ length: 30 }, async (_, i) => {
      const reply = await exchangeUdp(server, encodeQuery(question(i), options), options);
      return reply ? (decodeReply(reply).flags.includes("TC") ? "slipped" : "answered") : "dropped";
    }),
  );
const answered = (fates) => fates.filter((fate) => fate === "answered").length;

test.each([
  ["one name", "127.0.1.1", () => "www.rrl.test A", "slipped"],
  ["random missing names", "127.0.2.1", (i) => `x${i}.rrl.test A`, "slipped"],
  ["one name with slip: 0", "127.0.3.1", () => "www.drop.test A", "dropped"],
])("rrl limits %s as Knot does", async (_what, from, question, fate) => {
  const timeout = fate === "dropped" ? 1500 : undefined;
  for (const fates of await both((server) => burst(server, question, { from, timeout }))) {
    expect(new Set(fates)).toEqual(new Set(["answered", fate]));
    expect(answered(fates)).toBeGreaterThanOrEqual(4);
    expect(answered(fates)).toBeLessThan(12);
  }
  for (const server of servers) expect((await server.ask(question(0), { from, tcp: true })).flags).toEqual(["AA"]);
});

test("rrl spares the whitelist, as Knot does", async () => {
  const fates = await both((server) => burst(server, () => "www.rrl.test A", { from: "127.0.9.1" }));
  expect(fates.map(answered)).toEqual([30, 30]);
});

const withCookie = (data, more = {}) => ({ edns: { options: [{ code: 10, data }] }, ...more });
const cookieOf = ({ edns }) => edns.options.find(({ code }) => code === 10)?.data;
const CLIENT_COOKIE = Buffer.from("12345678");

test.each([
  ["no cookie", { edns: {} }, "NOERROR"],
  ["a client cookie", withCookie(CLIENT_COOKIE), "BADCOOKIE"],
  ["a wrong server cookie", withCookie(Buffer.alloc(24, 1)), "BADCOOKIE"],
  ["a short cookie", withCookie(Buffer.alloc(5)), "FORMERR"],
  ["a client cookie over TCP", withCookie(CLIENT_COOKIE, { tcp: true }), "NOERROR"],
])("%s is met as in Knot", async (what, options, rcode) => {
  const from = `127.1.${what.length}.1`;
  const [our, knots] = await both(async (server) => {
    const reply = await server.ask("www.cookies.test A", { ...options, from });
    return [reply.rcode, reply.answer, cookieOf(reply)?.length];
  });
  expect(our).toEqual(knots);
  expect(our[0]).toBe(rcode);
});

test("with one secret, each server takes the other's cookie from that client only, and then sets no rate limit", async () => {
  for (const [giver, taker] of [servers, servers.toReversed()]) {
    const cookie = cookieOf(await giver.ask("www.cookies.test A", withCookie(CLIENT_COOKIE, { tcp: true })));
    expect((await taker.ask("www.cookies.test A", withCookie(cookie))).rcode).toBe("NOERROR");
    expect(answered(await burst(taker, () => "www.cookies.test A", withCookie(cookie)))).toBe(30);
    expect((await taker.ask("www.cookies.test A", withCookie(cookie, { from: "127.2.0.1" }))).rcode).toBe("BADCOOKIE");
  }
});

const MIXED = [
  ["www.@ A"],
  ["www.@ AAAA", { dnssec: true }],
  ["www.@ TYPE999", { tcp: true }],
  ["no.@ MX", { edns: { options: [{ code: 3, data: Buffer.alloc(0) }] } }],
  ["big.@ TXT"],
  ["@ AXFR"],
];

async function askMixed(server, zone) {
  for (const [question, options] of MIXED) await server.ask(question.replace("@", zone), { ...options, id: 7 });
}

test("stats counts and writes what Knot does", async () => {
  const [our, knots] = await both(async (server) => {
    await askMixed(server, "stats.test");
    const counters = () =>
      parse(readFileSync(join(server.directory, "stats.yaml"), "utf8"), { uniqueKeys: false }).zone["stats.test."][
        "mod-stats"
      ];
    await expect.poll(() => counters()["server-operation"], { timeout: 10_000 }).toEqual({ query: 5, axfr: 1 });
    return counters();
  });
  expect(our).toEqual(knots);
});

test("libknot's reader gets from our probe what it gets from Knot's", async () => {
  const [our, knots] = await both(async (server) => {
    await askMixed(server, "probe.test");
    const lines = () => server.probe.log.split("\n").slice(1, -1);
    await expect.poll(lines, { timeout: 10_000 }).toHaveLength(MIXED.length);
    const general = (line) => line.replace(new RegExp(`port \\d+ -> ${server.port}`), "").replace(/, RTT .* ms/, "");
    return lines().map(general).sort();
  });
  expect(our).toEqual(knots);
});

test("a probe tells of an extended error only if that was sent", async () => {
  const probeOf = async (starter) => {
    const directory = scratchDirectory();
    const probe = probeReader(directory, "1");
    await probe.waitForLog("ready");
    const config = `mod-probe:\n  - id: p\n    path: ${directory}\ntemplate:\n  - id: default\n    global-module: mod-probe/p\n`;
    const server = await starter({ config });
    for (const options of [{}, { edns: {} }]) await server.ask("elsewhere.test A", options);
    const lines = () => probe.log.split("\n").slice(1, -1);
    await expect.poll(lines, { timeout: 10_000 }).toHaveLength(2);
    return lines()
      .map((line) => line.includes("EDE"))
      .sort();
  };
  expect(await Promise.all([startSheetbend, startKnot].map(probeOf))).toEqual([
    [false, true],
    [false, true],
  ]);
});

test("Debian's dnstap reads from our file what it reads from Knot's", async () => {
  const [our, knots] = await both(async (server) => {
    await askMixed(server, "tap.test");
    await server.stop();
    const lines = (await outputOf(["dnstap", "-j", "-r", server.tap])).trim().split("\n");
    return lines
      .map((line) => {
        const { message, ...head } = JSON.parse(line);
        const { query_time, response_time, query_port, response_port, ...rest } = message;
        expect(Math.abs(Date.parse(query_time ?? response_time) - Date.now())).toBeLessThan(60_000);
        expect([query_port > 0, response_port]).toEqual([true, server.port]);
        return JSON.stringify({ ...head, ...rest });
      })
      .sort();
  });
  expect(our).toEqual(knots);
  expect(our).toHaveLength(2 * MIXED.length);
});

test.each(["unix", "tcp"])("dnstap finds a reader that comes later on a %s socket", async (kind) => {
  const [path, port] = [join(scratchDirectory(), "tap"), await freePort()];
  const sink = kind === "unix" ? `unix:${path}` : `tcp:127.0.0.1@${port}`;
  const { server, clock, log } = await startInProcess({
    config: `mod-dnstap:\n  - id: out\n    sink: ${sink}\n    log-queries: off\ntemplate:\n  - id: default\n    global-module: mod-dnstap/out\n`,
    zones: { "tap.test": ZONE },
  });
  await expect.poll(() => log.join()).toContain(`cannot log to ${sink}`);
  expect((await server.ask("www.tap.test A")).rcode).toBe("NOERROR");
  const reader = new Program([
    "dnstap",
    "-q",
    ...(kind === "unix" ? ["-u", path] : ["-l", `127.0.0.1:${port}`]),
  ]).spawn();
  const heard = () => clock.advance(5).then(() => reader.log);
  await expect.poll(heard, { timeout: 20_000 }).toMatch(/AR 127.0.0.1 UDP .*www.tap.test/);
  expect(reader.log).not.toContain(" AQ ");
});

test("probe shares its summaries between channels, and sends max-rate of them in a second", async () => {
  const directory = scratchDirectory();
  const readers = ["1", "2"].map((channel) => probeReader(directory, channel));
  await Promise.all(readers.map((reader) => reader.waitForLog("ready")));
  const { server, clock } = await startInProcess({
    config: `mod-probe:\n  - id: two\n    path: ${directory}\n    channels: 2\n    max-rate: 2
template:\n  - id: default\n    global-module: mod-probe/two\n`,
  });
  for (const name of ["a", "b", "c", "d"]) await server.ask(`${name}.test A`, { tcp: true });
  await clock.advance(1);
  await server.ask("e.test A", { tcp: true });
  const names = () => readers.map(({ log }) => log.match(/\w(?=\.test)/g)?.join(""));
  await expect.poll(names, { timeout: 10_000 }).toEqual(["ae", "b"]);
});

test("a reload that changes dnstap's options goes on in the same file", async () => {
  const path = join(scratchDirectory(), "log");
  const config = (options) =>
    `mod-dnstap:\n  - id: out\n    sink: ${path}\n${options}template:\n  - id: default\n    global-module: mod-dnstap/out\n`;
  const { gateway, server } = await startInProcess({ config: config("") });
  await server.ask("a.test A");
  server.write({ config: config("    log-responses: off\n") });
  await gateway.reload();
  await server.ask("b.test A");
  await gateway.stop();
  const entries = (await outputOf(["dnstap", "-q", "-r", path])).matchAll(/ (A[QR]) .*"(\w)\.test/g);
  expect(Array.from(entries, ([, type, name]) => `${type} ${name}`)).toEqual(["AQ a", "AR a", "AQ b"]);
});
