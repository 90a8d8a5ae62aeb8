import { beforeAll, describe, expect, test } from "vitest";
import { decodeReply, encodeQuery, type Reply } from "../support/dns-client.ts";
import { startBothDoors } from "../support/sheetbend.ts";
import { exchangeDoh, exchangeTcp, exchangeUdp, TcpConnection } from "../support/transports.ts";
import { ODD_PACKETS } from "./answers/packets.ts";
import { NAMES, ORIGINS, variedZones } from "./answers/zones.ts";
import { startKnot } from "./peers/knot.ts";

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

let knot;
let ours;
let zones;

beforeAll(async () => {
  zones = await variedZones();
  const setup = { config, zones: { ...zones, "broken.test": "@ 60 A 192.0.2.1\n" } };
  [knot, ours] = await Promise.all([startKnot(setup), startBothDoors(setup)]);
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
  { door: "UDP", knotDoor: "UDP", step: 1 },
  { door: "TCP", knotDoor: "TCP", step: 1 },
  { door: "DoH", knotDoor: "TCP", step: 5 },
])("over $door", ({ door, knotDoor, step }) => {
  test.each(ORIGINS)("we answer for %s as Knot does", async (origin) => {
    const cases = questionsFor(origin)
      .flatMap((question) => [false, true].map((dnssec) => ({ question, dnssec })))
      .filter((_, index) => (index + ORIGINS.indexOf(origin)) % step === 0);
    const queries = cases.map(({ question, dnssec }, id) => encodeQuery(question, { id, dnssec, edns: {} }));
    const [knotReplies, ourReplies] = await Promise.all([over[knotDoor](knot, queries), over[door](ours, queries)]);

    const differences = cases.flatMap((asked, index) => {
      if (ourReplies[index]?.equals(knotReplies[index])) return [];
      const [expected, got] = [knotReplies[index], ourReplies[index]].map((bytes) => meaning(decodeReply(bytes)));
      return JSON.stringify(got) === JSON.stringify(expected) ? [] : [{ ...asked, expected, got }];
    });
    const shown = differences.slice(0, 3);
    expect(
      shown.map(({ question, dnssec, got }) => ({ question, dnssec, ...got })),
      `${differences.length} of ${cases.length} replies differ`,
    ).toEqual(shown.map(({ question, dnssec, expected }) => ({ question, dnssec, ...expected })));
  });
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
    const packet = ODD_PACKETS[oddity];
    const [expected, early] = await Promise.all(
      [knot, ours].map((server) => exchange(server, packet, { timeout: SILENCE_MS })),
    );
    // On a busy machine, a slow reply must not pass for silence.
    const got = expected && !early ? await exchange(ours, packet) : early;
    expect(particulars(got)).toEqual(particulars(expected));
  });
});
