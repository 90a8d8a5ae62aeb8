import "../support/portable-udp.ts";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setImmediate } from "node:timers/promises";
import dnsPacket from "dns-packet";
import { beforeEach, expect, test } from "vitest";
import { Draft } from "../../engine/image/draft.ts";
import { parseRecords } from "../../engine/zonefile/reader.ts";
import { hashPage } from "../../gateway/zone/page-hash.ts";
import { forwardTo, OWN, reply, resolvers, SOA, saying, scriptedUpstream } from "../forward/upstreams.ts";
import { serialAt } from "../support/dns-client.ts";
import { startInProcess } from "../support/gateway.ts";
import { APEX } from "../support/zones.ts";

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

async function serve(text = ZONE, zoneOptions = []) {
  const chain = resolvers({ own: OWN, up: forwardTo(upstream, { "cache-size": 0, timeout: "10s" }) });
  const config = `${chain}template:\n  - id: default\n${zoneOptions.map((line) => `    ${line}\n`).join("")}`;
  const started = await startInProcess({ config, zones: { "example.org": text } });
  const { gateway, server, clock } = started;
  const zone = gateway.zones.get("example.org.");
  let underWay = 0;
  const lookUp = gateway.resolvers.lookUp.bind(gateway.resolvers);
  gateway.resolvers.lookUp = (question) => {
    underWay++;
    return lookUp(question).finally(() => underWay--);
  };
  return {
    ...started,
    zone,
    serial: () => serialAt(server, "example.org"),
    async addresses(name = "example.org") {
      const replies = [await server.ask(`${name} A`), await server.ask(`${name} AAAA`)];
      return replies.flatMap(({ answer }) => answer.map((line) => line.replace(/^\S+ (\d+) \S+/, "$1")));
    },
    /** Also waits for the lookups that this starts, and for their commit. */
    async pass(seconds) {
      await clock.advance(seconds);
      await setImmediate();
      await expect.poll(() => underWay, { interval: 1 }).toBe(0);
      await setImmediate();
      await zone.settled();
    },
    async edit(action, text) {
      const make = (current) => {
        const draft = new Draft(current);
        for (const record of parseRecords(text, current.origin)) draft[action](record);
        return draft.finish(hashPage);
      };
      await zone.commit({ cause: "update", make });
    },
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
  const { zone, addresses, pass } = await serve();
  await zone.freeze();
  upstream.script = giving([TWO]);
  await pass(300);
  expect(await addresses()).toEqual([`300 ${ONE}`]);
  await zone.thaw();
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
