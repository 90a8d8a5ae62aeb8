import dnsPacket from "dns-packet";
import { beforeAll, describe, expect, test } from "vitest";
import { decodeReply, encodeQuery, type Reply } from "../support/dns-client.ts";
import { startDev } from "../support/sheetbend.ts";
import { exchangeDoh, exchangeTcp, exchangeUdp, TcpConnection } from "../support/transports.ts";
import { BAD_EDNS_PACKETS, ODD_PACKETS, OPT_WITH_AN_OWNER } from "./answers/packets.ts";
import { NAMES, ORIGINS, variedZones } from "./answers/zones.ts";
import { startKnot } from "./peers/knot.ts";
import { startUnbound } from "./peers/unbound.ts";

const TYPES = ["A", "NS", "CNAME", "SOA", "MX", "TXT", "DNAME", "DS", "RRSIG", "NSEC", "ANY"];
const APEX_TYPES = ["DNSKEY", "NSEC3PARAM", "NSEC3", "CDS"];
const RARE_QUESTIONS = ["mail AAAA", "_sip._tcp SRV", "odd TYPE65280", "svc HTTPS"];
const SILENCE_MS = 1500;

const config = `
server:
    identity: ns1.test
    version: "a version"
    nsid: 0xc0ffee
    edns-client-subnet: on
`;

/**
 * Where Knot 3.2 leaves out an NSEC record that RFC 4035 §3.1.3 asks for: the wildcard is an empty non-terminal, or
 * has a CNAME while the question is for NSEC. A validator judges these, in a test of their own.
 */
const BOGUS_FROM_KNOT = /^x\.hollow\.(ldns-)?nsec\.test |^x\.alias[\w-]*\.(ldns-)?nsec\.test NSEC$/;

let knot;
let ours;
let zones;

beforeAll(async () => {
  zones = await variedZones();
  const setup = { config, zones: { ...zones, "broken.test": "@ 60 A 192.0.2.1\n" } };
  [knot, ours] = await Promise.all([startKnot(setup), startDev(setup)]);
  for (const zone of Object.keys(zones)) await knot.waitForZone(zone);
});

function questionsFor(origin: string): string[] {
  const hashedOwner = zones[origin].match(/^[0-9a-v]{32}(?=\.)/m) ?? [];
  const relative = [
    ...[...NAMES, ...hashedOwner].flatMap((name) => TYPES.map((type) => `${name} ${type}`)),
    ...["@", "child", ...hashedOwner].flatMap((name) => APEX_TYPES.map((type) => `${name} ${type}`)),
    ...RARE_QUESTIONS,
  ];
  return relative.map((question) => question.replace(" ", `.${origin} `).replace("@.", ""));
}

/** What a resolver acts on. The order of records is free, but for that of an alias chain (RFC 1034 §4.3.2). */
function meaning({ rcode, flags, answer, authority, packet }: Reply) {
  const [question] = packet.questions;
  // A name that is compressed against the question takes its letter case, and servers compress differently.
  const hasCapitals = /[A-Z]/.test(question?.name ?? "");
  const fold = (records: string[]) => records.map((record) => (hasCapitals ? record.toLowerCase() : record));
  return {
    questions: packet.questions,
    rcode,
    flags,
    chain: fold(answer.filter((record) => /^\S+ \d+ [CD]NAME /.test(record))),
    answer: fold(answer).sort(),
    authority: fold(authority).sort(),
  };
}

const over = {
  async UDP(server, queries: Buffer[]) {
    return inBatches(queries, (query) => exchangeUdp(server, query));
  },
  async TCP(server, queries: Buffer[]) {
    const connection = await TcpConnection.open(server);
    connection.send(...queries);
    const replies = [];
    for (const _ of queries) replies.push(await connection.receive());
    connection.close();
    // RFC 7766 §7: replies may come in any order.
    return replies.sort((a, b) => a.readUInt16BE(0) - b.readUInt16BE(0));
  },
  async DoH(server, queries: Buffer[]) {
    return inBatches(queries, (query) => exchangeDoh(server.dohUrl, query));
  },
};

async function inBatches(queries: Buffer[], exchange: (query: Buffer) => Promise<Buffer>): Promise<Buffer[]> {
  const replies = [];
  for (let at = 0; at < queries.length; at += 16) {
    replies.push(...(await Promise.all(queries.slice(at, at + 16).map(exchange))));
  }
  return replies;
}

// A DoH request costs many times a datagram, so the edge gets a sample. The step shares no factor with the
// number of questions for a name, so that it meets every type with and without DO.
describe.each([
  { server: "UDP", knotTransport: "UDP", step: 1 },
  { server: "TCP", knotTransport: "TCP", step: 1 },
  { server: "DoH", knotTransport: "TCP", step: 5 },
])("over $server", ({ server, knotTransport, step }) => {
  test.each(ORIGINS)("we answer for %s as Knot does", async (origin) => {
    const cases = questionsFor(origin)
      .flatMap((question) => [false, true].map((dnssec) => ({ question, dnssec })))
      .filter(({ question, dnssec }) => !(dnssec && BOGUS_FROM_KNOT.test(question)))
      .filter((_, index) => (index + ORIGINS.indexOf(origin)) % step === 0);
    const queries = cases.map(({ question, dnssec }, id) => encodeQuery(question, { id, dnssec, edns: {} }));
    const [knotReplies, ourReplies] = await Promise.all([
      over[knotTransport](knot, queries),
      over[server](ours, queries),
    ]);

    const differences = cases.flatMap((asked, index) => {
      if (ourReplies[index]?.equals(knotReplies[index])) return [];
      const [expected, got] = [knotReplies[index], ourReplies[index]].map((bytes) => meaning(decodeReply(bytes)));
      return JSON.stringify(got) === JSON.stringify(expected) ? [] : [{ ...asked, expected, got }];
    });
    const shown = differences.slice(0, 3);
    expect(
      shown.map(({ question, dnssec, got }) => ({ question, dnssec, ...got })),
      `${differences.length} of ${cases.length} replies differ: ${differences.slice(0, 40).map(({ question }) => question)}`,
    ).toEqual(shown.map(({ question, dnssec, expected }) => ({ question, dnssec, ...expected })));
  });
});

test("where Knot's proof is incomplete, Unbound refuses its reply and validates ours", async () => {
  const signed = ["nsec.test", "ldns-nsec.test"];
  const keys = await Promise.all(signed.map((origin) => knot.ask(`${origin} DNSKEY`)));
  const [viaKnot, viaUs] = await Promise.all(
    [knot, ours].map((server) =>
      startUnbound({
        config: "server:\n  aggressive-nsec: no\n  qname-minimisation: no",
        stubs: Object.fromEntries(signed.map((origin) => [origin, server])),
        trustAnchors: keys.flatMap(({ answer }) => answer),
      }),
    ),
  );
  const questions = signed.flatMap(questionsFor).filter((question) => BOGUS_FROM_KNOT.test(question));
  expect(questions).toHaveLength(2 * (TYPES.length + 4));
  for (const question of questions) {
    const [knots, our] = await Promise.all([knot, ours].map((server) => server.ask(question, { dnssec: true })));
    expect(meaning(our)).toEqual({ ...meaning(knots), authority: expect.arrayContaining(knots.authority) });
    expect(our.authority).toHaveLength(knots.authority.length + 2);
    // Signatures are not signed, so Unbound passes them on unjudged.
    if (question.endsWith("RRSIG")) continue;
    const resolve = { dnssec: true, flags: dnsPacket.RECURSION_DESIRED };
    expect((await viaKnot.ask(question, resolve)).rcode, question).toBe("SERVFAIL");
    expect((await viaUs.ask(question, resolve)).flags, question).toContain("AD");
  }
});

/** The whole of a reply that has no choices to make, the header's bits and EDNS included. */
function particulars(bytes: Buffer | undefined) {
  if (!bytes) return "no reply";
  const reply = decodeReply(bytes);
  const options = reply.edns?.options.map(({ code, data }) => `${code}: ${data.toString("hex")}`).sort();
  return { header: bytes.toString("hex", 0, 4), ...meaning(reply), edns: reply.edns && { ...reply.edns, options } };
}

describe.each([
  ["UDP", exchangeUdp],
  ["TCP", exchangeTcp],
])("over %s we treat as Knot does", (_, exchange) => {
  test.concurrent.for(Object.keys(ODD_PACKETS))("%s", async (oddity, { expect }) => {
    const askBoth = (timeout?: number) =>
      Promise.all([knot, ours].map((server) => exchange(server, ODD_PACKETS[oddity], { timeout })));
    const early = await askBoth(SILENCE_MS);
    // On a busy machine, a slow reply must not pass for silence.
    const [expected, got] = (!early[0] === !early[1] ? early : await askBoth()).map(particulars);
    expect(got).toEqual(expected);
  });
});

test.each(Object.keys(BAD_EDNS_PACKETS))("%s gets FORMERR with EDNS, unlike from Knot", async (oddity) => {
  // RFC 6891 §7: the OPT record in the reply tells a fault in EDNS from a server that lacks EDNS.
  const reply = decodeReply(await exchangeUdp(ours, BAD_EDNS_PACKETS[oddity]));
  expect(reply).toMatchObject({ rcode: "FORMERR", flags: [], answer: [], authority: [], edns: { version: 0 } });
});

test("an OPT record with an owner gets FORMERR, though Knot overlooks it", async () => {
  // RFC 6891 §6.1.2: the owner must be the root.
  expect(decodeReply(await exchangeUdp(ours, OPT_WITH_AN_OWNER))).toMatchObject({
    rcode: "FORMERR",
    answer: [],
    edns: { version: 0 },
  });
});

// RFC 2181 §9: a client ignores the records of a truncated reply, so which of them fit is each server's choice.
test("a denial is truncated at the size at which Knot truncates it", async () => {
  const whole = await knot.ask("missing.nsec3.test A", { dnssec: true });
  for (const size of [512, whole.bytes.length - 1, whole.bytes.length]) {
    const askedWith = { dnssec: true, edns: { size } };
    const [knots, our] = await Promise.all([knot, ours].map((server) => server.ask("missing.nsec3.test A", askedWith)));
    expect([our.rcode, our.flags]).toEqual([knots.rcode, knots.flags]);
    expect(our.bytes.length).toBeLessThanOrEqual(size);
    expect(whole.authority).toEqual(expect.arrayContaining(our.authority));
  }
});
