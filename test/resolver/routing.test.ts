import { createSocket } from "node:dgram";
import dns from "node:dns/promises";
import { createServer } from "node:http";
import { syncBuiltinESMExports } from "node:module";
import { buffer } from "node:stream/consumers";
import dnsPacket from "dns-packet";
import { afterAll, beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { isPrivateHost } from "../../engine/forward/private-networks.ts";
import { startInProcess } from "../support/gateway.ts";
import { resolverSteps, serverReport } from "../support/operator.ts";
import { APEX } from "../support/zones.ts";
import {
  addressIn,
  errorCodes,
  forwardTo,
  OWN,
  RD,
  reply,
  resolvers,
  SOA,
  saying,
  scriptedUpstream,
  silent,
  withCname,
} from "./upstreams.ts";

// The system's resolver is the one part that a test cannot configure.
const realLookup = dns.lookup;
const addresses = ["127.0.0.3", "127.0.0.1"].map((address) => ({ address, family: 4 }));
dns.lookup = (host, options) => (host === "dns.example.net" ? Promise.resolve(addresses) : realLookup(host, options));
syncBuiltinESMExports();
afterAll(() => {
  dns.lookup = realLookup;
  syncBuiltinESMExports();
});

const [OFFICE, PUBLIC, OURS] = ["192.0.2.1", "192.0.2.2", "192.0.2.9"];
const [office, world] = [await scriptedUpstream(OFFICE), await scriptedUpstream(PUBLIC)];
const links = Array.from({ length: 7 }, (_, i) => `c${i} 300 CNAME ${i === 6 ? "www" : `c${i + 1}`}\n`).join("");
const zone = `${APEX}ns 300 A ${OURS}\nwww 300 A ${OURS}\nout 300 CNAME cdn.test.\nin 300 CNAME wiki.corp.example.
sub 300 NS ns.sub\nns.sub 300 A 192.0.2.53\nto-sub 300 CNAME www.sub\nloop 300 CNAME loop\n${links}`;
const ZONES = "zone:\n  - domain: example.org\n  - domain: home.example\n    edge-publish: private\n";
const zones = { "example.org": zone, "home.example": zone };
const { gateway, server, clock } = await startInProcess({ zones, config: ZONES, api: true });
const ask = (question, options = {}) => server.ask(question, { ...RD, edns: {}, ...options });
const questionsAt = ({ asked }) => asked.map(({ question }) => question);
const CORP = { domain: "corp.example", timeout: "100ms" };

async function configure(entries) {
  server.write({ zones, config: ZONES + (entries ? resolvers(entries) : "") });
  await gateway.reload();
}
const useBoth = (options = {}) =>
  configure({ own: OWN, office: forwardTo(office, { ...CORP, ...options }), world: forwardTo(world) });

beforeEach(async () => {
  await configure(undefined);
  office.reset();
  world.reset();
});

describe("a name in a forwarder's domain", () => {
  test("reaches no other upstream through any failure", async () => {
    await useBoth({ "next-on": "[servfail, refused, nxdomain]" });
    const garbage = (query) => [reply(query).subarray(0, -2)];
    // The silences mark the server down, and the last queries find it so.
    for (const [i, script] of [
      saying("SERVFAIL"),
      saying("REFUSED"),
      garbage,
      silent,
      silent,
      silent,
      silent,
      silent,
    ].entries()) {
      office.script = script;
      const failed = await ask(`h${i}.CORP.example`);
      expect([failed.rcode, errorCodes(failed)]).toEqual(["SERVFAIL", [22]]);
    }
    expect((await serverReport(gateway)).upstreams[0].up).toBe(false);
    for (const question of ["corp.example DS", "in.example.org", "www.sub.home.example", "to-sub.home.example"]) {
      expect((await ask(question)).rcode).toBe("SERVFAIL");
    }
    expect((await ask("home.example DS")).flags).toContain("AA");
    office.script = saying("NXDOMAIN");
    expect((await ask("none.corp.example")).rcode).toBe("NXDOMAIN");
    expect(world.asked).toEqual([]);
  });

  test("gets a stale answer when that forwarder fails", async () => {
    await useBoth({ "serve-stale": "1h" });
    await ask("wiki.corp.example");
    office.script = saying("SERVFAIL");
    await clock.advance(301);
    const stale = await ask("wiki.corp.example");
    expect([addressIn(stale), errorCodes(stale), world.asked]).toEqual([OFFICE, [3], []]);
  });

  test("goes to the closest domain whatever the order, and further only with fall-through", async () => {
    await configure({ own: OWN, world: forwardTo(world, { domain: "example" }), office: forwardTo(office, CORP) });
    expect([addressIn(await ask("a.corp.example")), addressIn(await ask("a.example"))]).toEqual([OFFICE, PUBLIC]);
    await useBoth({ "fall-through": "on" });
    office.script = saying("SERVFAIL");
    expect(addressIn(await ask("b.corp.example"))).toBe(PUBLIC);
  });

  test("is explained", async () => {
    await useBoth();
    expect(await resolverSteps(gateway, "in.example.org", "10.0.0.1")).toEqual([
      "own: answers from our zones",
      "chain: follows the CNAME to wiki.corp.example.",
      "own: skipped, as the name is in none of our zones",
      "world: skipped, as another resolver names the domain",
      `office: NOERROR from 127.0.0.1@${office.port} (UDP)`,
    ]);
  });
});

describe("a client that is offered recursion", () => {
  beforeEach(() => useBoth());

  test("gets the DS of our zone from upstream, and an answer below a delegation", async () => {
    world.script = (query) => [reply(query, { authorities: [SOA] }, PUBLIC)];
    expect((await ask("example.org DS")).flags).toEqual(["RD", "RA"]);
    expect(addressIn(await ask("www.sub.example.org"))).toBe(PUBLIC);
    expect((await ask("to-sub.example.org", { tcp: true })).answer).toEqual([
      "to-sub.example.org. 300 CNAME www.sub.example.org.",
      `www.sub.example.org. 300 A ${PUBLIC}`,
    ]);
    expect((await ask("sub.example.org DS")).flags).toContain("AA");
    expect(questionsAt(world)).toEqual(["example.org DS", "www.sub.example.org A"]);
  });

  test("still gets our own word without RD", async () => {
    expect((await ask("example.org DS", { flags: 0 })).flags).toContain("AA");
    expect((await ask("www.sub.example.org", { flags: 0 })).authority).toEqual([
      "sub.example.org. 300 NS ns.sub.example.org.",
    ]);
    expect(world.asked).toEqual([]);
  });

  test.each([
    ["into our zone", "www.example.org", OURS],
    ["into a private zone", "www.home.example", OURS],
    ["to another forwarder's names", "wiki.corp.example", OFFICE],
    ["through our zone to another forwarder's", "in.example.org", OFFICE],
  ])("has a public CNAME followed %s, whatever the upstream says of the target", async (_, target, address) => {
    for (const [name, changes] of [
      ["a.test", {}],
      ["b.test", { flags: 3, authorities: [SOA] }],
    ]) {
      world.script = withCname(name, target, changes.flags ? undefined : PUBLIC, changes);
      for (let i = 0; i < 3; i++) {
        const whole = await ask(name);
        expect([whole.rcode, addressIn(whole), whole.answer.join()]).toEqual([
          "NOERROR",
          address,
          expect.not.stringContaining(PUBLIC),
        ]);
      }
    }
  });

  test("has a CNAME out of the office's names followed, unless the office has done so", async () => {
    office.script = withCname("a.corp.example", "cdn.test");
    expect(addressIn(await ask("a.corp.example"))).toBe(PUBLIC);
    office.script = withCname("b.corp.example", "db.lan.test", OFFICE);
    expect([addressIn(await ask("b.corp.example")), questionsAt(world)]).toEqual([OFFICE, ["cdn.test A"]]);
  });

  test("gets the end of a long chain, and SERVFAIL for a loop or a target that fails", async () => {
    expect((await ask("c0.example.org")).answer).toHaveLength(8);
    world.script = withCname("cdn.test", "out.example.org");
    for (const name of ["loop.example.org", "out.example.org"]) {
      const failed = await ask(name);
      expect([failed.rcode, errorCodes(failed)]).toEqual(["SERVFAIL", [0]]);
    }
    office.script = saying("SERVFAIL");
    expect(await ask("in.example.org")).toMatchObject({ rcode: "SERVFAIL", answer: [] });
  });

  test("is told why the upstream failed", async () => {
    const bogus = { name: ".", type: "OPT", options: [{ code: 15, data: Buffer.of(0, 6) }] };
    world.script = (query) => [reply(query, { flags: 2, answers: [], additionals: [bogus] })];
    for (const name of ["bogus.test", "out.example.org"]) expect(errorCodes(await ask(name))).toEqual([6]);
  });

  test("is not told of recursion where no resolver could finish the answer", async () => {
    await configure({ own: OWN, office: forwardTo(office, CORP) });
    expect(await ask("out.example.org")).toMatchObject({ flags: ["AA", "RD"], answer: { length: 1 } });
    expect(await ask("www.sub.example.org")).toMatchObject({ flags: ["RD"], authority: { length: 1 } });
  });
});

describe("special names", () => {
  const atPublicName = (options = {}) => forwardTo(world, { host: `dns.example.net@${world.port}`, ...options });

  test.each([
    ["localhost", "NOERROR", ["localhost. 3600 A 127.0.0.1"]],
    ["app.LocalHost AAAA", "NOERROR", ["app.LocalHost. 3600 AAAA ::1"]],
    ["localhost MX", "NOERROR", []],
    ["1.0.0.127.in-addr.arpa PTR", "NOERROR", ["1.0.0.127.in-addr.arpa. 3600 PTR localhost."]],
    ["_dns.resolver.arpa SVCB", "NOERROR", []],
    ["168.192.in-addr.arpa PTR", "NOERROR", []],
    ...[
      "x.onion",
      "x.invalid",
      "printer.local",
      "nas.home.arpa",
      "7.1.168.192.in-addr.arpa PTR",
      "1.0.31.172.in-addr.arpa PTR",
      "1.d.f.ip6.arpa PTR",
    ].map((name) => [name, "NXDOMAIN", []]),
  ])("%s is answered here", async (question, rcode, answer) => {
    await configure({ own: OWN, world: atPublicName() });
    expect(await ask(question)).toMatchObject({ rcode, answer, authority: { length: answer.length > 0 ? 0 : 1 } });
    expect(world.asked).toEqual([]);
  });

  test("go to a forwarder that names them, and some to one on a private network", async () => {
    await configure({
      own: OWN,
      world: atPublicName(),
      office: forwardTo(office),
      tor: forwardTo(office, { domain: "onion" }),
    });
    const [privately, publicly] = [
      ["x.onion A", "printer.local A", "1.0.0.10.in-addr.arpa PTR"],
      ["a.test A", "1.0.32.172.in-addr.arpa PTR", "home.arpa DS"],
    ];
    for (const question of [...privately, ...publicly, "x.invalid", "localhost"]) await ask(question);
    expect([questionsAt(office), questionsAt(world)]).toEqual([privately, publicly]);
    expect(["fe80::1%eth0", "[::1]", "router.lan", "198.51.100.1"].map(isPrivateHost)).toEqual([
      true,
      true,
      true,
      false,
    ]);
  });
});

test("each address of an upstream is tried, whether the first refuses or is silent", async () => {
  const use = (timeout) =>
    configure({ world: forwardTo(world, { host: `[dns.example.net@${world.port}, fe80::1%lo]`, timeout }) });
  await use("5s");
  expect(addressIn(await ask("a.test"))).toBe(PUBLIC);
  const hole = createSocket("udp4");
  onTestFinished(() => void hole.close());
  await new Promise((bound) => hole.bind(world.port, "127.0.0.3", bound));
  const swallowed = vi.fn();
  hole.on("message", swallowed);
  await use("600ms");
  for (const name of ["b.test", "c.test"]) expect(addressIn(await ask(name))).toBe(PUBLIC);
  expect(swallowed).toHaveBeenCalledOnce();
  expect((await serverReport(gateway)).upstreams).toMatchObject([
    { errors: 0 },
    { server: "fe80::1%lo@53 (UDP)", queries: 0 },
  ]);
});

test("a DoH upstream's Age is taken off the TTLs", async () => {
  const http = createServer(async (request, response) => {
    const query = await buffer(request);
    const isDenied = dnsPacket.decode(query).questions[0].name === "none.test";
    response.writeHead(200, { "content-type": "application/dns-message", age: isDenied ? 50 : 290 });
    response.end(isDenied ? saying("NXDOMAIN")(query)[0] : reply(query));
  });
  onTestFinished(() => void http.close().closeAllConnections());
  await new Promise((bound) => http.listen(0, "127.0.0.1", bound));
  await configure({ doh: { type: "forward", url: `http://127.0.0.1:${http.address().port}/dns-query` } });
  expect([(await ask("a.test")).packet.answers[0].ttl, (await ask("none.test")).packet.authorities[0].ttl]).toEqual([
    10, 10,
  ]);
});

describe("a popular name", () => {
  const askOften = async (question, options = {}) => {
    await ask(question, options);
    return [await ask(question, options), await ask(question, options)];
  };

  test("is asked for again before it expires, once, unless prefetch is off", async () => {
    await configure({ office: forwardTo(office, { ...CORP, prefetch: "off" }), world: forwardTo(world) });
    for (const name of ["a.test", "a.corp.example"]) await askOften(name);
    await ask("rare.test");
    await clock.advance(280);
    for (const name of ["rare.test", "a.corp.example", "a.test"])
      expect((await ask(name)).packet.answers[0].ttl).toBe(20);
    await expect.poll(async () => (await ask("a.test")).packet.answers[0].ttl).toBe(300);
    expect([questionsAt(world), office.asked.length]).toEqual([["a.test A", "rare.test A", "a.test A"], 1]);
  });

  test("gets the same reply from the packet cache as from the chain", async () => {
    await useBoth();
    const answers = [{ name: "a.test", type: "MX", ttl: 300, data: { exchange: "mx.a.test" } }];
    const additionals = Array.from({ length: 40 }, (_, i) => ({
      name: "mx.a.test",
      type: "A",
      ttl: 400,
      data: `192.0.2.${i}`,
    }));
    world.script = (query) => [reply(query, { flags: dnsPacket.AUTHENTIC_DATA, answers, additionals })];
    for (const options of [{}, { dnssec: true }, { flags: 0x0120 }, { flags: 0x0110 }, { edns: undefined }]) {
      const first = await ask("a.test MX", { id: 1, ...options });
      for (const later of await askOften("a.test MX", { id: 1, ...options })) expect(later.bytes).toEqual(first.bytes);
    }
    await clock.advance(100);
    const { packet } = await ask("A.tEsT MX");
    expect([packet.questions[0].name, packet.answers[0].ttl, packet.additionals[39].ttl]).toEqual(["A.tEsT", 200, 300]);
    // Only the engine adds an NSID, so this reply has not been down the chain.
    expect(
      (await ask("a.test MX", { edns: { options: [{ code: 3, data: Buffer.alloc(0) }] } })).edns.options,
    ).toHaveLength(1);
  });

  test("is still held to each client's size and EDNS version, and is found whatever its cookie", async () => {
    await useBoth();
    const answers = Array.from({ length: 50 }, (_, i) => ({
      name: "a.test",
      type: "A",
      ttl: 300,
      data: `192.0.2.${i}`,
    }));
    world.script = (query) => [reply(query, { answers })];
    await askOften("a.test");
    const small = await ask("a.test", { edns: { size: 512 } });
    expect([small.flags.includes("TC"), small.answer, small.edns.version]).toEqual([true, [], 0]);
    expect((await ask("a.test", { edns: { version: 1 } })).rcode).toBe("BADVERS");
    const withCookie = await ask("a.test", { edns: { options: [{ code: 10, data: Buffer.alloc(8, 7) }] } });
    expect([withCookie.answer.length, questionsAt(world)]).toEqual([50, ["a.test A"]]);
  });

  test("is not shown to clients of other resolvers, nor after a reload that moves it", async () => {
    await configure({
      office: forwardTo(office, { allow: "127.0.0.1" }),
      world: forwardTo(world, { allow: "127.0.0.1-127.0.0.2" }),
    });
    expect((await askOften("a.test")).map(addressIn)).toEqual([OFFICE, OFFICE]);
    expect((await askOften("a.test", { from: "127.0.0.2" })).map(addressIn)).toEqual([PUBLIC, PUBLIC]);
    expect((await ask("a.test", { from: "127.0.0.3" })).rcode).toBe("REFUSED");
    await configure({ world: forwardTo(world) });
    expect(addressIn(await ask("a.test"))).toBe(PUBLIC);
  });
});
