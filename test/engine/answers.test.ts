import * as fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { answerQuery } from "../../engine/answer/responder.ts";
import { toHex } from "../../engine/bytes.ts";
import { nsec3Hash, writeHashLabel } from "../../engine/dnssec/nsec3-hash.ts";
import { parseName } from "../../engine/name.ts";
import { Type } from "../../engine/protocol.ts";
import { decodeMessage } from "../../engine/wire/message.ts";
import { parseRdata } from "../../engine/zonefile/reader.ts";
import { decodeReply, encodeQuery } from "../support/dns-client.ts";
import { answerFrom, snapshotOf, zoneOf } from "../support/zones.ts";

const SOA = "@ 300 SOA ns hostmaster 1 7200 900 86400 300";
const relative = (line) => line.replaceAll(".example.org.", "").replace(/^example\.org\./, "@");
const ask = (snapshot, question, { transport, ...options } = {}) =>
  decodeReply(answerFrom(snapshot, encodeQuery(question, options), transport));

/** Each case asks about a name under example.org. What it does not list is expected to be empty. */
function answers(zoneText, cases) {
  const snapshot = snapshotOf([zoneOf(zoneText)]);
  test.each(cases)(
    "$ask: $why",
    ({ ask: question, rcode = "NOERROR", aa = true, answer = [], authority = [], additional = [] }) => {
      const reply = ask(snapshot, question.replace(" ", ".example.org "));
      const sections = [reply.answer, reply.authority, reply.additional].map((lines) => lines.map(relative));
      expect([reply.rcode, reply.flags.includes("AA"), ...sections]).toEqual([
        rcode,
        aa,
        answer,
        authority,
        additional,
      ]);
    },
  );
}

describe("names and wildcards", () =>
  answers(
    "a.b 60 TXT hi\n* 60 A 192.0.2.9\n_acme-challenge.host 60 TXT t\nx.*.hollow 60 TXT x\nweb 60 A 192.0.2.1\nweb 60 TXT w",
    [
      { ask: "b A", authority: [SOA], why: "an empty non-terminal exists, and the SOA takes the lower TTL" },
      { ask: "q.hollow A", authority: [SOA], why: "so does a wildcard that has only descendants" },
      { ask: "p.q A", answer: ["p.q 60 A 192.0.2.9"], why: "a wildcard covers several labels" },
      { ask: "host A", authority: [SOA], why: "a name below host takes host from the wildcard" },
      { ask: "c.b A", rcode: "NXDOMAIN", authority: [SOA], why: "only the closest encloser's wildcard counts" },
      { ask: "web ANY", answer: ["web 60 A 192.0.2.1"], why: "ANY gets one set" },
      { ask: "WeB TXT", answer: ['WeB 60 TXT "w"'], why: "the question's case comes back" },
    ],
  ));

describe("aliases", () =>
  answers(
    `www 60 CNAME web\nweb 60 A 192.0.2.1\ngone 60 CNAME nothing\nout 60 CNAME example.net.\nl1 60 CNAME l2\nl2 60 CNAME l1
old 90 DNAME @\nlong 60 DNAME ${"x".repeat(60).concat(".").repeat(4)}`,
    [
      { ask: "www A", answer: ["www 60 CNAME web", "web 60 A 192.0.2.1"], why: "a chain is followed" },
      { ask: "www CNAME", answer: ["www 60 CNAME web"], why: "unless the CNAME is what was asked for" },
      {
        ask: "gone A",
        rcode: "NXDOMAIN",
        answer: ["gone 60 CNAME nothing"],
        authority: [SOA],
        why: "the rcode is the target's",
      },
      { ask: "out A", answer: ["out 60 CNAME example.net."], why: "a chain ends at the zone's edge" },
      { ask: "l1 A", answer: ["l1 60 CNAME l2", "l2 60 CNAME l1"], why: "a loop ends" },
      {
        ask: "web.old.old A",
        answer: [
          "old 90 DNAME example.org.",
          "web.old.old 90 CNAME web.old",
          "web.old 90 CNAME web",
          "web 60 A 192.0.2.1",
        ],
        why: "a DNAME that is passed twice is given once",
      },
      {
        ask: "toolongbynow.long A",
        rcode: "YXDOMAIN",
        answer: [`long 60 DNAME ${"x".repeat(60).concat(".").repeat(4)}`],
        why: "the new name would pass 255 bytes",
      },
    ],
  ));

describe("delegations and additional data", () =>
  answers("sub 60 NS ns.sub\nns.sub 60 A 192.0.2.53\nm 60 MX 1 mx\nm 60 MX 2 mx\nm 60 MX 3 ns.sub\nmx 60 AAAA ::1", [
    {
      ask: "ns.sub A",
      aa: false,
      authority: ["sub 60 NS ns.sub"],
      additional: ["ns.sub 60 A 192.0.2.53"],
      why: "glue is no answer",
    },
    { ask: "sub DS", authority: [SOA], why: "DS is the parent's to deny" },
    {
      ask: "m MX",
      answer: ["m 60 MX 1 mx", "m 60 MX 2 mx", "m 60 MX 3 ns.sub"],
      additional: ["mx 60 AAAA ::1"],
      why: "each host once, and no glue",
    },
  ]));

test("the longest match answers, but DS comes from the zone above", () => {
  const ds = `sub 60 DS 1 13 2 ${"AB".repeat(32)}`;
  const snapshot = snapshotOf([zoneOf(`sub 60 NS ns.sub\n${ds}`), zoneOf("@ 60 A 192.0.2.7", "sub.example.org")]);
  expect(ask(snapshot, "sub.example.org A").answer.map(relative)).toEqual(["sub 60 A 192.0.2.7"]);
  expect(ask(snapshot, "sub.example.org DS").answer.map(relative)).toEqual([ds]);
  const refused = ask(snapshot, "example.net A", { edns: {} });
  expect([refused.rcode, toHex(refused.edns.options[0].data)]).toEqual(["REFUSED", "0014"]);
});

describe("size", () => {
  const many = (count, line) => Array.from({ length: count }, (_, i) => line(i)).join("\n");
  const snapshot = snapshotOf([
    zoneOf(
      [
        many(50, (i) => `fifty 60 A 192.0.2.${i}`),
        many(200, (i) => `big 60 TXT ${"x".repeat(250)}${i}`),
        many(20, (i) => `sub 60 NS ns${i}.sub\nns${i}.sub 60 AAAA ::${i}\nother 60 NS ns${i}.sub`),
        many(900, (i) => `wide 60 MX 1 host${i}.d${i % 7}\nhost${i}.d${i % 7} 60 A 192.0.2.1`),
      ].join("\n"),
    ),
  ]);

  test.each([
    ["fifty.example.org A", {}, true, 0],
    ["fifty.example.org A", { edns: { size: 1232 } }, false, 50],
    ["big.example.org TXT", { edns: { size: 65000 } }, true, 0],
    ["big.example.org TXT", { edns: { size: 512 }, transport: "tcp" }, false, 200],
    ["big.example.org TXT", { edns: { size: 512 }, transport: "https" }, false, 200],
    ["sub.example.org A", {}, true, 0],
    ["other.example.org A", {}, false, 0],
  ])("%s with %j: truncated %s, %d answers", (question, options, truncated, count) => {
    const reply = ask(snapshot, question, options);
    expect([reply.flags.includes("TC"), reply.answer.length]).toEqual([truncated, count]);
  });

  test("names are compressed, and stay right where pointers cannot reach", () => {
    const reply = ask(snapshot, "wide.example.org MX", { transport: "tcp" });
    expect(reply.bytes.length).toBeGreaterThan(16384);
    expect(reply.bytes.toString("latin1").split("example")).toHaveLength(2);
    expect(reply.additional.map((line) => line.split(" ")[0])).toEqual(
      reply.answer.map((line) => line.split(" ").at(-1)),
    );
  });

  test("only an encrypted reply is padded", () => {
    const edns = { options: [{ code: 12, length: 9 }] };
    const lengths = ["https", "udp"].map(
      (transport) => ask(snapshot, "example.org SOA", { edns, transport }).bytes.length,
    );
    expect(lengths).toEqual([468, 90]);
  });
});

describe("settings", () => {
  const zones = [zoneOf("r 60 A 192.0.2.1\nr 60 A 192.0.2.2\nr 60 A 192.0.2.3")];

  test("rotation follows the query's id", () => {
    const order = (settings) =>
      ask(snapshotOf(zones, settings), "r.example.org A", { id: 4 })
        .answer.map((line) => line.at(-1))
        .join("");
    expect([order({}), order({ rotation: true })]).toEqual(["123", "231"]);
  });

  test("an empty identity is refused", () => {
    const snapshot = snapshotOf(zones, { version: "v1" });
    expect(ask(snapshot, "VERSION.bind TXT CH").answer).toEqual(['VERSION.bind. 0 CH TXT "v1"']);
    expect(ask(snapshot, "id.server TXT CH").rcode).toBe("REFUSED");
  });

  test("a client subnet is echoed with scope 0, when that is on", () => {
    const edns = { options: [{ code: 8, data: Buffer.from("00011805c00002", "hex") }] };
    const options = (settings) =>
      ask(snapshotOf(zones, settings), "r.example.org A", { edns }).edns.options.map(({ data }) => toHex(data));
    expect([options({}), options({ clientSubnet: true })]).toEqual([[], ["00011800c00002"]]);
  });
});

test("a mangled query gets silence or a well-formed reply that fits, and a reply gets silence", async () => {
  const snapshot = snapshotOf([zoneOf("* 60 MX 1 ns")], { clientSubnet: true, nsid: new Uint8Array(500) });
  const options = [
    { code: 3, data: Buffer.alloc(0) },
    { code: 8, data: Buffer.from("00011800c00002", "hex") },
  ];
  const query = encodeQuery("a.example.org MX", { id: 1, edns: { options } });
  const edits = fc.array(fc.tuple(fc.nat(query.length - 1), fc.nat(255)), { maxLength: 4 });
  await fc.assert(
    fc.property(edits, fc.nat(2 * query.length), (changes, length) => {
      const mangled = changes
        .reduce((bytes, [at, byte]) => bytes.with(at, byte), Uint8Array.from(query))
        .subarray(0, length);
      const reply = answerFrom(snapshot, mangled);
      if (reply === undefined) return;
      expect(reply.length).toBeLessThanOrEqual(1232);
      expect(decodeMessage(reply).id).toBe((mangled[0] << 8) | mangled[1]);
      expect(answerFrom(snapshot, reply)).toBeUndefined();
    }),
    { seed: 1, numRuns: 3000 },
  );
});

test("NSEC3 hashes are those of RFC 5155 Appendix A", () => {
  const parameters = parseRdata(Type.NSEC3PARAM, "1 0 12 aabbccdd", parseName("."));
  const label = Buffer.alloc(32);
  writeHashLabel(nsec3Hash(parameters, parseName("A.example")), label);
  expect(label.toString()).toBe("35mthgpgcu1qg68fab165klnsnk3dpvl");
});

test.each([
  [1232, 0],
  [1400, 1],
])("with a payload of %i for IPv6 and 1232 for IPv4, the client's address is read %i times", (payload, times) => {
  const address = vi.fn(() => new Uint8Array(16));
  const client = Object.defineProperty({ transport: "https", port: 0 }, "address", { get: address });
  const snapshot = snapshotOf([zoneOf("a A 192.0.2.1")], { udpPayloadIpv6: payload });
  const reply = decodeMessage(answerQuery(encodeQuery("a.example.org A", { edns: {} }), client, snapshot));
  expect([reply.answers.length, reply.edns.payload, address.mock.calls.length]).toEqual([1, payload, times]);
});
