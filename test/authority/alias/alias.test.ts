import { subscribe } from "node:diagnostics_channel";
import { atRest } from "../../support/operator.ts";
import "../../support/portable-udp.ts";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setImmediate } from "node:timers/promises";
import dnsPacket from "dns-packet";
import { beforeEach, describe, expect, test } from "vitest";
import { command } from "../../admin/control/controlling.ts";
import { forwardTo, OWN, reply, resolvers, SOA, saying, scriptedUpstream } from "../../resolver/upstreams.ts";
import { serialAt } from "../../support/dns-client.ts";
import { startInProcess } from "../../support/gateway.ts";
import { editZone } from "../../support/operator.ts";
import { APEX } from "../../support/zones.ts";

const [ONE, TWO, SIX] = ["192.0.2.1", "192.0.2.2", "2001:db8::1"];
const upstream = await scriptedUpstream(ONE);
beforeEach(() => void upstream.reset());

const giving =
  (addresses, ttl = 60) =>
  (query) => {
    const [{ name, type }] = dnsPacket.decode(query).questions;
    const fitting = addresses.filter((address) => address.includes(":") === (type === "AAAA"));
    const answers = [
      { name, type: "CNAME", ttl: 86_400, data: "pop.test" },
      { name: "unrelated.test", type: "A", ttl: 86_400, data: "203.0.113.1" },
      ...fitting.map((data) => ({ name: "pop.test", type, ttl, data })),
    ];
    return [reply(query, { answers, authorities: fitting.length > 0 ? [] : [SOA] })];
  };

const ZONE = `${APEX}@ 300 ALIAS cdn.test.\nns 300 A 192.0.2.53\n`;
/** Makes a zone file large enough to be compiled in the background. */
const PADDING = `; ${"x".repeat(98)}\n`.repeat(10_000);

/** Each query to the upstream has a socket of its own while it is under way. */
const sockets = new Set();
subscribe("udp.socket", ({ socket }) => {
  socket.once("close", () => sockets.delete(socket));
  sockets.add(socket);
});

async function serve(text = ZONE, zoneOptions = []) {
  const chain = resolvers({ own: OWN, up: forwardTo(upstream, { "cache-size": 0, timeout: "10s" }) });
  const config = `${chain}template:\n  - id: default\n${zoneOptions.map((line) => `    ${line}\n`).join("")}`;

  const started = await startInProcess({ config, zones: { "example.org": text } });
  const { gateway, server, clock } = started;
  sockets.clear();

  return {
    ...started,
    // A listener may have such a socket too.
    start: () => started.start().finally(() => sockets.clear()),
    serial: () => serialAt(server, "example.org"),
    async addresses(name = "example.org") {
      const replies = [await server.ask(`${name} A`), await server.ask(`${name} AAAA`)];
      return replies.flatMap(({ answer }) => answer.map((line) => line.replace(/^\S+ (\d+) \S+/, "$1")));
    },
    /** Also waits for the lookups that this starts, and for their commit. */
    async pass(seconds) {
      await clock.advance(seconds);
      await setImmediate();
      await expect.poll(() => sockets.size, { interval: 1 }).toBe(0);
      await setImmediate();
      await atRest(gateway);
    },
    edit: (action, text) => editZone(gateway, action === "add" ? "zone-set" : "zone-unset", text),
  };
}

test("the first answer has the target's addresses, and they follow it as its TTL runs out", async () => {
  upstream.script = giving([TWO, ONE, SIX]);
  const { addresses, pass, serial } = await serve();
  expect(await addresses()).toEqual([`60 ${ONE}`, `60 ${TWO}`, `60 ${SIX}`]);
  upstream.script = giving([TWO]);
  await pass(59);
  expect(upstream.asked).toHaveLength(2);
  await pass(1);
  expect([await addresses(), await serial()]).toEqual([[`60 ${TWO}`], 3]);
});

test("another order or a cache's countdown makes no new serial, but a TTL that stays low does", async () => {
  upstream.script = giving([ONE, TWO], 3000);
  const { addresses, pass, serial } = await serve();
  upstream.script = giving([TWO, ONE], 0);
  await pass(3000);
  for (let i = 0; i < 6; i++) await pass(10);
  expect([await addresses(), await serial()]).toEqual([[`300 ${ONE}`, `300 ${TWO}`], 2]);
  await pass(10);
  expect([await addresses(), await serial()]).toEqual([[`10 ${ONE}`, `10 ${TWO}`], 3]);
});

const REFERRAL = { answers: [], authorities: [{ name: "test", type: "NS", ttl: 60, data: "ns.test" }] };

test.each([
  ["no forwarder answers for cdn.test. A", saying("SERVFAIL")],
  ["cdn.test. A gives NXDOMAIN", saying("NXDOMAIN")],
  ["cdn.test. has no address", giving([])],
  ["cdn.test. A gives a referral, as the server does not recurse", (query) => [reply(query, REFERRAL)]],
])("the last addresses are kept when %s", async (fault, script) => {
  upstream.script = giving([ONE, SIX]);
  const { addresses, pass, log } = await serve();
  upstream.script = script;
  await pass(60);
  await pass(30);
  expect(await addresses()).toEqual([`60 ${ONE}`, `60 ${SIX}`]);
  upstream.script = giving([TWO]);
  await pass(30);
  expect(await addresses()).toEqual([`60 ${TWO}`]);
  expect(log.filter((line) => line.includes("ALIAS example.org."))).toEqual([
    `warning: [example.org.] ALIAS example.org., the last addresses are kept: ${fault}`,
    "notice: [example.org.] ALIAS example.org., resolved again",
  ]);
});

test("a failure of one type does not hold up the other", async () => {
  upstream.script = giving([ONE, SIX]);
  const { addresses, pass } = await serve();
  upstream.script = (query) =>
    (dnsPacket.decode(query).questions[0].type === "A" ? giving([TWO]) : saying("SERVFAIL"))(query);
  await pass(60);
  expect(await addresses()).toEqual([`60 ${TWO}`, `60 ${SIX}`]);
});

test.each([
  ["the journal", "zonefile-sync: -1"],
  ["the zone file", "journal-content: none"],
])("with no forwarder answering, %s keeps the addresses over a reload and a restart", async (_, option) => {
  const { gateway, server, start, addresses, serial } = await serve(ZONE, [option]);
  upstream.script = saying("SERVFAIL");
  server.write({ zones: { "example.org": `${ZONE.replace(" 1 7200", " 10 7200")}new 300 A ${TWO}\n` } });
  await gateway.reload();
  expect([await addresses(), await addresses("new.example.org")]).toEqual([[`300 ${ONE}`], [`300 ${TWO}`]]);
  await gateway.stop();
  await start();
  expect([await addresses(), await serial()]).toEqual([[`300 ${ONE}`], 10]);
});

test("an edit of the file is taken although new addresses have carried the serial past it", async () => {
  const { gateway, server, addresses, pass, serial } = await serve(ZONE, ["zonefile-sync: -1"]);
  upstream.script = giving([TWO]);
  await pass(300);
  server.write({ zones: { "example.org": `${ZONE.replace(" 1 7200", " 2 7200")}new 300 A ${ONE}\n` } });
  await gateway.reload();
  expect([await addresses("new.example.org"), await serial()]).toEqual([[`300 ${ONE}`], 4]);
});

test("a frozen zone gets its new addresses when it thaws", async () => {
  const { gateway, addresses, pass } = await serve();
  await command(gateway, "zone-freeze");
  upstream.script = giving([TWO]);
  await pass(300);
  expect(await addresses()).toEqual([`300 ${ONE}`]);
  await command(gateway, "zone-thaw");
  await expect.poll(() => addresses()).toEqual([`60 ${TWO}`]);
});

test("a zone file that is written back keeps its ALIAS, which goes on being followed", async () => {
  const { gateway, server, start, addresses } = await serve();
  await gateway.stop();
  const text = readFileSync(join(server.directory, "example.org.zone"), "utf8");
  expect(text).toMatch(/\sALIAS\s+cdn\.test\.\n/);
  expect(text).toContain(ONE);
  upstream.script = giving([TWO]);
  await start();
  await expect.poll(() => addresses()).toEqual([`60 ${TWO}`]);
});

test("a name that trades its addresses for an ALIAS has no gap, and one that loses its ALIAS is left alone", async () => {
  const { gateway, server, addresses, pass } = await serve(`${APEX}@ 300 A ${TWO}\n`, ["zonefile-sync: -1"]);
  const load = (serial, text) => {
    server.write({ zones: { "example.org": text.replace(" 1 7200", ` ${serial} 7200`) } });
    return gateway.reload();
  };
  upstream.script = saying("SERVFAIL");
  await load(10, ZONE);
  await pass(0);
  expect(await addresses()).toEqual([`300 ${TWO}`]);
  upstream.reset();
  await pass(30);
  expect(await addresses()).toEqual([`300 ${ONE}`]);
  await load(20, APEX);
  await pass(3600);
  expect([await addresses(), upstream.asked.length]).toEqual([[], 2]);
});

test("an update may add and remove an ALIAS, but not change its addresses", async () => {
  const { addresses, pass, edit, log } = await serve(APEX);
  await edit("add", "www 300 ALIAS cdn.test.");
  await pass(0);
  await edit("add", `www 300 A ${TWO}`);
  expect(await addresses("www.example.org")).toEqual([`300 ${ONE}`]);
  expect(log.join("\n")).toContain("remove the ALIAS to set them by hand");
  await edit("remove", "www 300 ALIAS cdn.test.");
  await edit("add", `www 300 A ${TWO}`);
  await pass(3600);
  expect(await addresses("www.example.org")).toEqual([`300 ${ONE}`, `300 ${TWO}`]);
});

test("wildcards, several targets and targets of our own are resolved in one commit, and glue is left alone", async () => {
  const more =
    "* 300 ALIAS ns\n* 300 ALIAS cdn.test.\nloop 300 ALIAS loop\nsub 300 NS ns.sub\nns.sub 300 ALIAS cdn.test.\n";
  const { server, addresses, serial, log } = await serve(ZONE + more);
  expect([await addresses("x.example.org"), await serial()]).toEqual([[`300 ${ONE}`, "300 192.0.2.53"], 2]);
  expect((await server.ask("x.sub.example.org")).additional).toEqual([]);
  expect(log.join("\n")).toContain("there is no address yet: loop.example.org. has no address");
});

test("a zone that was signed elsewhere is not touched", async () => {
  const signature = "@ 3600 RRSIG SOA 13 2 3600 20400101000000 20200101000000 1 example.org. AAAA\n";
  const { addresses, log } = await serve(ZONE + signature);
  expect([await addresses(), upstream.asked]).toEqual([[], []]);
  expect(log.join("\n")).toContain("would break the zone's signatures; turn dnssec-signing on");
});

test("a target in a zone of our own that loads later is there for the first answer", async () => {
  const { server } = await startInProcess({
    config: "zone:\n  - domain: example.org\n  - domain: cdn.test\n    dnssec-signing: on\n",
    zones: { "example.org": ZONE, "cdn.test": `${APEX}@ 60 A ${TWO}\n` },
  });
  expect((await server.ask("example.org A")).answer).toEqual([`example.org. 60 A ${TWO}`]);
});

test("under async-start, a target in a zone of our own is not asked of a forwarder while that zone loads", async () => {
  const { server } = await startInProcess({
    config: `server:\n    async-start: on\n${resolvers({ own: OWN, up: forwardTo(upstream) })}
zone:\n  - domain: example.org\n  - domain: cdn.test\n`,
    zones: { "example.org": ZONE, "cdn.test": `${APEX}@ 60 A ${TWO}\n$GENERATE 1-20000 h$ 60 A ${TWO}\n${PADDING}` },
  });
  const answer = async () => (await server.ask("example.org A")).answer;
  await expect.poll(answer, { timeout: 10_000 }).not.toEqual([]);
  expect([await answer(), upstream.asked]).toEqual([[`example.org. 60 A ${TWO}`], []]);
});

/** Answers by "NAME TYPE" or else by name: a list of addresses, or an rcode. */
const byName = (table) => (query) => {
  const [{ name, type }] = dnsPacket.decode(query).questions;
  const entry = table[`${name} ${type}`] ?? table[name];
  return (typeof entry === "string" ? saying(entry) : giving(entry))(query);
};
const pointedAt = (target) => `${APEX.replace(" 1 7200", " 10 7200")}@ 300 ALIAS ${target}\n`;

describe("an ALIAS that is pointed elsewhere keeps no address of its former target", () => {
  const HALF = { "new.test": [TWO], "new.test AAAA": "SERVFAIL" };

  test.each([
    ["one lookup fails", HALF, [`60 ${TWO}`]],
    ["one lookup fails, and the two share an address", { ...HALF, "new.test": [ONE] }, [`60 ${ONE}`]],
    ["both fail", { "new.test": "SERVFAIL" }, []],
    ["the new one does not exist", { "new.test": "NXDOMAIN" }, []],
  ])("when %s", async (_, table, expected) => {
    upstream.script = byName({ "cdn.test": [ONE, SIX], ...table });
    const { gateway, server, addresses, pass } = await serve(ZONE, ["zonefile-sync: -1"]);
    server.write({ zones: { "example.org": pointedAt("new.test.") } });
    await gateway.reload();
    await pass(0);
    expect(await addresses()).toEqual(expected);
  });

  test.each(["zonefile-sync: -1", "journal-content: none"])("over a restart, with %s", async (option) => {
    upstream.script = byName({ "cdn.test": [ONE, SIX], ...HALF });
    const { gateway, server, start, addresses } = await serve(ZONE, [option]);
    await gateway.stop();
    const text = readFileSync(join(server.directory, "example.org.zone"), "utf8");
    server.write({ zones: { "example.org": text.replace("cdn.test.", "new.test.").replace(/ \d 7200/, " 10 7200") } });
    await start();
    await expect.poll(() => addresses()).toEqual([`60 ${TWO}`]);
  });

  test("nor does an ALIAS that leads to it", async () => {
    upstream.script = byName({ "cdn.test": [ONE, SIX], ...HALF });
    const outer = "www 300 ALIAS @\n";
    const { gateway, server, addresses } = await serve(ZONE + outer, ["zonefile-sync: -1"]);
    expect(await addresses("www.example.org")).toEqual([`60 ${ONE}`, `60 ${SIX}`]);
    server.write({ zones: { "example.org": pointedAt("new.test.") + outer } });
    await gateway.reload();
    await expect.poll(() => addresses("www.example.org")).toEqual([`60 ${TWO}`]);
  });
});

test("the same target keeps the addresses whose lookup fails, over a new TTL and a restart", async () => {
  upstream.script = giving([ONE, SIX]);
  const { gateway, server, start, addresses, pass } = await serve(ZONE, ["zonefile-sync: -1"]);
  upstream.script = byName({ "cdn.test": [ONE, TWO], "cdn.test AAAA": "SERVFAIL" });
  server.write({ zones: { "example.org": pointedAt("cdn.test.").replace("300 ALIAS", "200 ALIAS") } });
  await gateway.reload();
  await pass(0);
  expect(await addresses()).toEqual([`60 ${ONE}`, `60 ${TWO}`, `60 ${SIX}`]);
  await gateway.stop();
  upstream.script = byName({ "cdn.test": [ONE], "cdn.test AAAA": "SERVFAIL" });
  await start();
  await expect.poll(() => addresses()).toEqual([`60 ${ONE}`, `60 ${SIX}`]);
});

test("an ALIAS to an ALIAS is filled at once, past a CNAME, a wildcard or a loop", async () => {
  const more = `a 300 ALIAS b\nb 100 ALIAS @\nc 300 ALIAS cname\ncname 300 CNAME x.wild\n*.wild 300 ALIAS a
ping 300 ALIAS pong\npong 300 ALIAS ping\npong 300 ALIAS ns\n`;
  const { addresses, serial } = await serve(ZONE + more);
  const found = await Promise.all(["a", "c", "ping"].map((label) => addresses(`${label}.example.org`)));
  expect([...found, await serial()]).toEqual([[`100 ${ONE}`], [`100 ${ONE}`], ["300 192.0.2.53"], 2]);
});

test("an ALIAS to an ALIAS in another zone of ours is filled at once", async () => {
  const { server } = await startInProcess({
    zones: { "example.org": ZONE, "cdn.test": `${APEX}@ 60 ALIAS pop\npop 60 A ${TWO}\n` },
  });
  expect((await server.ask("example.org A")).answer).toEqual([`example.org. 60 A ${TWO}`]);
});

describe("of two targets", () => {
  const BOTH = `${ZONE}@ 300 ALIAS other.test.\n`;

  test.each(["NXDOMAIN", "SERVFAIL"])("one that gives %s from the start does not hold up the other", async (rcode) => {
    upstream.script = byName({ "cdn.test": rcode, "other.test": [TWO, SIX] });
    const { addresses, log } = await serve(BOTH);
    expect(await addresses()).toEqual([`60 ${TWO}`, `60 ${SIX}`]);
    expect(log.filter((line) => line.startsWith("warning"))).toEqual([expect.stringContaining("cdn.test. A")]);
  });

  test("one that fails keeps its addresses while the other moves, and one that is gone loses them", async () => {
    upstream.script = byName({ "cdn.test": [ONE], "other.test": [SIX] });
    const { addresses, pass } = await serve(BOTH);
    upstream.script = byName({ "cdn.test": "SERVFAIL", "other.test": [TWO] });
    await pass(60);
    expect(await addresses()).toEqual([`60 ${ONE}`, `60 ${TWO}`]);
    upstream.script = byName({ "cdn.test": "NXDOMAIN", "other.test": [TWO] });
    await pass(30);
    expect(await addresses()).toEqual([`60 ${TWO}`]);
  });

  test("one that is removed while no lookup works takes only its own addresses along", async () => {
    upstream.script = byName({ "cdn.test": [ONE], "other.test": [TWO] });
    const { addresses, pass, edit } = await serve(BOTH);
    upstream.script = saying("SERVFAIL");
    await edit("remove", "@ 300 ALIAS other.test.");
    await pass(0);
    expect(await addresses()).toEqual([`60 ${ONE}`]);
  });
});
