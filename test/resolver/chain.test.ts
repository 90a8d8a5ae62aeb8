import dnsPacket from "dns-packet";
import { beforeEach, describe, expect, test } from "vitest";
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
} from "./upstreams.ts";

const [ONE, TWO, OURS] = ["192.0.2.1", "192.0.2.2", "192.0.2.9"];
const [one, two] = [await scriptedUpstream(ONE), await scriptedUpstream(TWO)];
const zone = `${APEX}ns 300 A ${OURS}\nwww 300 A ${OURS}\nout 300 CNAME cdn.test.\n`;
const { gateway, server, clock, log } = await startInProcess({ zones: { "example.org": zone }, api: true });
const ask = (question, options = {}) => server.ask(question, { ...RD, ...options });
const QUICK = { timeout: "150ms" };

async function configure(entries, more = "") {
  server.write({ config: (entries ? resolvers(entries) : "") + more });
  await gateway.reload();
}
const useBoth = (options = {}) => configure({ own: OWN, one: forwardTo(one, options), two: forwardTo(two, options) });

beforeEach(async () => {
  await configure(undefined);
  one.reset();
  two.reset();
  log.length = 0;
});

describe("the order of resolvers", () => {
  test("our zones answer first, their NXDOMAIN is final, and the rest is forwarded", async () => {
    await useBoth();
    expect(await ask("www.example.org")).toMatchObject({ flags: ["AA", "RD", "RA"] });
    expect((await ask("none.example.org")).rcode).toBe("NXDOMAIN");
    expect(one.asked).toEqual([]);
    one.script = (query) => [reply(query, { flags: dnsPacket.AUTHORITATIVE_ANSWER })];
    for (const tcp of [false, true]) {
      const forwarded = await ask("WwW.tEsT", { tcp });
      expect([addressIn(forwarded), forwarded.flags]).toEqual([ONE, ["RD", "RA"]]);
      expect(forwarded.packet.questions[0].name).toBe("WwW.tEsT");
    }
  });

  test("a forwarder may stand before our zones, or in their place", async () => {
    await configure({ one: forwardTo(one, { domain: "www.example.org", "cache-size": 0 }), own: OWN });
    expect(addressIn(await ask("www.example.org"))).toBe(ONE);
    expect(addressIn(await ask("ns.example.org"))).toBe(OURS);
    expect((await ask("www.test")).rcode).toBe("REFUSED");
    one.script = saying("SERVFAIL");
    expect(addressIn(await ask("www.example.org"))).toBe(OURS);
    await configure({ two: forwardTo(two) });
    expect(addressIn(await ask("ns.example.org"))).toBe(TWO);
    expect(log.join()).toContain("no resolver is authoritative");
  });

  test.each(["nxdomain", "noerror", "refused", "servfail"])("default-response: %s", async (word) => {
    const option = `server:\n    default-response: ${word}\n`;
    await configure(undefined, option);
    expect((await ask("www.test")).rcode).toBe(word.toUpperCase());
    one.script = saying("SERVFAIL");
    await configure({ one: forwardTo(one) }, option);
    expect((await ask("www.test")).rcode).toBe(word.toUpperCase());
  });

  test("only allowed clients are forwarded for, and see RA", async () => {
    await configure({ own: OWN, one: forwardTo(one, { allow: "127.0.0.1" }) });
    expect(addressIn(await ask("www.test"))).toBe(ONE);
    for (const tcp of [false, true]) {
      const stranger = { from: "127.0.0.2", tcp };
      expect(await ask("www.test", stranger)).toMatchObject({ rcode: "REFUSED", flags: ["RD"] });
      expect(await ask("out.example.org", stranger)).toMatchObject({ answer: { length: 1 }, flags: ["AA", "RD"] });
    }
  });

  test("by default a public address is not forwarded for, and explain says why", async () => {
    await useBoth();
    one.script = saying("REFUSED");
    const stepsFor = async (...address) => {
      return (await resolverSteps(gateway, "www.test", address.join("."))).slice(1);
    };
    expect(await stepsFor(172, 32, 0, 1)).toEqual(Array(2).fill(expect.stringContaining("allow or domain")));
    expect(await stepsFor(172, 31, 0, 1)).toEqual([
      `one: REFUSED from 127.0.0.1@${one.port} (UDP)`,
      `two: NOERROR from 127.0.0.1@${two.port} (UDP)`,
    ]);
  });

  test("a plugin answers from its file and options, or passes the query on", async () => {
    const source = `export default ({ options }) => ({
      resolve({ name }) {
        if (name === "throws.test.") throw new Error("no luck");
        if (name === "mine.test.") return { answer: ["@ 60 A " + options.address] };
      },
    });`;
    server.write({ files: { "plugin.mjs": source } });
    const plugin = { type: "plugin", file: "plugin.mjs", options: `address=${OURS}` };
    await configure({ plugin, one: forwardTo(one) });
    const askEach = () => Promise.all(["mine", "other", "throws"].map((label) => ask(`${label}.test`)));
    expect((await askEach()).map(addressIn)).toEqual([OURS, ONE, ONE]);
    await configure({ plugin });
    expect((await askEach()).map(({ rcode }) => rcode)).toEqual(["NOERROR", "REFUSED", "SERVFAIL"]);
  });

  test("a CNAME that leaves our zone is followed for a client that asks for recursion", async () => {
    await useBoth();
    expect((await ask("out.example.org", { tcp: true })).answer).toEqual([
      "out.example.org. 300 CNAME cdn.test.",
      `cdn.test. 300 A ${ONE}`,
    ]);
    expect(addressIn(await ask("out.example.org"))).toBe(ONE);
    expect((await server.ask("out.example.org")).answer).toHaveLength(1);
  });
});

describe("failover", () => {
  test.each([
    ["SERVFAIL", saying("SERVFAIL"), 0],
    ["REFUSED", saying("REFUSED"), 0],
    ["silence", silent, 1],
    ["a malformed reply", (query) => [reply(query).subarray(0, -1)], 1],
    ["another question", (query) => [reply(query, { questions: [{ name: "other.test", type: "A" }] })], 1],
    ["another id", (query) => [reply(query, { id: query.readUInt16BE() ^ 1 })], 1],
  ])("%s moves the query on", async (_, script, errors) => {
    await useBoth(QUICK);
    one.script = script;
    expect(addressIn(await ask("www.test"))).toBe(TWO);
    expect((await serverReport(gateway)).upstreams[0]).toMatchObject({ resolver: "one", up: true, queries: 1, errors });
  });

  test("NXDOMAIN does so only on request, and stands if nobody has better", async () => {
    one.script = saying("NXDOMAIN");
    await useBoth();
    expect((await ask("www.test")).rcode).toBe("NXDOMAIN");
    await useBoth({ "next-on": "nxdomain" });
    expect(addressIn(await ask("www.test"))).toBe(TWO);
    two.script = saying("NXDOMAIN");
    expect(await ask("none.test")).toMatchObject({ rcode: "NXDOMAIN", authority: { length: 1 } });
    one.script = saying("SERVFAIL");
    expect((await ask("broken.test")).rcode).toBe("SERVFAIL");
    expect(two.asked).toHaveLength(2);
  });

  test("errors within the window mark a server down, and the probe brings it back", async () => {
    await useBoth({ ...QUICK, "max-errors": 1, "error-window": 7, probe: "probe.test", "probe-interval": 2 });
    one.script = silent;
    await ask("a.test");
    await clock.advance(7);
    await ask("b.test");
    expect((await serverReport(gateway)).upstreams[0].up).toBe(true);
    await Promise.all([ask("c.test"), ask("d.test")]);
    await gateway.reload();
    one.reset();
    expect(addressIn(await ask("e.test"))).toBe(TWO);
    one.script = saying("REFUSED");
    await clock.advance(2);
    await expect.poll(async () => (await serverReport(gateway)).upstreams[0].up).toBe(true);
    expect(one.asked.map(({ question }) => question)).toEqual(["probe.test NS"]);
    expect(log.filter((line) => line.includes("resolver one, 127."))).toEqual([
      `warning: resolver one, 127.0.0.1@${one.port} (UDP) is down: no reply within 0.15 s`,
      `notice: resolver one, 127.0.0.1@${one.port} (UDP) is up again`,
    ]);
  });

  test("when all are down, one is still tried, and they take turns", async () => {
    await useBoth({ ...QUICK, "max-errors": 0 });
    one.script = two.script = silent;
    const failed = await ask("a.test", { edns: {} });
    expect([failed.rcode, errorCodes(failed)]).toEqual(["SERVFAIL", [22]]);
    two.reset();
    await clock.advance(1);
    expect((await ask("b.test")).rcode).toBe("SERVFAIL");
    expect(addressIn(await ask("c.test"))).toBe(TWO);
    expect((await serverReport(gateway)).upstreams.map(({ up }) => up)).toEqual([false, true]);
  });

  test("mark-down: off never skips, and one resolver may have several servers", async () => {
    const remote = `remote:\n  - id: both\n    address: [127.0.0.1@${one.port}, 127.0.0.1@${two.port}]\n    via: 127.0.0.5\n    no-edns: on\n`;
    await configure({ all: { type: "forward", remote: "both", "mark-down": "off", "max-errors": 0 } }, remote);
    one.script = (query) => [reply(query).subarray(0, -1)];
    for (const name of ["a.test", "b.test"]) expect(addressIn(await ask(name))).toBe(TWO);
    expect(one.asked).toMatchObject(Array(2).fill({ peer: { address: "127.0.0.5" }, additionals: [] }));
  });

  test("a server that does not know EDNS is asked again without it", async () => {
    await useBoth();
    one.script = (query) => (query[11] > 0 ? saying("FORMERR")(query) : [reply(query)]);
    expect(addressIn(await ask("www.test"))).toBe(ONE);
  });

  test("a forwarding loop ends", async () => {
    await configure({ a: forwardTo(server, QUICK), b: forwardTo(server, QUICK) });
    for (const _ of [1, 2]) expect((await ask("loop.test")).rcode).toBe("SERVFAIL");
    expect((await serverReport(gateway)).upstreams.map(({ queries }) => queries)).toEqual([1, 1]);
  });
});

describe("what goes upstream", () => {
  test("has a random id and port, and none of the client's options", async () => {
    await useBoth();
    const edns = { options: [{ code: 8, ip: "198.51.100.0", sourcePrefixLength: 24 }] };
    for (let i = 0; i < 8; i++) await ask(`${i}.test`, { id: 7, edns });
    expect(new Set(one.asked.map(({ id }) => id)).size).toBeGreaterThan(5);
    expect(new Set(one.asked.map(({ peer }) => peer.port)).size).toBeGreaterThan(5);
    expect(one.asked[0].additionals[0].options).toEqual([]);
  });

  test("is one query for many identical ones", async () => {
    await useBoth({ ...QUICK, "cache-size": 0 });
    one.script = silent;
    const replies = await Promise.all(["x.test", "X.test", "x.TEST"].map((name) => ask(name)));
    expect(replies.map(addressIn)).toEqual([TWO, TWO, TWO]);
    expect([one.asked.length, two.asked.length]).toEqual([1, 1]);
  });
});

describe("the cache", () => {
  test("counts TTLs down, and keeps a denial for the SOA's minimum", async () => {
    await useBoth();
    await ask("www.test");
    one.script = saying("NXDOMAIN");
    await ask("none.test");
    await clock.advance(59);
    expect((await ask("www.test")).answer).toEqual([`www.test. 241 A ${ONE}`]);
    expect((await ask("none.test")).authority[0]).toMatch(/^test\. 1 SOA/);
    expect(one.asked).toHaveLength(2);
    await clock.advance(1);
    await ask("none.test");
    expect(one.asked).toHaveLength(3);
  });

  test.each([
    ["a denial without an SOA", { flags: 3, answers: [] }],
    ["a TTL of 0", { answers: [{ name: "www.test", type: "A", ttl: 0, data: ONE }] }],
    ["an error", { flags: 4, answers: [], authorities: [SOA] }],
  ])("does not keep %s", async (_, changes) => {
    await useBoth();
    one.script = (query) => [reply(query, changes)];
    for (const _ of [1, 2]) await ask("www.test");
    expect(one.asked).toHaveLength(2);
  });

  test("keeps DO and CD apart, and gives AD only to those who ask", async () => {
    await useBoth();
    one.script = (query) => [reply(query, { flags: dnsPacket.AUTHENTIC_DATA })];
    const flags = (bit) => ({ flags: RD.flags | bit });
    const kinds = [{}, flags(dnsPacket.AUTHENTIC_DATA), { dnssec: true }, flags(dnsPacket.CHECKING_DISABLED)];
    const seen = [];
    for (const kind of [...kinds, ...kinds]) seen.push((await ask("www.test", kind)).flags.slice(2).join());
    expect(seen).toEqual(["", "AD", "AD", "CD", "", "AD", "AD", "CD"]);
    expect(one.asked.map((query) => [query.additionals[0].flag_do, query.flag_cd])).toEqual([
      [false, false],
      [true, false],
      [false, true],
    ]);
  });

  test("serves stale only when no server answers, and not for ever", async () => {
    await useBoth({ "serve-stale": "1h" });
    await ask("www.test");
    await ask("other.test");
    one.script = saying("SERVFAIL");
    await clock.advance(300);
    expect(addressIn(await ask("other.test"))).toBe(TWO);
    two.script = saying("SERVFAIL");
    const stale = await ask("www.test", { edns: {} });
    expect([stale.answer, errorCodes(stale)]).toEqual([[`www.test. 30 A ${ONE}`], [3]]);
    await clock.advance(3600);
    expect((await ask("www.test")).rcode).toBe("SERVFAIL");
  });

  test("drops what was used longest ago at cache-size", async () => {
    await useBoth({ "cache-size": "2K" });
    for (let i = 0; i < 10; i++) for (const name of ["hot.test", `${i}.test`]) await ask(name);
    await ask("0.test");
    const times = (question) => one.asked.filter((query) => query.question === question).length;
    expect([times("hot.test A"), times("0.test A")]).toEqual([1, 2]);
  });
});

test.each([
  [{ type: "forward" }, "needs one place to forward to"],
  [{ type: "forward", host: "dns.example:53" }, "is not a host name or address"],
  [{ type: "forward", host: "127.0.0.1", "tls-name": "dns.example" }, "TLS is not used"],
  [{ type: "forward", remote: "signed" }, "forwarded queries are not signed"],
  [{ type: "authoritative", allow: "::1" }, "has no allow"],
  [{ type: "edge" }, "the Worker's address is missing"],
  [{ type: "plugin" }, "the plugin's module is missing"],
])("%j is refused", async (entry, cause) => {
  const key = "key:\n  - id: k\n    algorithm: hmac-sha256\n    secret: YWJj\n";
  await expect(configure({ entry }, `${key}remote:\n  - id: signed\n    address: ::1\n    key: k\n`)).rejects.toThrow(
    "the config has an error",
  );
  expect(log.join()).toContain(cause);
});
